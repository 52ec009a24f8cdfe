"""Arrays that are given in Python: NumPy, CuPy, dask, xarray, h5py, zarr, or any that slices so."""

import itertools
import sys
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thermopiv.backends.interface import on_device, on_host
from thermopiv.errors import InputError, ThermopivError
from thermopiv.stacks.axes import Axes, find_axes
from thermopiv.stacks.chunked.slabs import Region, Source, frame_starts, regular_starts
from thermopiv.stacks.chunked.stack import ChunkedStack
from thermopiv.stacks.formats import cause, hdf5
from thermopiv.stacks.formats.arrays import describe
from thermopiv.stacks.names import page_names
from thermopiv.stacks.stack import Stack
from thermopiv.stacks.times import even_interval, time_names
from thermopiv.stacks.zarrs.opening import open_held

NAME = "array"
_MOST_COMPUTES = 500  # of a dask array. Each walks its whole graph: 25 ms for 4,000 chunks
_MERGED_BYTES = 16 * 2**20  # of the chunks that one of those takes together: half a batch


@dataclass(frozen=True, repr=False, eq=False)
class ViewStack(Stack):
    """Views of a NumPy array, so that a few frames pickle without the rest."""

    views: tuple[np.ndarray, ...]

    @property
    def files(self) -> tuple[str, ...]:
        return ()

    def take(self, indices: Sequence[int]) -> Stack:
        names = tuple(self.names[index] for index in indices)
        return replace(self, names=names, views=tuple(self.views[index] for index in indices))

    def _fill(self, index: int, out: np.ndarray) -> None:
        out[...] = self.views[index]

    def _identity(self) -> object:
        return self.views


@dataclass(frozen=True, repr=False, eq=False)
class GpuStack(Stack):
    """Frames of a CuPy array, for the threads of this process."""

    array: Any  # (frame, y, x)
    pages: tuple[int, ...]
    # Arrays of the same shape beside it, which a job fills in place of these stored variables.
    kept: Mapping[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> tuple[str, ...]:
        return ()

    def take(self, indices: Sequence[int]) -> Stack:
        names = tuple(self.names[index] for index in indices)
        return replace(self, names=names, pages=tuple(self.pages[index] for index in indices))

    def on_gpu(self) -> Any:
        """Its frames where they are; None unless they follow each other."""
        first, stop = self.pages[0], self.pages[0] + len(self)
        return self.array[first:stop] if self.pages == tuple(range(first, stop)) else None

    def _fill(self, index: int, out: np.ndarray) -> None:
        out[...] = on_host(self.array[self.pages[index]])

    def _identity(self) -> object:
        return uuid.uuid4().hex  # to hash the frames would bring them all to the host


@dataclass(frozen=True, eq=False)
class _Lazy(Source):
    array: Any

    def read(self, region: Region, spare: np.ndarray | None = None) -> np.ndarray:
        try:
            part = self.array[region]
            return np.asarray(_computed(part) if _is_a(part, "dask.array", "Array") else part)
        except (ThermopivError, MemoryError):
            raise
        except Exception as error:  # as likely a fault in the caller's code as a damaged frame
            raise InputError(f"The array cannot be computed: {cause(error)}.") from error

    def identity(self) -> object:
        return self.array.name if _is_a(self.array, "dask.array", "Array") else self.key


def _computed(array: Any) -> np.ndarray:
    """In this thread: it may belong to the very pool that dask would hand the work to."""
    from dask.local import get_sync

    distributed = sys.modules.get("distributed")
    if distributed and (futures := distributed.futures_of(array)):
        # Persisted chunks lie on a cluster. Its client frees a worker's thread while it waits.
        return array.compute(scheduler=(futures[0].client or distributed.get_client()).get)
    return array.compute(scheduler=get_sync, callbacks=())


def is_array(given: object) -> bool:
    """An array of paths, such as a table's column, is a list of files."""
    if not (hasattr(given, "shape") and hasattr(given, "dtype")):
        return False
    return len(given.shape) > 1 or getattr(given.dtype, "kind", "") not in "OUT"


def bare(given: Any) -> Any:
    """The CuPy array that a DataArray wraps; anything else as it is."""
    # Asking for the data of a variable that xarray reads on demand would load all of it.
    return given.data if _is_xarray(given) and on_device(given.variable._data) else given


def open_array(array: Any) -> Stack:
    try:
        return _open(array)
    except ValueError as error:
        raise InputError(f"Cannot use the array as frames: {cause(error)}.") from error


def _open(array: Any) -> Stack:
    if np.isnan(array.shape).any():
        raise ValueError("its shape is not known; call compute_chunk_sizes() on it")
    if isinstance(array, np.ma.MaskedArray):
        raise ValueError("it is masked; give array.filled(), with the value for masked pixels")
    if _is_a(array, "zarr", "Array"):
        return open_held(array, NAME)
    if _is_a(array, "h5py", "Dataset"):
        axes = hdf5.axes_of(array)
    else:
        axes = find_axes(tuple(array.shape), array.dims if _is_xarray(array) else ())
    (shape, dtype, _), count = describe(axes.shape, np.dtype(array.dtype))
    names, interval = page_names(NAME, count), None
    if _is_xarray(array):
        interval = _frame_interval(array, axes)
        is_held = array.chunks or array.variable._in_memory or on_device(bare(array))
        array = array.data if is_held else array.variable
    if on_device(array):
        from thermopiv.backends.cuda import beside

        if array.ndim <= 3 and tuple(axes.image) == (array.ndim - 2, array.ndim - 1):
            beside.settle(array)  # other threads will read it
            frames, pages = array if array.ndim == 3 else array[None], tuple(range(count))
            return GpuStack(shape, dtype, names, (), frames, pages, frame_interval=interval)
        array = on_host(array)
    if isinstance(array, np.ndarray):
        views = (np.asarray(array)[axes.frame_at(axes.place(page))] for page in range(count))
        upright = tuple(view.T if axes.image[0] > axes.image[1] else view for view in views)
        return ViewStack(shape, dtype, names, (), upright, frame_interval=interval)
    source: Source
    if _is_a(array, "h5py", "Dataset"):
        source = hdf5.source_of(array, uuid.uuid4().hex, array.file.filename, axes, held=True)
    else:
        source = _Lazy(uuid.uuid4().hex, axes, np.dtype(array.dtype), _starts(array, axes), array)
    return ChunkedStack(shape, dtype, names, (), source, range(count), frame_interval=interval)


def _starts(array: Any, axes: Axes) -> tuple[Sequence[int], ...]:
    chunks = getattr(array, "chunks", None)
    if _is_a(array, "xarray", "Variable") and not chunks:
        stored = [array.encoding.get("preferred_chunks", {}).get(name) for name in array.dims]
        chunks = [one if isinstance(one, int) else 1 for one in stored] if any(stored) else None
    if not chunks:
        return frame_starts(axes)
    if not isinstance(chunks[0], tuple):
        return regular_starts(array.shape, chunks)
    starts = [sorted({0, *itertools.accumulate(sizes)})[:-1] for sizes in chunks]
    for axis in axes.frames[:1]:
        fit = _MERGED_BYTES * len(starts[axis]) // array.nbytes
        starts[axis] = starts[axis][:: max(min(len(starts[axis]) // _MOST_COMPUTES, fit), 1)]
    return tuple(starts)


def _frame_interval(array: Any, axes: Axes) -> float | None:
    if len(axes.frames) == 1:
        dimension = array.dims[axes.frames[0]]
        for name in time_names(dimension):
            times = array.coords.get(name)
            along = times is not None and times.dims == (dimension,)
            if along and (interval := even_interval(times.values, times.attrs.get("units"))):
                return interval
    return None


def _is_xarray(array: object) -> bool:
    return _is_a(array, "xarray", "DataArray")


def _is_a(array: object, module: str, name: str) -> bool:
    """Without importing the library: if it has not been imported, this is none of its arrays."""
    return isinstance(array, getattr(sys.modules.get(module), name, ()))
