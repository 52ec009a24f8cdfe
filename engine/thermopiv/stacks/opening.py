"""From what the user typed to the right kind of stack."""

import os
from collections.abc import Collection, Iterable
from typing import Any, Protocol

from thermopiv.errors import InputError
from thermopiv.stacks.datasets import open_named_dataset
from thermopiv.stacks.files import open_files
from thermopiv.stacks.formats.photron import pixels_for
from thermopiv.stacks.infrared.stack import open_infrared
from thermopiv.stacks.listing import expand, list_images
from thermopiv.stacks.names import some
from thermopiv.stacks.packed import is_zarr, open_packed
from thermopiv.stacks.python_arrays import is_array, open_array
from thermopiv.stacks.stack import Stack


class Array(Protocol):
    @property
    def shape(self) -> tuple[Any, ...]: ...
    @property
    def dtype(self) -> Any: ...


Inputs = Stack | Array | str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def open_stack(path: Inputs) -> Stack:
    """Open a folder, a glob, a file, a list of these, or a zarr stack written by `pack`.

    Only headers are read. `len(stack)` counts the frames, in natural order, and `stack[i]` reads
    one as a 2-D array of grey values in the dtype it was stored in. Infrared recordings give their
    raw counts, and have `times` and the camera's `stored` constants for each frame.
    """
    return open_without(path, ())


def open_without(path: Inputs, masks: Collection[str]) -> Stack:
    """As `open_stack`, but these files are not frames, whatever they are called."""
    if isinstance(path, Stack):
        return path
    if is_array(path):
        return open_array(path)
    given = _paths(path)
    if not given:
        raise InputError("No images were given. Name a folder, a glob, files or a zarr stack.")
    if named := open_named_dataset(given):
        return named
    paths = pixels_for([match for item in given for match in expand(item)])
    stores = [match for match in paths if is_zarr(match)]
    if not stores:
        return open_infrared(paths) or open_files(list_images(paths, masks))
    if len(paths) > 1:
        raise InputError(
            f"{stores[0]} is a zarr store, and cannot be joined to other inputs. "
            "Give it alone, or leave it out."
        )
    return open_packed(stores[0])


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
