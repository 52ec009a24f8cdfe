"""`thermopiv.piv`: arrays in, a dataset out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import backends
from thermopiv.api import arrays, gpu_results, streaming
from thermopiv.api.keywords import takes
from thermopiv.backends.interface import on_device, on_host
from thermopiv.errors import InputError, SettingError
from thermopiv.execution.allocator import keep_freed_memory
from thermopiv.stacks import Stack
from thermopiv.stacks.python_arrays import bare
from thermopiv.velocimetry.background import METHODS, check
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import AUTO, PivSettings, as_typed


@takes(PivSettings)
def piv(
    a: Any,
    b: Any = None,
    windows: Sequence[int | tuple[int, int]] | str | None = None,
    overlap: float | None = None,
    mask: Any = None,
    backend: str = "auto",
    *,
    background: Any = None,
    workers: int | None = None,
    compute: bool = True,
    keep_on_gpu: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """Measure the flow between two exposures, or between each pair of two stacks.

    Parameters
    ----------
    a, b
        First and second exposure, `(y, x)` or `(pair, y, x)`, of any real dtype. CuPy arrays stay
        on their GPU. Those of dask, zarr, h5py and xarray are read a batch at a time. Frames that
        were exposed twice are `a` alone, with a `direction`.
    mask
        `(y, x)` or `(pair, y, x)`, true where there is no flow.
    backend
        "auto", "cuda", "cpu" or "numpy".
    background
        "min", "max", "mean" or "median" subtracts that of each pixel over the stack, for each
        exposure separately. An image, or one for each exposure, is subtracted as it is.
    workers
        Threads to use; by default every core, or with `compute=False` one for each dask task.
    compute
        If false, the result holds dask arrays, and nothing is read until they are computed.
        Only `windows="auto"` reads a few pairs at once.
    keep_on_gpu
        For CuPy input: the result's variables are CuPy arrays on the same GPU.

    Returns
    -------
    `u`, `v`, `flag`, `peak` and `peak_ratio` on the coordinates `x` and `y`. A DataArray's
    coordinates along its first axis lie along `pair`. Without `dt` and `scale`, units are pixels.
    With `windows="auto"`, the attribute `windows` holds the choice.
    """
    settings = PivSettings.read({"windows": windows, "overlap": overlap, **keywords})
    threads = backends.threads(workers)
    if (b is None) == (settings.direction is None):
        raise SettingError(
            "Give either b, the second exposure, or for double-exposed frames a direction."
        )
    home = gpu_results.neighbour(keep_on_gpu, "a", a)
    if keep_on_gpu and not compute:
        raise SettingError("A lazy result lies on no GPU. Leave out keep_on_gpu or compute=False.")
    first = _frames("a", a)
    second = first if b is None else _frames("b", b)
    shape, other = arrays.shape_of(first), arrays.shape_of(second)
    if shape != other:
        raise InputError(f"a has shape {shape} and b {other}; the exposures must match.")
    first, second = arrays.read_directly(first, second)
    if compute:
        first, second = (_in_reach(one) for one in (first, second))
    else:
        from thermopiv.api import lazy

        first, second = lazy.as_lazy(first), lazy.as_lazy(second)
    first, second = (
        arrays.Forgiving.of(one) if isinstance(one, Stack) else one for one in (first, second)
    )
    if len(shape) == 2:
        first, second = first[None], second[None]
    mask, background = bare(mask), _background(bare(background), len(first))
    masks, mask = (mask, None) if np.ndim(mask) == 3 else (None, mask)
    if masks is not None and settings.ensemble:
        raise SettingError("Ensemble correlation takes one mask for all pairs.")
    if masks is not None and len(masks) != len(first):
        raise InputError(f"There are {len(masks)} masks for {len(first)} pairs; give one for each.")

    choice = {}
    if settings.windows == AUTO:
        chosen = streaming.choose_windows(settings, first, second, mask, masks, background, threads)
        settings = settings.replace(windows=chosen)
        choice = {"windows": as_typed(chosen), "windows_reason": chosen.reason}

    values: dict[str, Any]
    if compute:
        keep_freed_memory()
        engine = choose_backend(backend)
        if engine.name != "cuda":
            first, second = (on_host(one) if on_device(one) else one for one in (first, second))
        grid = streaming.prepare(settings, engine, first, second, mask, background, threads)
        if keep_on_gpu and _ends_on_gpu(grid, first, second):
            from thermopiv.api import gpu_vectors

            vectors, values = gpu_vectors.correlate(grid, first, second, masks)
        else:
            vectors = streaming.correlate(grid, first, second, masks, threads)
            values = vectors.arrays
        streaming.judge(settings, vectors)
        name = engine.name
    else:
        # A cluster's workers may have a GPU that this machine lacks.
        name = backend if backend == "cuda" else choose_backend(backend).name
        grid = Correlator(settings, shape[-2:], backends.select("numpy"))
        values = lazy.measure(grid, name, first, second, mask, masks, background, workers or 1)

    one_field = len(shape) == 2 or settings.ensemble
    dims, pairs = (("y", "x"), 0) if one_field else (("pair", "y", "x"), slice(None))
    field = xr.Dataset(
        {key: (dims, values[key][pairs], attrs) for key, (_, attrs) in grid.variables.items()},
        {key: (key, *entry) for key, entry in grid.coordinates.items()},
        {"backend": name, **grid.axes, **choice},
    )
    return arrays.with_leading(gpu_results.moved(field, home), "pair", a)


def _ends_on_gpu(grid: Correlator, a: Any, b: Any) -> bool:
    """An ensemble is finished on the host, and dark or interlaced frames are prepared there."""
    by_host = grid.settings.ensemble or grid.settings.deinterlace or grid.traits.dark
    return on_device(a) and not (by_host or isinstance(b, Stack))


def _frames(name: str, frames: Any) -> Any:
    frames = bare(frames)
    if isinstance(frames, np.ndarray) and np.ma.is_masked(frames):
        frames = frames.astype(np.float32).filled(np.nan)  # type: ignore[attr-defined]
    if not (on_device(frames) or isinstance(frames, Stack) or hasattr(frames, "chunks")):
        try:
            frames = np.asarray(frames)
        except ValueError:
            raise InputError(f"{name} holds frames of different sizes; they must match.") from None
    shape = arrays.shape_of(frames)
    if frames.dtype.kind not in "buif":
        raise InputError(f"{name} has dtype {frames.dtype}; give an array of real numbers.")
    if len(shape) not in (2, 3) or not np.prod(shape) > 0:
        raise InputError(f"{name} has shape {shape}; give (y, x) or (pair, y, x).")
    if len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError(f"{name} has shape {shape}, like a colour image; make it grey.")
    return frames


def _in_reach(frames: Any) -> Any:
    """In memory, on a GPU, or as a stack."""
    return frames if on_device(frames) else arrays.streamed(frames) or np.asarray(frames)


def _background(background: Any, pairs: int) -> Any:
    """None, a method, or an image for each exposure."""
    if isinstance(background, str):
        if background not in METHODS:
            raise SettingError(
                f"background is {background!r}; choose {', '.join(METHODS)}, or give an image."
            )
        check(background, pairs)
        return None if background == "none" else background
    if background is None or (np.ndim(background) == 3 and len(background) == 2):
        return background
    return (background, background)
