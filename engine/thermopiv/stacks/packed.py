"""The zarr stack that `pack` writes: its layout, and reading it.

Each frame is one chunk, decoded here and not through zarr. That needs no event loop, fills the
destination in place, and makes a lost chunk an error where zarr would give a frame of zeros.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.formats import cause
from thermopiv.stacks.stack import Stack, UnreadableFrame

KIND = "stack"
FORMAT_VERSION = 1
ARRAY = "frames"
METADATA = ("zarr.json", ".zgroup", ".zarray")  # any of these makes a folder a zarr node


@dataclass(frozen=True, repr=False, eq=False)
class PackedStack(Stack):
    store: str
    chunks: Sequence[int]  # the place of each frame in the store

    @property
    def files(self) -> tuple[str, ...]:
        return (self.store,)

    def take(self, indices: Sequence[int]) -> Stack:
        names = tuple(self.names[index] for index in indices)
        chunks = tuple(self.chunks[index] for index in indices)
        return replace(self, names=names, chunks=chunks, ignored=())

    def holds(self, index: int) -> bool:
        try:
            self._fill(index, np.empty(self.shape, self.dtype))
        except UnreadableFrame:
            return False
        return True

    def _file_of(self, index: int) -> str:
        return os.path.join(self.store, ARRAY, METADATA[0])

    def _fill(self, index: int, out: np.ndarray) -> None:
        from numcodecs import CRC32C, Blosc

        try:
            with open(chunk_path(self.store, self.chunks[index]), "rb") as file:
                data = CRC32C().decode(file.read())
            if int.from_bytes(bytes(data[4:8]), "little") != out.nbytes:  # Blosc's own header
                raise ValueError("its size has changed")
            Blosc().decode(data, out=out)
        except (OSError, ValueError, RuntimeError) as error:
            why = "its chunk is damaged" if isinstance(error, RuntimeError) else cause(error)
            raise UnreadableFrame(
                f"Cannot read {self.names[index]} from {self.store}: {why}. "
                "Copy the stack, or run its `thermopiv pack` command again."
            ) from error


def chunk_path(store: str, index: int) -> str:
    return os.path.join(store, ARRAY, f"c.{index}.0.0")


def is_zarr(path: str) -> bool:
    return os.path.isdir(path) and any(
        os.path.exists(os.path.join(path, name)) for name in METADATA
    )


def root_attributes(store: str) -> dict[str, Any]:
    """Empty for anything but a readable zarr v3 store."""
    try:
        return dict(_metadata(store)["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def open_packed(store: str) -> PackedStack:
    attributes = root_attributes(store)
    check_packed(store, attributes)
    try:
        array = _metadata(os.path.join(store, ARRAY))
        count, height, width = array["shape"]
        dtype = np.dtype(array["data_type"])
        codecs = [codec["name"] for codec in array["codecs"]]
        chunks = array["chunk_grid"]["configuration"]["chunk_shape"]
        if chunks != [1, height, width] or codecs != ["bytes", "blosc", "crc32c"]:
            raise ValueError("another layout")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(store) from error
    fields = packed_fields(store, attributes, count)
    return PackedStack((height, width), dtype, store=store, chunks=range(count), **fields)


def check_packed(store: str, attributes: Mapping[str, Any]) -> None:
    """Refuse a store of thermopiv's own that is not a whole stack."""
    kind, version = attributes.get("thermopiv_kind"), attributes.get("format_version")
    if kind != KIND:
        raise InputError(
            f"{store} is a thermopiv {kind} result, not a stack of images. "
            "Give the images, or a stack written by `thermopiv pack`."
        )
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{store} was packed by a newer thermopiv (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade thermopiv, or pack the images again."
        )
    if attributes.get("complete") is not True:
        raise InputError(f"{store} is incomplete: packing did not finish. Pack the images again.")


def packed_fields(store: str, attributes: Mapping[str, Any], count: int) -> dict[str, Any]:
    """The names and times of a stack of `count` frames."""
    try:
        names, ignored = tuple(attributes["frame_names"]), tuple(attributes["ignored_files"])
        if attributes["format_version"] != FORMAT_VERSION or len(names) != count:
            raise ValueError("another layout")
        keys = ("frame_interval", "pulse_interval")
        intervals = {key: float(attributes.get(key) or 0) or None for key in keys}
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(store) from error
    return {"names": names, "ignored": ignored, **intervals}


def _damaged(store: str) -> InputError:
    return InputError(
        f"{store} is damaged, or another program has rewritten it. Pack the images again."
    )


def _metadata(node: str) -> dict[str, Any]:
    with open(os.path.join(node, "zarr.json"), "rb") as file:
        return json.load(file)
