"""`thermopiv.piv`: arrays in, a dataset out."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import backends
from thermopiv.backends.interface import on_device, on_host
from thermopiv.errors import InputError, SettingError
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings


def piv(
    a: Any,
    b: Any = None,
    windows: Sequence[int | tuple[int, int]] | None = None,
    overlap: float | None = None,
    mask: Any = None,
    backend: str = "auto",
    *,
    preset: str = PivSettings.preset,
    uncertainty: bool = False,
    ensemble: bool = False,
    direction: tuple[float, float] | None = None,
    background: Any = None,
    high_pass: int | None = None,
    normalize_contrast: bool = False,
    intensity_cap: float | None = None,
    weighting: str | None = None,
    spline_order: int | None = None,
    denoise: bool | None = None,
    outlier_threshold: float = PivSettings.outlier_threshold,
    tolerance: float | None = None,
    max_passes: int = PivSettings.max_passes,
    roi: tuple[int, int, int, int] | None = None,
    dt: float | None = None,
    scale: float | None = None,
    origin: tuple[float, float] | None = None,
    y_up: bool = False,
    workers: int | None = None,
) -> xr.Dataset:
    """Measure the flow between two exposures, or between each pair of two stacks.

    Parameters
    ----------
    a, b
        First and second exposure, `(y, x)` or `(pair, y, x)`, of any real dtype. CuPy
        arrays stay on their GPU.
    windows
        One entry for each pass: an even size from 8 to 256 px, or `(width, height)`.
        The standard preset has (64, 32, 16, 16).
    overlap
        Share by which the final windows overlap; 0.5 in the standard preset.
    mask
        `(y, x)` or `(pair, y, x)`, true where there is no flow.
    backend
        "auto", "cuda", "cpu" or "numpy".
    preset
        "fast", "standard" or "fine". It sets `windows`, `overlap`, `weighting`, `spline_order`
        and `denoise`, where those are not given.
    uncertainty
        Add `u_uncertainty` and `v_uncertainty`: one sigma of each vector's error.
    ensemble
        Sum the correlations of all pairs into one field, for sparse seeding.
    direction
        For frames that were exposed twice, given as `a` alone: the flow's direction along the
        image's columns and rows, to within 90 degrees.
    background
        "min" subtracts each pixel's minimum over the stack, for each exposure separately.
        An image, or one for each exposure, is subtracted as it is.
    high_pass
        Subtract each pixel's mean over a square this many px wide.
    normalize_contrast
        Also divide by the deviation over that square, which is 9 px unless `high_pass` is given.
    intensity_cap
        Limit each pixel to this many standard deviations of the image above its floor.
    weighting
        Of the pixels in a window: "mild", "none" or "gaussian".
    spline_order
        Of the B-spline that deforms the images: 5, or 3 for speed.
    denoise
        Filter the vectors wherever their detail does not stand above their noise.
    outlier_threshold
        Of the normalised median test.
    tolerance, max_passes
        With a tolerance, the last pass repeats until it changes the vectors by no more than
        that many px (rms), or until there have been `max_passes` in all.
    roi
        `(left, top, width, height)` in px: process this part alone.
    dt, scale
        Seconds between the exposures, and metres a pixel. Without them, units are pixels.
    origin
        `(column, row)` of x = y = 0. By default the top left pixel, or with `y_up` the bottom left.
    y_up
        Make y and v point up in the image.
    workers
        Threads to use; by default every core.

    Returns
    -------
    `u`, `v`, `flag`, `peak` and `peak_ratio` on the coordinates `x` and `y`.
    """
    settings = PivSettings(
        windows=windows,
        overlap=overlap,
        preset=preset,
        uncertainty=uncertainty,
        ensemble=ensemble,
        direction=direction,
        high_pass=high_pass,
        normalize_contrast=normalize_contrast,
        intensity_cap=intensity_cap,
        denoise=denoise,
        weighting=weighting,
        spline_order=spline_order,
        outlier_threshold=outlier_threshold,
        tolerance=tolerance,
        max_passes=max_passes,
        roi=roi,
        dt=dt,
        scale=scale,
        origin=origin,
        y_up=y_up,
    )
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise SettingError(f"workers is {workers!r}; give a whole number above 0.")
    if (b is None) == (direction is None):
        raise SettingError(
            "Give either b, the second exposure, or for double-exposed frames a direction."
        )
    a = _frames("a", a)
    b = a if b is None else _frames("b", b)
    if a.shape != b.shape:
        raise InputError(f"a has shape {a.shape} and b {b.shape}; the exposures must match.")
    single = a.ndim == 2
    if single:
        a, b = a[None], b[None]
    engine = choose_backend(backend)
    if engine.name != "cuda":
        a, b = on_host(a), on_host(b)
    moving = np.ndim(mask) == 3
    background = _background(background, a, b, engine)
    correlator = Correlator(settings, a.shape[1:], engine, None if moving else mask, background)
    workers = int(workers or backends.usable_cores())
    vectors = correlator.with_masks(a, b, mask, workers) if moving else correlator(a, b, workers)
    correlator.warn_if_far(float(vectors.far_share.mean()))

    dims, pairs = (("y", "x"), 0) if single or ensemble else (("pair", "y", "x"), slice(None))
    return xr.Dataset(
        {
            name: (dims, vectors.arrays[name][pairs], attrs)
            for name, (_, attrs) in correlator.variables.items()
        },
        {name: (name, values, attrs) for name, (values, attrs) in correlator.coordinates.items()},
        correlator.attrs,
    )


def _frames(name: str, frames: Any) -> Any:
    if np.ma.is_masked(frames):
        frames = frames.astype(np.float32).filled(np.nan)
    try:
        frames = frames if on_device(frames) else np.asarray(frames)
    except ValueError:
        raise InputError(f"{name} holds frames of different sizes; they must match.") from None
    if frames.dtype.kind not in "buif":
        raise InputError(f"{name} has dtype {frames.dtype}; give an array of real numbers.")
    if frames.ndim not in (2, 3) or frames.size == 0:
        raise InputError(f"{name} has shape {frames.shape}; give (y, x) or (pair, y, x).")
    if frames.ndim == 3 and frames.shape[-1] in (3, 4):
        raise InputError(f"{name} has shape {frames.shape}, like a colour image; make it grey.")
    return frames


def _background(background: Any, a: Any, b: Any, engine: backends.Backend) -> Any:
    if isinstance(background, str):
        if background not in ("min", "none"):
            raise SettingError(
                f"background is {background!r}; choose min or none, or give an image."
            )
        if background == "min" and len(a) < 2:
            raise SettingError("background 'min' would erase a single pair; give a stack of pairs.")
        return (engine.minimum(a), engine.minimum(b)) if background == "min" else None
    if background is None or (np.ndim(background) == 3 and len(background) == 2):
        return background
    return (background, background)
