"""HDF5, through h5py: the only dataset that holds images, or the one that is named."""

import math
import os
import posixpath
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BufferedReader
from typing import Any

import numpy as np

from thermopiv.errors import warn
from thermopiv.stacks.axes import Axes, find_axes, matlab_axes, plain_axes, role_of
from thermopiv.stacks.chunked.cache import CACHE
from thermopiv.stacks.chunked.slabs import Region, Source, frame_starts, read_frame, regular_starts
from thermopiv.stacks.formats.arrays import (
    contents,
    describe,
    holds_frames,
    only_array,
    only_variable,
)
from thermopiv.stacks.formats.base import Contents, expect
from thermopiv.stacks.formats.extras import optional
from thermopiv.stacks.stamps import stamp

SUFFIXES = (".h5", ".hdf5", ".hdf")
_MATLAB = "MATLAB_class"  # an attribute of every variable that MATLAB saves


@dataclass(frozen=True, eq=False)
class _Dataset(Source):
    """The file is open only while chunks are decoded, so that its owner may write it again."""

    path: str
    name: str
    held: Any  # the dataset itself, if the caller opened it

    def read(self, region: Region, spare: np.ndarray | None = None) -> np.ndarray:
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
    with _dataset(file, name) as dataset:
        axes, remarks = _axes(dataset)
        found = contents(axes, dataset.dtype, _MATLAB in dataset.attrs)
        _check_written(dataset)
        if any(_axis_names(dataset)):  # they leave no doubt of the frames' axis
            found = found._replace(remarks=())
        return found._replace(remarks=found.remarks + remarks + _scaling(dataset))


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
        return source_of(dataset, file.name, file.name, _axes(dataset)[0])


def axes_of(dataset: Any) -> Axes:
    """Of a dataset that the caller has opened."""
    axes, remarks = _axes(dataset)
    for remark in remarks:
        warn(f"{dataset.name} {remark}.")
    return (
        axes if any(_axis_names(dataset)) or _MATLAB in dataset.attrs else find_axes(dataset.shape)
    )


def _axis_names(dataset: Any) -> list[str]:
    """Its labels, the scales that netCDF attaches, or an attribute such as "t,y,x" or "TYX"."""
    with suppress(OSError, RuntimeError, KeyError, ValueError):  # the frames do without them
        names = [
            axis.label or (posixpath.basename(axis[0].name) if len(axis) else "")
            for axis in dataset.dims
        ]
        if any(names):
            return names
    for key in ("axes", "dims", "dimensions"):
        parts = np.ravel(dataset.attrs.get(key, [])).tolist()
        text = " ".join(
            part.decode("latin-1") if isinstance(part, bytes) else str(part) for part in parts
        )
        words = re.findall(r"[^\W\d]\w*", text)
        names = list(words[0]) if len(words) == 1 else words
        if len(names) == dataset.ndim:
            return names
    return []


def _axes(dataset: Any) -> tuple[Axes, tuple[str, ...]]:
    """With a remark if they are taken against their names."""
    shape = dataset.shape or ()
    if _MATLAB in dataset.attrs:
        return matlab_axes(shape, in_hdf5=True), ()
    names = _axis_names(dataset) if shape else []
    try:
        return find_axes(shape, names) if any(names) else plain_axes(shape), ()
    except ValueError:
        if not holds_frames(shape, dataset.dtype):
            raise
    remark = (
        f"names its axes ({', '.join(names)}), but the last two are taken as y and x, and the "
        "rest as successive frames. If they are channels or planes, save one on its own"
    )
    return plain_axes(shape), (remark,)


def _scaling(dataset: Any) -> tuple[str, ...]:
    neutral = {"scale_factor": 1, "add_offset": 0}
    said = [key for key, value in neutral.items() if np.any(dataset.attrs.get(key, value) != value)]
    remark = f"has {' and '.join(said)}, which is not applied: the values are the stored ones"
    return (remark,) if said else ()


def _holds_frames(dataset: Any) -> bool:
    shape = dataset.shape or ()
    if _MATLAB in dataset.attrs:  # what cells and objects refer to lies in groups such as #refs#
        is_text = dataset.attrs[_MATLAB] in ("char", b"char")
        return "#" not in dataset.name and not is_text and holds_frames(shape[-2:], dataset.dtype)
    if holds_frames(shape, dataset.dtype):
        return True
    named = len(shape) > 2 and {"x", "y"} <= set(map(role_of, _axis_names(dataset)))
    return named and dataset.dtype.kind in "buif"


@contextmanager
def _dataset(file: BufferedReader, name: str) -> Iterator[Any]:
    h5py = optional("h5py", "hdf5")
    with h5py.File(file, "r") as root:
        if name and isinstance(named := root.get(name), h5py.Dataset):
            yield named
            return
        images: list[str] = []

        def visit(path: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and _holds_frames(item):
                images.append(path)

        root.visititems(visit)
        if str(file.name).lower().endswith(".mat"):
            yield root[only_variable(images, name, file.name)]
        else:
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
