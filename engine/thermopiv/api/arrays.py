"""The arrays that people pass: in memory, or else read a batch at a time."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import errors
from thermopiv.errors import ThermopivWarning
from thermopiv.execution.runner import Batch, split
from thermopiv.execution.threads import Threads
from thermopiv.stacks import Stack, UnreadableFrame, open_stack
from thermopiv.stacks.dask_views import traced

_AXES = ("frame", "y", "x")


@dataclass(frozen=True, repr=False, eq=False)
class Forgiving(Stack):
    """A frame that cannot be read is black, so that it costs its own vectors and no more."""

    inner: Stack

    @classmethod
    def of(cls, stack: Stack) -> "Forgiving":
        return cls(stack.shape, stack.dtype, stack.names, (), stack)

    @property
    def files(self) -> tuple[str, ...]:
        return self.inner.files

    @property
    def depth(self) -> int:
        return self.inner.depth

    def take(self, indices: Sequence[int]) -> Stack:
        inner = self.inner.take(indices)
        return replace(self, names=inner.names, inner=inner)

    def _fill(self, index: int, out: np.ndarray) -> None:
        try:
            self.inner.read_into(index, out)
        except UnreadableFrame as error:
            out[...] = 0
            warn(f"{error} Its vectors are flagged.")

    def _identity(self) -> object:
        return self.inner


def readable(a: Any, b: Any, part: slice) -> tuple[Any, Any]:
    """These pairs, less any with a lost frame. Black, it would pass for the recording's minimum."""
    first, second = (one.inner if isinstance(one, Forgiving) else one for one in (a, b))
    try:
        return first[part], second[part]
    except UnreadableFrame:
        kept = []
        for index in range(len(a))[part]:
            with suppress(UnreadableFrame):
                kept.append((first[index], second[index]))
        return np.array([one for one, _ in kept]), np.array([other for _, other in kept])


def one_pair(a: Any, b: Any, index: int) -> tuple[Any, Any] | None:
    first, second = readable(a, b, slice(index, index + 1))
    return (first[0], second[0]) if len(first) else None


def warn(text: str) -> None:
    """On a cluster, its own `warn` carries a warning back to the client."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is not a worker
            distributed.get_worker()
            distributed.warn(text, ThermopivWarning)
            return
    errors.warn(text)


def read_directly(*arrays: Any) -> list[Any]:
    """With a stack in place of each that is only dask's view of a store."""
    lazy = [one.data if isinstance(one, xr.DataArray) and one.chunks else one for one in arrays]
    return [stack or one for stack, one in zip(traced(lazy), arrays, strict=True)]


def streamed(frames: Any) -> Stack | None:
    """Frames that may be larger than memory, as a stack. None for any others."""
    if isinstance(frames, Stack):
        return frames
    if not hasattr(frames, "chunks") or len(frames.shape) != 3:
        return None
    if not isinstance(frames, xr.DataArray):
        return open_stack(frames)
    if not (frames.chunks or frames.encoding):  # an encoding shows that it came from a file
        return None
    # The axes go by their place here, and not by their names.
    variable = frames.variable.copy(deep=False)
    chunks = frames.encoding.get("preferred_chunks", {})
    variable.dims = _AXES
    variable.encoding = {
        "preferred_chunks": dict(zip(_AXES, map(chunks.get, frames.dims), strict=True))
    }
    return open_stack(xr.DataArray(variable))


def shape_of(frames: Any) -> tuple[int, ...]:
    return (len(frames), *frames.shape) if isinstance(frames, Stack) else tuple(frames.shape)


def batches_of(*stacks: Any) -> list[Batch]:
    """For these stacks read side by side."""
    count, height, width = shape_of(stacks[0])
    return split(count, sum(height * width * stack.dtype.itemsize for stack in stacks))


def runs(frames: Any) -> Iterator[np.ndarray]:
    """An array in memory is one run."""
    if isinstance(frames, Stack):
        yield from (frames[batch.start : batch.stop] for batch in batches_of(frames))
    else:
        yield frames


def each_batch(
    work: Callable[[slice, int], Any],
    take: Callable[[slice, Any], None],
    batches: list[Batch],
    workers: int,
) -> None:
    """`work` gets a batch and its threads; `take` gets each result, in their order."""
    if workers == 1:  # as in a dask task, which needs no pool inside it
        for part in (slice(batch.start, batch.stop) for batch in batches):
            take(part, work(part, 1))
        return
    Threads(workers).execute(
        lambda batch: partial(work, slice(batch.start, batch.stop)),
        batches,
        lambda batch, result: take(slice(batch.start, batch.stop), result),
    )


def with_leading(result: xr.Dataset, dim: str, frames: Any) -> xr.Dataset:
    """With a DataArray's coordinates along its first axis, which in the result is `dim`."""
    if not isinstance(frames, xr.DataArray) or frames.ndim < 3 or dim not in result.dims:
        return result
    for name, values in frames.coords.items():
        is_free = name not in result.data_vars and (name == dim or name not in result.dims)
        if values.dims == frames.dims[:1] and len(values) == result.sizes[dim] and is_free:
            result = result.assign_coords({name: (dim, values.values, values.attrs)})
            if name == frames.dims[0] and name != dim:
                result = result.set_xindex([name])  # so that sel(time=...) works
    return result
