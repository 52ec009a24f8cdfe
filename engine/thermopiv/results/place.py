"""Where a result may go, and what lies there already."""

import errno
import json
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from thermopiv import disk
from thermopiv.errors import InputError, ThermopivError

METADATA = "zarr.json"
WORK_FOLDER = ".thermopiv-run"  # the lock, drafts and checkpoints; gone once a result is finished
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def read_attributes(path: Path) -> dict[str, Any] | None:
    """The attributes of what thermopiv wrote at `path`; None if anything else is there."""
    try:
        attributes = json.loads((path / METADATA).read_bytes())["attributes"]
        return attributes if isinstance(attributes.get("thermopiv_kind"), str) else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def is_laid_out(path: Path) -> bool:
    """Whether all arrays of the result at `path` exist: their list is the last thing written."""
    with writing(path):
        return bool(json.loads((path / METADATA).read_bytes()).get("consolidated_metadata"))


def check_output(path: Path, kind: str, overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse `path` unless a result of this `kind` can go there without loss. Writes nothing."""
    with writing(path):
        nearest = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
        if nearest != path and not nearest.is_dir():
            raise InputError(f"{path} cannot be made: {nearest} is not a folder.")
        if nearest == path and not _is_vacant(path):
            _check_replaceable(path, kind, overwrite, inputs)
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{path} cannot be written: no permission in {nearest}.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's errors into a message about the result at `path`."""
    try:
        yield
    except OSError as error:
        cure = (
            "Make room there, then run the same command again (without --overwrite) to continue."
            if error.errno in _NO_ROOM
            else "Check the free space and the permissions there."
        )
        cause = error.strerror or error
        raise ThermopivError(f"{path} cannot be written: {cause}. {cure}") from error


def _is_vacant(path: Path) -> bool:
    # A run killed before or during its very first write leaves only these.
    return path.is_dir() and all(
        entry.name == WORK_FOLDER or entry.match("zarr.*.partial") for entry in disk.entries(path)
    )


def _check_replaceable(
    path: Path, kind: str, overwrite: bool, inputs: Iterable[str | Path]
) -> None:
    attributes = read_attributes(path)
    if attributes is None:
        raise InputError(
            f"{path} exists and is not a thermopiv result, so it is never replaced. "
            "Choose another output path."
        )
    if attributes["thermopiv_kind"] != kind:
        raise InputError(
            f"{path} holds a thermopiv {attributes['thermopiv_kind']}, which a {kind} result "
            "never replaces. Choose another output path."
        )
    if not overwrite:
        state = "a" if attributes.get("complete") else "an unfinished"
        raise InputError(
            f"{path} already holds {state} result. "
            "Add --overwrite to replace it, or choose another output path."
        )
    root = path.resolve()

    @cache
    def is_inside(place: str) -> bool:
        return Path(place).resolve().is_relative_to(root)

    for file in map(str, inputs):
        # A plain file lies where its folder does, and thousands of them share one.
        if is_inside(os.path.dirname(file) if _is_plain_file(file) else file):
            raise InputError(f"The input {file} lies inside {path}. Choose another output path.")


def _is_plain_file(path: str) -> bool:
    try:
        return stat.S_ISREG(os.lstat(path).st_mode)
    except (OSError, ValueError):
        return False
