"""Choosing the Laplacian's width from the data, place by place.

The estimate starts as the widest fit. It then moves toward each narrower fit wherever the two
differ by more than noise explains, by the share that minimises Stein's estimate of the squared
error.
"""

from functools import cache

import numpy as np

from thermopiv.backends.thermal import Thermal
from thermopiv.thermography.local_fit import LocalFit, regrid, regrid_positive
from thermopiv.thermography.noise import Noise
from thermopiv.thermography.settings import NARROWEST
from thermopiv.thermography.window import Window

_RATIO = 1.5  # between one width and the next
_POOL = 1.6  # widths; the standard deviation of the bell over which evidence is pooled
_SAMPLE_AREA = 2.0  # square widths over which the noise of a difference of fits is alike


def descend(
    image: np.ndarray,
    valid: np.ndarray,
    noise: Noise,
    factors: tuple[float, float],
    plausible: float,
    thermal: Thermal,
    workers: int,
    uniform: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Laplacian, its standard deviation, and its width.

    `plausible` is the size of the result at which conduction matches the heater. `uniform` pools
    the evidence over the whole region.
    """
    count = max(2, int(np.log(max(valid.shape) / 3 / NARROWEST) / np.log(_RATIO)) + 1)
    ladder = (NARROWEST * _RATIO**n for n in reversed(range(count)))
    first, second = _correlations()
    fit = LocalFit(valid, next(ladder), factors)
    flux, deviation = fit(image, thermal, workers), fit.deviation(noise)
    # `shared` times the next fit's deviation is that fit's covariance with the estimate.
    shared, widths = first * deviation, np.full_like(flux, fit.width)
    for width in ladder:
        grid, fit = fit.grid, LocalFit(valid, width, factors, strict=width == NARROWEST)
        flux = regrid(flux, grid, fit.grid)
        deviation, shared, widths = (
            regrid_positive(values, grid, fit.grid) for values in (deviation, shared, widths)
        )
        new, spread = fit(image, thermal, workers), fit.deviation(noise)
        covariance = shared * spread
        chance = spread**2 + deviation**2 - 2 * covariance
        power, usual, samples = _pooled(new - flux, chance, fit, uniform, thermal, workers)
        shared *= second / first

        at = np.nonzero((power > 1.2) & np.isfinite(new) & np.isfinite(flux))
        # Where a fit is noisier than its neighbours, as at an edge, the field is no rougher.
        expected = chance[at] + (power[at] - 1) * usual[at]
        stein = 1 - (spread[at] ** 2 - covariance[at]) / expected
        take = np.clip(stein, 0, 1) * _belief(power[at], samples[at], spread[at] / deviation[at])
        keep, added = 1 - take, take * spread[at]
        flux[at] = keep * flux[at] + take * new[at]
        variance = (keep * deviation[at]) ** 2 + added**2 + 2 * keep * take * covariance[at]
        deviation[at] = np.sqrt(variance)
        shared[at] = keep * shared[at] + first * added
        widths[at] = widths[at] ** keep * width**take

        at = np.nonzero(np.isnan(flux) & np.isfinite(new))  # no wider fit existed here
        flux[at], deviation[at], widths[at] = new[at], spread[at], width
        shared[at] = first * spread[at]
        if not take.any() and np.min(spread, initial=np.inf, where=spread > 0) > plausible / 3:
            break  # anything narrower would drown in its own noise
    flux = regrid(flux, fit.grid, fit.pixels)
    deviation, widths = (regrid_positive(v, fit.grid, fit.pixels) for v in (deviation, widths))
    return flux, deviation, np.where(np.isfinite(flux), widths, np.nan)


def _pooled(
    change: np.ndarray,
    chance: np.ndarray,
    fit: LocalFit,
    uniform: bool,
    thermal: Thermal,
    workers: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Around each node: the mean of change² / chance, the harmonic mean of `chance`, and the number
    of independent samples.
    """
    known = fit.inside & np.isfinite(change)
    weight = np.where(known, 1 / chance, 0)
    squares = np.where(known, change**2 * weight, 0)
    width, count = fit.width / fit.step, int(known.sum())
    everything = 1 + count / (_SAMPLE_AREA * width**2)
    if uniform:
        mean = squares.sum() / max(count, 1)
        return np.full_like(squares, mean), chance, np.full_like(squares, everything)
    radius = int(2.5 * _POOL * width)
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (_POOL * width)) ** 2)
    bell /= bell.sum()
    sums = thermal.correlate(np.stack([squares, weight, known]), bell, bell, workers=workers)
    total, weight, share = np.maximum(sums, 1e-30)
    samples = np.minimum(1 + 4 * np.pi * _POOL**2 / _SAMPLE_AREA * share, everything)
    return total / share, share / weight, samples


def _belief(power: np.ndarray, samples: np.ndarray, noisier: np.ndarray) -> np.ndarray:
    """From 0 to 1: that a mean of squares, which is 1 by chance, shows something real."""
    # Wilson and Hilferty: the cube root of a chi-square is nearly normal.
    unit = 2 / (9 * samples)
    score = (np.cbrt(power) - 1 + unit) / np.sqrt(unit)
    # A false alarm costs the more, the noisier the new fit is than the estimate.
    needed = np.sqrt(6 * np.log(np.maximum(noisier, 1)))
    return np.clip(score - needed, 0, 1)


@cache
def _correlations() -> tuple[float, float]:
    """Between the noise of a fit and that of the next narrower, and of the next but one."""
    kernels = [Window(4 * _RATIO**n).kernel((1, 1)) for n in range(3)]
    size = len(kernels[-1])
    unit = [np.pad(k / np.linalg.norm(k), (size - len(k)) // 2) for k in kernels]
    return float(np.vdot(unit[0], unit[1])), float(np.vdot(unit[0], unit[2]))
