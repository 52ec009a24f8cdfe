"""The zarr stack that `pack` writes: its layout, and reading it.

Each frame is one chunk, decoded here and not through zarr. That needs no event loop, fills the
destination in place, and makes a lost chunk an error where zarr would give a frame of zeros.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.formats import cause
from thermopiv.stacks.stack import Stack, UnreadableFrame

KIND = "stack"
FORMAT_VERSION = 1
ARRAY = "frames"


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
                "Copy the stack or pack the images again."
            ) from error


def chunk_path(store: str, index: int) -> str:
    return os.path.join(store, ARRAY, f"c.{index}.0.0")


def is_zarr(path: str) -> bool:
    return os.path.isdir(path) and any(
        os.path.exists(os.path.join(path, name)) for name in ("zarr.json", ".zgroup", ".zarray")
    )


def root_attributes(store: str) -> dict[str, Any]:
    """Empty for anything but a readable zarr v3 store."""
    try:
        return dict(_metadata(store)["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def open_packed(store: str) -> PackedStack:
    attributes = root_attributes(store)
    kind, version = attributes.get("thermopiv_kind"), attributes.get("format_version")
    if kind != KIND:
        what = f"a thermopiv {kind} result" if kind else "a zarr store that is foreign or damaged"
        raise InputError(
            f"{store} is {what}, not a stack of images. "
            "Give the images, or a stack written by `thermopiv pack`."
        )
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{store} was packed by a newer thermopiv (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade thermopiv, or pack the images again."
        )
    if attributes.get("complete") is not True:
        raise InputError(f"{store} is incomplete: packing did not finish. Pack the images again.")
    try:
        array = _metadata(os.path.join(store, ARRAY))
        count, height, width = array["shape"]
        names, ignored = tuple(attributes["frame_names"]), tuple(attributes["ignored_files"])
        dtype = np.dtype(array["data_type"])
        frame, pulse = (
            float(attributes.get(key) or 0) or None for key in ("frame_interval", "pulse_interval")
        )
        if (
            version != FORMAT_VERSION
            or len(names) != count
            or array["chunk_grid"]["configuration"]["chunk_shape"] != [1, height, width]
            or [codec["name"] for codec in array["codecs"]] != ["bytes", "blosc", "crc32c"]
        ):
            raise ValueError("another layout")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{store} is damaged, or another program has rewritten it. Pack the images again."
        ) from error
    return PackedStack(
        (height, width),
        dtype,
        names,
        ignored,
        store,
        range(count),
        frame_interval=frame,
        pulse_interval=pulse,
    )


def _metadata(node: str) -> dict[str, Any]:
    with open(os.path.join(node, "zarr.json"), "rb") as file:
        return json.load(file)
