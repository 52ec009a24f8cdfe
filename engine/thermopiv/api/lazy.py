"""PIV as a dask graph, with one task for each batch of pairs."""

import sys
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from thermopiv.api import arrays, streaming
from thermopiv.errors import SettingError, ThermopivWarning
from thermopiv.execution.resident import resident
from thermopiv.execution.runner import longest_batch
from thermopiv.stacks import Stack, open_stack
from thermopiv.velocimetry.correlator import Correlator, Vectors
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings


def as_dask(frames: Any) -> da.Array:
    if isinstance(frames, xr.DataArray) and frames.chunks:
        frames = frames.data
    if isinstance(frames, da.Array):
        return frames
    if stack := arrays.streamed(frames):
        return stack.to_dask()
    return da.from_array(frames.variable if isinstance(frames, xr.DataArray) else frames)


def measure(
    grid: Correlator,
    backend: str,
    a: da.Array,
    b: da.Array,
    mask: Any,
    masks: Any,
    background: Any,
    threads: int,
) -> dict[str, da.Array]:
    """Each variable on (pair, y, x). `grid` is a correlator for its layout alone."""
    if grid.settings.ensemble and masks is not None:
        raise SettingError("Ensemble correlation takes one mask for all pairs.")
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
    job: "_Job",
    shape: tuple[int, ...],
    a: da.Array,
    b: da.Array,
    mask: Any,
    masks: Any,
    background: Any,
) -> da.Array:
    pair_bytes = int(a.nbytes + b.nbytes) // len(a)
    a, b = (frames.rechunk((longest_batch(pair_bytes), -1, -1)) for frames in (a, b))
    if isinstance(background, str):
        lowest = partial(da.reduction, chunk=np.fmin.reduce, aggregate=np.fmin.reduce, axis=0)
        background = da.stack([lowest(frames, dtype=frames.dtype) for frames in (a, b)])
        a, b = (_read_after(frames, background) for frames in (a, b))
    if masks is not None:
        masks = as_dask(masks if hasattr(masks, "dtype") else np.asarray(masks))
        masks = masks.rechunk((a.chunks[0], -1, -1))
    background = None if background is None else background.rechunk(-1)
    inputs = [(a, "pyx"), (b, "pyx"), (masks, "pyx"), (mask, "yx"), (background, "eyx")]
    return da.blockwise(
        job.batch,
        "pvij",
        *(part for array, axes in inputs for part in (array, None if array is None else axes)),
        new_axes=dict(zip("vij", shape, strict=True)),
        concatenate=True,
        name=f"piv-{job.key}",
        meta=np.empty((0, 0, 0, 0), np.float32),
    )


def _read_after(frames: da.Array, first: da.Array) -> da.Array:
    """The frames read a second time, or dask would keep them all until `first` is known.

    dask's own `bind` does not copy every kind of task, so the copy is hidden from dask in a stack.
    """
    stack = dask.delayed(open_stack(frames), f"stack-{frames.name}", traverse=False)
    numbers = da.arange(len(frames), chunks=frames.chunks[0])
    sizes = dict(zip("yx", frames.shape[1:], strict=True))
    inputs = (numbers, "p", stack, None, first, "eij")
    return da.blockwise(_read, "pyx", *inputs, new_axes=sizes, meta=frames._meta)


def _read(numbers: np.ndarray, stack: Stack, _first: Any) -> np.ndarray:
    return stack[numbers[0] : numbers[-1] + 1]


def _image(grid: Correlator, name: str, image: Any) -> da.Array:
    image = as_dask(image if hasattr(image, "dtype") else np.asarray(image))
    grid.cropped(name, np.broadcast_to(0, image.shape))  # checks its size now, and reads nothing
    return image.rechunk(-1)


@dataclass(frozen=True)
class _Job:
    key: str
    settings: PivSettings
    backend: str
    threads: int

    def batch(self, a: Any, b: Any, masks: Any, mask: Any, background: Any) -> np.ndarray:
        def build() -> Correlator:
            engine = choose_backend(self.backend)
            return Correlator(self.settings, a.shape[1:], engine, mask, background)

        correlator = resident(self.key, build)
        return _packed(correlator, streaming.correlate(correlator, a, b, masks, self.threads))

    def ensemble(self, a: Any, b: Any, mask: Any, background: Any) -> np.ndarray:
        engine = choose_backend(self.backend)
        return _packed(
            *streaming.measure(self.settings, engine, a, b, mask, None, background, self.threads)
        )


def _packed(correlator: Correlator, vectors: Vectors) -> np.ndarray:
    """As (pair, variable, y, x), since a task has one result. A float32 holds any flag exactly."""
    # On a cluster, its own `warn` carries a warning back to the client.
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    for doubt in correlator.doubts(float(vectors.far_share.mean())):
        warn(doubt, ThermopivWarning)
    return np.stack(list(vectors.arrays.values()), axis=1, dtype=np.float32)
