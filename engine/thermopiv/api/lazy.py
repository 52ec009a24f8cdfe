"""PIV as a dask graph, with one task for each batch of pairs."""

from dataclasses import dataclass
from functools import partial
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
from thermopiv.velocimetry.correlator import Correlator, Vectors
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings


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
    shape = (len(grid.variables), len(grid.y), len(grid.x))
    if grid.settings.ensemble:  # each pass needs the whole of the one before, so it is one task
        task = dask.delayed(partial(job.ensemble, open_stack(a), open_stack(b)), f"ensemble-{key}")
        packed = da.from_delayed(task(mask, background), (1, *shape), np.float32)
    else:
        packed = _batches(job, shape, a, b, mask, masks, background)
    return {
        name: packed[:, index].astype(dtype)
        for index, (name, (dtype, _)) in enumerate(grid.variables.items())
    }


def _batches(
    job: "_Job", shape: tuple[int, ...], a: Any, b: Any, mask: Any, masks: Any, background: Any
) -> da.Array:
    count, height, width = arrays.shape_of(a)
    length = longest_batch(height * width * (a.dtype.itemsize + b.dtype.itemsize))
    if isinstance(a, Stack) and isinstance(b, Stack):
        length = max(length, a.depth)  # or each worker would decode the same deep chunks
    if isinstance(background, str):
        lowest = partial(da.reduction, chunk=np.fmin.reduce, aggregate=np.fmin.reduce, axis=0)
        background = da.stack([lowest(_as_dask(one), dtype=one.dtype) for one in (a, b)])
        # As stacks they are read again. dask would keep every frame until the minimum is known.
        a, b = open_stack(a), open_stack(b)

    def frames(given: Any) -> tuple[Any, str | None]:
        if isinstance(given, Stack):
            return dask.delayed(given, f"stack-{tokenize(given)}", traverse=False), None
        return (None, None) if given is None else (given.rechunk((length, -1, -1)), "pyx")

    def whole(image: da.Array | None, axes: str) -> tuple[Any, str | None]:
        return (None, None) if image is None else (image.rechunk(-1), axes)

    return da.blockwise(
        job.batch,
        "pvij",
        *(da.arange(count, chunks=length), "p"),
        *(*frames(a), *frames(b), *frames(None if masks is None else as_lazy(masks))),
        *(*whole(mask, "yx"), *whole(background, "eyx")),
        new_axes=dict(zip("vij", shape, strict=True)),
        name=f"piv-{job.key}",
        meta=np.empty((0, 0, 0, 0), np.float32),
    )


def _image(grid: Correlator, name: str, image: Any) -> da.Array:
    image = _as_dask(image)
    grid.cropped(name, np.broadcast_to(0, image.shape))  # checks its size now, and reads nothing
    return image


def _block(given: Any, pairs: np.ndarray) -> Any:
    if isinstance(given, Stack):
        return given.take(pairs.tolist())
    while isinstance(given, list):  # dask wraps a block in a list for each axis that is used up
        (given,) = given
    return given


@dataclass(frozen=True)
class _Job:
    key: str
    settings: PivSettings
    backend: str
    threads: int

    def batch(self, pairs: np.ndarray, *inputs: Any) -> np.ndarray:
        a, b, masks, mask, background = (_block(given, pairs) for given in inputs)

        def build() -> Correlator:
            engine = choose_backend(self.backend)
            return Correlator(self.settings, arrays.shape_of(a)[1:], engine, mask, background)

        correlator = resident(self.key, build)
        return _packed(correlator, streaming.correlate(correlator, a, b, masks, self.threads))

    def ensemble(self, a: Any, b: Any, mask: Any, background: Any) -> np.ndarray:
        engine = choose_backend(self.backend)
        return _packed(
            *streaming.measure(self.settings, engine, a, b, mask, None, background, self.threads)
        )


def _packed(correlator: Correlator, vectors: Vectors) -> np.ndarray:
    """As (pair, variable, y, x), since a task has one result. A float32 holds any flag exactly."""
    for doubt in correlator.doubts(float(vectors.far_share.mean())):
        arrays.warn(doubt)
    return np.stack(list(vectors.arrays.values()), axis=1, dtype=np.float32)
