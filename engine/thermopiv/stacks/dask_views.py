"""A dask array that only picks frames from a zarr array or a stack, traced back to them.

Read there, frames cost a third as much as through dask's own tasks, deep chunks need no memory,
and a lost chunk is noticed. Whatever is not recognised here is left to dask.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from thermopiv.stacks.stack import Stack
from thermopiv.stacks.view import ArrayView
from thermopiv.stacks.zarrs.opening import open_held

_SOURCE = "original-"  # how dask's from_array names the object that it was given
_WRAPPERS = {"ImplicitToExplicitIndexingAdapter", "CopyOnWriteArray", "MemoryCachedArray"}


@dataclass(frozen=True)
class _Trace:
    """Stands in for an array, and notes what is left of each of its axes as it is sliced."""

    axes: tuple[range | int, ...]

    __array_function__ = None  # with the next two, dask takes it for an array and leaves it be
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes if isinstance(axis, range))

    def __getitem__(self, key: Any) -> "_Trace":
        keys = iter(key)
        picks = (axis if isinstance(axis, int) else axis[next(keys)] for axis in self.axes)
        return _Trace(tuple(picks))


def traced(arrays: list[Any]) -> list[Stack | None]:
    """Those that have one source share its stack, so that a chunk is decoded once for them all."""
    opened: dict[str, tuple[Stack, tuple[int, ...]]] = {}
    stacks: list[Stack | None] = []
    for array in arrays:
        try:
            stacks.append(_traced(array, opened))
        except Exception:  # the graphs of dask and xarray may take any form
            stacks.append(None)
    return stacks


def _traced(array: Any, opened: dict[str, tuple[Stack, tuple[int, ...]]]) -> Stack | None:
    import dask

    layers = array.dask.layers
    (key,) = (name for name in layers if name.startswith(_SOURCE))
    ends = (key, key.removeprefix(_SOURCE))
    if not all(name in ends or name.startswith("getitem-") for name in layers):
        return None
    if key not in opened:
        opened[key] = _open(layers[key][key])
    stack, shape = opened[key]
    if (stack.shape, stack.dtype) != (array.shape[1:], array.dtype):
        return None
    graph = {**array.dask, key: _Trace(tuple(map(range, shape)))}
    rows, columns = (np.split(np.arange(sum(c)), np.cumsum(c)[:-1]) for c in array.chunks[1:])
    numbers = np.arange(len(stack)).reshape(shape[:-2])
    pages: list[int] = []
    for tiles in dask.get(graph, array.__dask_keys__()):
        leading = tiles[0][0].axes[:-2]
        for (i, ys), (j, xs) in product(enumerate(rows), enumerate(columns)):
            if tiles[i][j].axes != (*leading, range(ys[0], ys[-1] + 1), range(xs[0], xs[-1] + 1)):
                return None
        pages += numbers[np.ix_(*map(np.atleast_1d, leading))].ravel().tolist()
    return stack.take(pages) if len(pages) == len(array) else None


def _open(source: Any) -> tuple[Stack, tuple[int, ...]]:
    """Its stack, and its shape. Raises if that would not give the very numbers that dask gives."""
    import zarr

    source = getattr(source, "value", source)
    if isinstance(source, ArrayView):
        return source.stack, source.shape
    while not isinstance(source, zarr.Array):
        kind = type(source).__name__
        if kind == "ZarrArrayWrapper":
            source = source.get_array()
        elif kind in _WRAPPERS or (kind == "LazilyIndexedArray" and _is_whole(source)):
            source = source.array
        else:
            raise TypeError(kind)
    stack = open_held(source, "array")
    axes = stack.source.axes
    if stack.coding or [*axes.frames, *axes.image] != list(range(source.ndim)):
        raise TypeError("the stack would decode or turn the frames")
    return stack, source.shape


def _is_whole(lazy: Any) -> bool:
    sizes = lazy.array.shape
    return all(range(n)[key] == range(n) for key, n in zip(lazy.key.tuple, sizes, strict=True))
