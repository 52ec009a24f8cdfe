"""HDF5, through h5py: the only dataset that holds images, or the one that is named."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import Any

import numpy as np

from thermopiv.stacks.formats.arrays import describe, holds_frames, index_of
from thermopiv.stacks.formats.base import Contents, expect
from thermopiv.stacks.formats.extras import optional
from thermopiv.stacks.names import some

SUFFIXES = (".h5", ".hdf5", ".hdf")


def scan(file: BufferedReader, name: str = "") -> Contents:
    with _dataset(file, name) as dataset:
        layout, frames = describe(dataset.shape or (), dataset.dtype)
        _check_written(dataset)
    return Contents([layout] * frames, (0,) * frames)


def read(
    file: BufferedReader, page: int, bookmark: int, out: np.ndarray, name: str = ""
) -> np.ndarray:
    with _dataset(file, name) as dataset:
        layout, _ = describe(dataset.shape or (), dataset.dtype)
        expect(layout.shape, layout.dtype, out)
        out[...] = dataset[index_of(page, dataset.shape)]
    return out


@contextmanager
def _dataset(file: BufferedReader, name: str) -> Iterator[Any]:
    h5py = optional("h5py", "hdf5")
    with h5py.File(file, "r") as root:
        if name and isinstance(root.get(name), h5py.Dataset):
            yield root[name]
            return
        images: list[str] = []

        def visit(path: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and holds_frames(item.shape or (), item.dtype):
                images.append(path)

        root.visititems(visit)
        if not images:
            raise ValueError("it has no dataset of shape (y, x), (frame, y, x) or (pair, 2, y, x)")
        if name:
            raise ValueError(f"it has no dataset {name}; its images are in {some(images, 6)}")
        if len(images) > 1:
            raise ValueError(
                f"several datasets may hold the images ({some(images, 6)}); "
                f"name one, as in {file.name}::{images[0]}"
            )
        yield root[images[0]]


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
