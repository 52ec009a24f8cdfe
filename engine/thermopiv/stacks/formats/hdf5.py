"""HDF5, through h5py: the only dataset that holds images, or the one that is named."""

import math
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from typing import Any

import numpy as np

from thermopiv.stacks.axes import Axes, plain_axes
from thermopiv.stacks.chunked.cache import CACHE
from thermopiv.stacks.chunked.slabs import Region, Source, frame_starts, read_frame, regular_starts
from thermopiv.stacks.formats.arrays import describe, holds_frames, only_array
from thermopiv.stacks.formats.base import Contents, expect
from thermopiv.stacks.formats.extras import optional
from thermopiv.stacks.stamps import stamp

SUFFIXES = (".h5", ".hdf5", ".hdf")


@dataclass(frozen=True, eq=False)
class _Dataset(Source):
    """The file is open only while chunks are decoded, so that its owner may write it again."""

    path: str
    name: str
    held: Any  # the dataset itself, if the caller opened it

    def read(self, region: Region) -> np.ndarray:
        if self.held:  # false too once its file is closed
            return self.held[region]
        with open(self.path, "rb") as file, _dataset(file, self.name) as dataset:
            return dataset[region]

    def stamp(self, region: Region) -> Hashable:
        return self.name, stamp(self.path)

    def identity(self) -> object:
        return self.path, self.name, stamp(self.path) or self.key

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "held": None}


def scan(file: BufferedReader, name: str = "") -> Contents:
    CACHE.forget(file.name)  # a file's time may be too coarse to show that it was rewritten
    source = _source(file, name)
    layout, frames = describe(source.axes.shape, source.dtype)
    return Contents([layout] * frames, (0,) * frames)


def read(
    file: BufferedReader, page: int, bookmark: int, out: np.ndarray, name: str = ""
) -> np.ndarray:
    source = CACHE.get((file.name, name, stamp(file.name)), lambda: _source(file, name))
    layout, _ = describe(source.axes.shape, source.dtype)
    expect(layout.shape, layout.dtype, out)
    read_frame(source, page, out)
    return out


def source_of(dataset: Any, key: Hashable, path: str, axes: Axes, held: bool = False) -> Source:
    describe(axes.shape, dataset.dtype)
    _check_written(dataset)
    starts = regular_starts(dataset.shape, dataset.chunks) if dataset.chunks else frame_starts(axes)
    path = os.path.abspath(path)
    return _Dataset(key, axes, dataset.dtype, starts, path, dataset.name, dataset if held else None)


def _source(file: BufferedReader, name: str) -> Source:
    with _dataset(file, name) as dataset:
        return source_of(dataset, file.name, file.name, plain_axes(dataset.shape or ()))


@contextmanager
def _dataset(file: BufferedReader, name: str) -> Iterator[Any]:
    h5py = optional("h5py", "hdf5")
    with h5py.File(file, "r") as root:
        if name and isinstance(named := root.get(name), h5py.Dataset):
            yield named
            return
        images: list[str] = []

        def visit(path: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and holds_frames(item.shape or (), item.dtype):
                images.append(path)

        root.visititems(visit)
        yield root[only_array(images, name, file.name, "dataset")]


def _check_written(dataset: Any) -> None:
    """HDF5 gives zeros for whatever was never written, or lies in a file that is absent."""
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"the pixels of {dataset.name} lie in other files; give those")
    if dataset.chunks:
        sizes = zip(dataset.shape, dataset.chunks, strict=True)
        whole = dataset.id.get_num_chunks() >= math.prod(-(-size // step) for size, step in sizes)
    else:
        whole = dataset.id.get_storage_size() > 0
    if not whole:
        raise ValueError(f"part of {dataset.name} was never written")
