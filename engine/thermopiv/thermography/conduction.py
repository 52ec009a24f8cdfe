"""The heat that each pixel gains from its neighbours: the filtered Laplacian, and its noise."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from thermopiv.backends.thermal import Thermal
from thermopiv.thermography.local_fit import Grid, LocalFit, Window, regrid
from thermopiv.thermography.noise import Noise
from thermopiv.thermography.settings import NARROWEST

_RATIO = 1.5  # between one width and the next
_SMALLEST_REGION = 9  # px
# Evidence for a narrower fit is pooled over this many widths, and has to exceed chance this often.
_POOLS = ((4.0, 3.0), (10.0, 1.7))
_WHOLE_IMAGE = 1.5

Factors = tuple[float, float]  # conductance / pixel_size², along x and along y


class Conduction(NamedTuple):
    """Maps; NaN where there is no fit."""

    flux: np.ndarray  # W/m²
    deviation: np.ndarray  # of the flux, from noise
    width: np.ndarray  # px


def adaptive(
    image: np.ndarray,
    noise: Noise,
    factors: Factors,
    thermal: Thermal,
    workers: int = 1,
    uniform: bool = False,
) -> Conduction:
    """With the width that the data ask for at each place, or if `uniform` in each whole region."""
    result = _blank(image.shape)
    for box, valid in _regions(np.isfinite(image)):
        part = _descend(
            _levelled(image[box], valid), valid, noise, factors, thermal, workers, uniform
        )
        for whole, values in zip(result, part, strict=True):
            np.copyto(whole[box], values, where=valid)
    return result


class FixedFilter:
    """One width everywhere. Building it is the larger cost, so keep it while `valid` holds."""

    def __init__(self, valid: np.ndarray, width: float, factors: Factors) -> None:
        self.valid, self.width = valid, min(width, max(valid.shape))
        self._kernel = Window(min(self.width, 30)).kernel(factors)
        self._fits = [(box, LocalFit(part, self.width, factors)) for box, part in _regions(valid)]

    def __call__(
        self, image: np.ndarray, noise: Noise, thermal: Thermal, workers: int = 1
    ) -> Conduction:
        result, level = _blank(image.shape), noise.through(self._kernel)
        for box, fit in self._fits:
            flux = fit(_levelled(image[box], fit.valid), thermal, workers)
            deviation = _positive(np.sqrt(level * fit.variance), fit.grid, fit.pixels)
            np.copyto(result.flux[box], regrid(flux, fit.grid, fit.pixels), where=fit.valid)
            np.copyto(result.deviation[box], deviation, where=fit.valid)
        result.width[np.isfinite(result.flux)] = self.width
        return result


def classic(
    image: np.ndarray, noise: Noise, factors: Factors, thermal: Thermal, workers: int = 1
) -> Conduction:
    """A 9 x 9 median, a 5 x 5 Gaussian, and a 25 x 25 Gaussian between two central differences.

    It has no rule for edges and masks, so it gives nothing within its reach of them, 20 px.
    """
    valid = np.isfinite(image)
    smoothing = np.convolve(_bell(5, 1.1), _bell(25, 4.1))
    curvature = np.convolve(smoothing, [0.25, 0, -0.5, 0, 0.25])
    smoothing = np.pad(smoothing, 2)
    median = thermal.median(_levelled(image, valid)[None], 9, workers=workers)
    flux = thermal.laplacian(median, smoothing, curvature, *factors, workers=workers)[0]
    # To slow noise a median is a mean with pi / 2 times the variance.
    along_x = np.outer(*(np.convolve(taps, np.ones(9) / 9) for taps in (smoothing, curvature)))
    kernel = factors[0] * along_x + factors[1] * along_x.T
    deviation = np.sqrt(np.pi / 2 * noise.through(kernel) * np.sum(kernel**2))
    clear = ndimage.minimum_filter(valid, len(along_x), mode="constant")
    width = np.sqrt(1.1**2 + 4.1**2 + 80 / 12)
    return Conduction._make(np.where(clear, values, np.nan) for values in (flux, deviation, width))


def _descend(
    image: np.ndarray,
    valid: np.ndarray,
    noise: Noise,
    factors: Factors,
    thermal: Thermal,
    workers: int,
    uniform: bool,
) -> Conduction:
    """From the widest fit down, move toward each narrower one as far as it differs by more than
    noise. That share minimises Stein's estimate of the squared error, with a margin for chance.
    """
    count = max(2, int(np.log(max(valid.shape) / 3 / NARROWEST) / np.log(_RATIO)) + 1)
    first, second = _correlations()
    grid: Grid | None = None
    for width in NARROWEST * _RATIO ** np.arange(count)[::-1]:
        fit = LocalFit(valid, width, factors)
        new = fit(image, thermal, workers)
        spread = np.sqrt(noise.through(Window(min(width, 30)).kernel(factors)) * fit.variance)
        if grid is None:
            # `shared` times the next fit's deviation is its covariance with the estimate.
            flux, deviation, shared = new, spread, first * spread
            widths, grid = np.full_like(new, width), fit.grid
            continue
        flux = regrid(flux, grid, fit.grid)
        deviation, shared, widths = (
            _positive(v, grid, fit.grid) for v in (deviation, shared, widths)
        )
        grid = fit.grid

        change = new - flux
        covariance = shared * spread
        chance = spread**2 + deviation**2 - 2 * covariance
        evidence = _evidence(change**2 / chance, fit.inside, None if uniform else width / fit.step)
        gain = np.clip(1 - (spread**2 - covariance) / (chance * evidence), 0, 1)
        shared = second / first * shared
        fresh = np.isnan(flux) & np.isfinite(new)
        at = np.nonzero((gain > 0) | fresh)
        take = np.where(fresh[at], 1, gain[at])
        keep = 1 - take
        old = [np.nan_to_num(values[at]) for values in (flux, deviation, shared, covariance)]
        flux[at] = keep * old[0] + take * new[at]
        deviation[at] = np.sqrt(
            (keep * old[1]) ** 2 + (take * spread[at]) ** 2 + 2 * keep * take * old[3]
        )
        shared[at] = keep * old[2] + take * first * spread[at]
        widths[at] = widths[at] ** keep * width**take
    return Conduction(flux, deviation, np.where(np.isfinite(flux), widths, np.nan))


def _evidence(squares: np.ndarray, inside: np.ndarray, width: float | None) -> np.ndarray | float:
    """The pooled mean of squares that average 1 by chance, over the margin. `width` is in nodes."""
    known = inside & np.isfinite(squares)
    squares = np.where(known, squares, 0)
    if width is None:
        return max(float(squares.sum() / max(known.sum(), 1)) / _WHOLE_IMAGE, 1e-6)
    best = np.full(squares.shape, 1e-6, np.float32)
    for span, margin in _POOLS:
        total, count = (
            ndimage.gaussian_filter(v, span * width / 12**0.5, mode="constant", truncate=2.5)
            for v in (squares, known.astype(np.float32))
        )
        best = np.maximum(best, total / (margin * np.maximum(count, 1e-6)))
    return best


@cache
def _correlations() -> tuple[float, float]:
    """Between the noise of a fit and that of the next narrower, and of the next but one."""
    kernels = [Window(4 * _RATIO**n).kernel((1, 1)) for n in range(3)]
    size = len(kernels[-1])
    unit = [np.pad(k / np.linalg.norm(k), (size - len(k)) // 2) for k in kernels]
    return float(np.vdot(unit[0], unit[1])), float(np.vdot(unit[0], unit[2]))


def _regions(valid: np.ndarray) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """Parts that a mask separates are fitted apart, since their temperatures need not join."""
    labels, _ = ndimage.label(valid)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        part = labels[box] == label
        if part.sum() >= _SMALLEST_REGION:
            yield box, part


def _levelled(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return np.where(valid, image - np.mean(image, where=valid), 0)


def _positive(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    if values.shape == tuple(map(len, target)):
        return values
    return np.exp(regrid(np.log(np.maximum(values, 1e-30)), source, target, order=1))


def _blank(shape: tuple[int, ...]) -> Conduction:
    return Conduction._make(np.full(shape, np.nan, np.float32) for _ in Conduction._fields)


def _bell(size: int, deviation: float) -> np.ndarray:
    taps = np.exp(-0.5 * ((np.arange(size) - size // 2) / deviation) ** 2)
    return taps / taps.sum()
