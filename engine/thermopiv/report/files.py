"""Reports, plots and tables on disk. Each carries a mark, by which a later run knows its own."""

import os
from pathlib import Path

from thermopiv import disk
from thermopiv.errors import InputError, ThermopivError

_HEAD = 512  # bytes within which the mark lies


def beside(result: Path, ending: str) -> Path:
    """plane07.zarr and "-report.html" give plane07-report.html."""
    if result.name in ("", ".."):
        result = result.resolve()
    return result.with_name(result.name.removesuffix(".zarr") + ending)


def check_file(path: Path, mark: str, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite and not is_marked(path, mark):
        raise InputError(
            f"{path} exists, and this command did not make it. "
            "Add --overwrite to replace it, or choose another output path."
        )


def is_marked(path: Path, mark: str) -> bool:
    try:
        with path.open("rb") as file:
            return mark.encode() in file.read(_HEAD)
    except OSError:
        return False


def write_file(path: Path, content: bytes, cure: str = "Choose another place with -o.") -> None:
    """All or nothing."""
    draft = path.with_name(f".{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        disk.replace_file(path, content, draft)
    except OSError as error:
        raise ThermopivError(
            f"{path} cannot be written: {error.strerror or error}. {cure}"
        ) from error
