"""PIV as a dask graph, with one task for each batch of pairs."""

import math
from copy import deepcopy
from dataclasses import dataclass
from functools import partial, reduce
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from thermopiv.api import arrays, streaming
from thermopiv.execution.resident import resident
from thermopiv.execution.runner import longest_batch
from thermopiv.stacks import Stack, open_stack
from thermopiv.velocimetry.background import Pile, suited
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings
from thermopiv.velocimetry.survey import Survey, Traits

# A task that reads its own frames takes them a batch at a time, so it can be longer. With one batch
# in each, dask's scheduling and the small writes of `to_zarr` add a tenth to the time.
_MOST_BATCHES = 4
_FEWEST_TASKS = 64  # that are left for a cluster to share
_PILES = 16  # tasks that share the background; all their images are held at once


def as_lazy(frames: Any) -> da.Array | Stack:
    """A stack where there is one, since a task then reads its own frames."""
    if isinstance(frames, xr.DataArray) and frames.chunks:
        frames = frames.data
    if isinstance(frames, da.Array):
        return frames
    if not hasattr(frames, "dtype"):
        frames = np.asarray(frames)
    stack = arrays.streamed(frames)
    return stack or da.from_array(frames.variable if isinstance(frames, xr.DataArray) else frames)


def _as_dask(frames: Any) -> da.Array:
    lazy = as_lazy(frames)
    return lazy.to_dask() if isinstance(lazy, Stack) else lazy


def measure(
    grid: Correlator,
    backend: str,
    a: da.Array | Stack,
    b: da.Array | Stack,
    mask: Any,
    masks: Any,
    background: Any,
    threads: int,
) -> dict[str, da.Array]:
    """Each variable on (pair, y, x). `grid` is a correlator for its layout alone."""
    mask = None if mask is None else _image(grid, "The mask", mask)
    if not (background is None or isinstance(background, str)):
        background = da.stack([_image(grid, "The background", one) for one in background])
    key = tokenize(grid.settings.model_dump(), backend, a, b, mask, masks, background)
    job = _Job(key, grid.settings, backend, threads)
    shape = (len(grid.y), len(grid.x))
    dtypes = {name: dtype for name, (dtype, _) in grid.variables.items()}
    if grid.settings.ensemble:  # each pass needs the whole of the one before, so it is one task
        task = dask.delayed(partial(job.ensemble, open_stack(a), open_stack(b)), f"ensemble-{key}")
        field = task(mask, background)
        return {name: da.from_delayed(field[name], (1, *shape), dtypes[name]) for name in dtypes}
    batches = _batches(job, shape, a, b, mask, masks, background)
    return {
        name: batches.map_blocks(getitem, name, meta=np.empty((0, 0, 0), dtype))
        for name, dtype in dtypes.items()
    }


def _batches(
    job: "_Job", shape: tuple[int, ...], a: Any, b: Any, mask: Any, masks: Any, background: Any
) -> da.Array:
    """Each block is a dict of all the variables, since a task has one result."""
    count, height, width = arrays.shape_of(a)
    length = longest_batch(height * width * (a.dtype.itemsize + b.dtype.itemsize))
    if isinstance(a, Stack) and isinstance(b, Stack):
        length *= min(max(count // (length * _FEWEST_TASKS), 1), _MOST_BATCHES)
        length = max(length, a.depth)  # or each worker would decode the same deep chunks
    if isinstance(background, str):
        # As stacks they are read again. dask would keep every frame until the background is known.
        a, b = (one if isinstance(one, Stack) else open_stack(one) for one in (a, b))

    def by_task(name: str, given: Any) -> Any:
        if isinstance(given, Stack):
            return job.holding(f"stack-{name}", given)
        return None if given is None else given.rechunk((length, -1, -1))

    # Tasks on stacks depend on four others at most, so a cluster takes them for root tasks, and
    # starts one only when the work that follows the last is done. With a fifth, or a dask array of
    # pair numbers, `to_zarr` would write `u` first and keep all else in memory meanwhile.
    return da.map_blocks(
        partial(job.batch, count, length),
        by_task("a", a),
        by_task("b", b),
        by_task("masks", None if masks is None else as_lazy(masks)),
        _setup(job, a, b, mask, background),
        chunks=da.core.normalize_chunks((length, *shape), (count, *shape)),
        name=f"piv-{job.key}",
        meta=np.empty((0, 0, 0), object),
    )


def _setup(job: "_Job", a: Any, b: Any, mask: Any, background: Any) -> Any:
    """The mask, the background and the traits, which every batch needs, as one delayed value."""

    def later(name: str, function: Any, *inputs: Any) -> Any:
        return dask.delayed(function)(*inputs, dask_key_name=f"{name}-{job.key}")

    def part(name: str, frames: Any, pairs: range) -> Any:
        if isinstance(frames, Stack):
            return job.holding(name, frames.take(pairs))
        return frames[pairs.start : pairs.stop]

    count = arrays.shape_of(a)[0]
    first = range(min(count, streaming.SURVEYED))
    method = background if isinstance(background, str) else None
    found = later(
        "survey", job.look, part("head-a", a, first), part("head-b", b, first), mask, background
    )
    if method:
        step = count if method == "median" else math.ceil(count / _PILES)
        runs = {n: range(count)[n : n + step] for n in range(0, count, step)}
        piles = [
            later(
                f"pile-{n}", job.pile, method, found, part(f"a-{n}", a, run), part(f"b-{n}", b, run)
            )
            for n, run in runs.items()
        ]
        background = later("background", _background, found, piles)
    return later("setup", _gather, mask, background, found)


def _background(found: Survey, piles: list[Pile]) -> np.ndarray | None:
    total = reduce(Pile.merge, piles[1:], deepcopy(piles[0]))  # a task leaves its inputs alone
    return streaming.checked(found, total.method, total)


def _same(stack: Stack) -> Stack:
    return stack


def _gather(mask: Any, background: Any, found: Survey) -> tuple[Any, Any, Traits]:
    return mask, background, found.traits


def _image(grid: Correlator, name: str, image: Any) -> da.Array:
    image = _as_dask(image)
    grid.cropped(name, np.broadcast_to(0, image.shape))  # checks its size now, and reads nothing
    return image


@dataclass(frozen=True)
class _Job:
    key: str
    settings: PivSettings
    backend: str
    threads: int

    def holding(self, name: str, stack: Stack) -> Any:
        """As a task from this module, so that all workers import it at once, and not in turn."""
        return dask.delayed(partial(_same, stack))(dask_key_name=f"{name}-{self.key}")

    def batch(
        self, count: int, length: int, *inputs: Any, block_id: tuple[int, ...]
    ) -> dict[str, np.ndarray]:
        *frames, setup = inputs
        pairs = range(count)[block_id[0] * length :][:length]
        a, b, masks = (one.take(pairs) if isinstance(one, Stack) else one for one in frames)

        def build() -> Correlator:
            engine = choose_backend(self.backend)
            return Correlator(self.settings, arrays.shape_of(a)[1:], engine, *setup)

        correlator = resident(self.key, build)
        vectors = streaming.correlate(correlator, a, b, masks, self.threads)
        streaming.judge(self.settings, vectors, pairs.start)
        return vectors.arrays

    def look(self, a: Any, b: Any, mask: Any, background: Any) -> Survey:
        return streaming.look(self.settings, a, b, mask, background)

    def pile(self, method: str, found: Survey, a: Stack, b: Stack) -> Pile:
        method = suited(method, found.traits.dark)[0]
        return streaming.ground(method, a, b, choose_backend(self.backend), self.threads)

    def ensemble(self, a: Any, b: Any, mask: Any, background: Any) -> dict[str, np.ndarray]:
        engine = choose_backend(self.backend)
        correlator = streaming.prepare(self.settings, engine, a, b, mask, background, self.threads)
        vectors = streaming.correlate(correlator, a, b, None, self.threads)
        streaming.judge(self.settings, vectors)
        return vectors.arrays
