"""From what the user typed to the right kind of stack."""

import os
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

from thermopiv.errors import InputError
from thermopiv.settings.source import is_url
from thermopiv.stacks.datasets import open_named_dataset
from thermopiv.stacks.files import open_files
from thermopiv.stacks.formats.photron import pixels_for
from thermopiv.stacks.infrared.stack import open_matrices, open_recordings
from thermopiv.stacks.listing import Listing, expand, list_frames
from thermopiv.stacks.names import some
from thermopiv.stacks.python_arrays import is_array, open_array
from thermopiv.stacks.stack import Stack
from thermopiv.stacks.zarrs.opening import open_zarr
from thermopiv.stacks.zarrs.places import ZIP_SUFFIXES


class Array(Protocol):
    @property
    def shape(self) -> tuple[Any, ...]: ...
    @property
    def dtype(self) -> Any: ...


Inputs = Stack | Array | str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


_OPENERS: dict[str, Callable[[Listing], Stack]] = {
    "images": open_files,
    "recordings": open_recordings,
    "matrices": open_matrices,
}
# Not the :: of an IPv6 address, nor that between two of fsspec's protocols.
_NAMED = re.compile(r"(.+)::(?!.*://)([^\]:]+)", re.S)


def open_stack(path: Inputs) -> Stack:
    """Open a folder, a glob, a file, a list of these, a zarr store or its URL, or an array.

    Only headers are read. `len(stack)` counts the frames, and `stack[i]` reads
    one as a 2-D array of grey values in the dtype it was stored in. `stack[a:b]` reads several,
    and `stack.to_dask()` gives them all lazily. Infrared recordings give their raw counts, and
    have `times` and the camera's `stored` constants for each frame.
    """
    return open_without(path, ())


def open_without(path: Inputs, masks: Collection[str], by_name: bool = False) -> Stack:
    """As `open_stack`, but these files are not frames, whatever they are called.

    `by_name` says that the caller pairs frames by their names, whatever order they were given in.
    """
    if isinstance(path, Stack):
        return path
    if is_array(path):
        return open_array(path)
    given = _paths(path)
    if not given:
        raise InputError("No images were given. Name a folder, a glob, files or a zarr stack.")
    if not any(map(is_url, given)) and (named := open_named_dataset(given, masks)):
        return named
    found = [pair for item in given for pair in _locations(item)]
    if store := open_zarr(found):
        return store
    for location, name in found:
        if name:
            raise InputError(
                f"{location} is neither HDF5 nor zarr, so it has no array {name}. "
                f"Leave out ::{name}."
            )
    listing = list_frames(pixels_for([location for location, _ in found]), masks, by_name)
    stack = _OPENERS[listing.kind](listing)
    return replace(stack, notes=listing.notes + stack.notes)


def _locations(item: str) -> list[tuple[str, str]]:
    """Each absolute path or URL that an input stands for, with the name that follows it."""
    named = None if os.path.lexists(item) else _NAMED.fullmatch(item)
    location, name = (named[1], named[2].replace("\\", "/").strip("/")) if named else (item, "")
    if is_url(location):
        return [(location.rstrip("/"), name)]
    return [(_only_zip(path) or path, name) for path in expand(location)]


def _only_zip(folder: str) -> str | None:
    with suppress(OSError), os.scandir(folder) as entries:
        first = list(islice((one.path for one in entries if not one.name.startswith(".")), 2))
        if len(first) == 1 and first[0].lower().endswith(ZIP_SUFFIXES):
            return first[0]
    return None


def _paths(inputs: Any) -> list[str]:
    if hasattr(inputs, "keys"):  # its items would be the names of its arrays
        raise InputError(
            f"A {type(inputs).__name__} is not one array. Give the one that holds the frames, "
            f"from among {some([str(name) for name in inputs.keys()], 6)}."  # noqa: SIM118
        )
    given = (
        list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    )
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(
                f"An input is of type {type(item).__name__}. Give paths, or one array of frames."
            )
    return [os.fspath(item) for item in given]
