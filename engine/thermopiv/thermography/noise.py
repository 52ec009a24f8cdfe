"""The noise of one image, measured in space, so that a fixed pattern counts too."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from thermopiv.backends.thermal import Thermal
from thermopiv.thermography import grain
from thermopiv.thermography.ripple import Ripple

_FINE_BANDS = 5
_FEWEST = 60  # differences that make an estimate
_FLOAT32 = 1e-5  # K; the rounding of a stored temperature


@dataclass(frozen=True)
class Noise:
    """Standard deviations, in kelvin."""

    pixel: float
    broad: float  # of white noise that is as strong over several pixels; more if pixels are alike
    columns: float = 0.0  # stripes
    rows: float = 0.0
    excess: tuple[float, ...] = ()  # K² of grain, beyond the square of `broad`, at grain.WIDTHS

    @classmethod
    def white(cls, level: float) -> "Noise":
        return cls(max(level, _FLOAT32), max(level, _FLOAT32))

    def through(self, kernel: np.ndarray, width: float) -> float:
        """The variance of white noise that comes through this filter as strongly."""
        stripes = self.columns**2 * np.sum(kernel.sum(axis=0) ** 2)
        stripes += self.rows**2 * np.sum(kernel.sum(axis=1) ** 2)
        excess = np.interp(width, grain.WIDTHS, self.excess) if self.excess else 0
        return float(self.broad**2 + excess + stripes / np.sum(kernel**2))


def pixel_noise(image: np.ndarray) -> float:
    """From a mixed sixth difference, to which a smooth field adds nothing. NaN is passed over."""
    return max(_spread(_difference(_difference(image, 3, 0), 3, 1)), _FLOAT32)


def measure_noise(
    image: np.ndarray,
    plausible: float,
    thermal: Thermal,
    workers: int = 1,
    ripple: Ripple | None = None,
) -> Noise:
    """`plausible` is the Laplacian, in K/px², at which conduction would match the heater.

    Resampling and rounding make neighbours alike, which hides noise from their differences. So
    the noise is measured again between filters of rising width, for as long as what they differ by
    cannot be the field: while it is implausibly large, or falls steeply with the width. What is
    left may be a grain, which is sought if the image has been searched for a `ripple`.
    """
    pixel = pixel_noise(image)
    noise = Noise(
        pixel, max(pixel, _terraces(image)), _stripes(image, pixel), _stripes(image.T, pixel)
    )
    if np.isinf(plausible) or np.isnan(image).all():
        return noise
    bands, last = list(grain.bands(image, thermal, workers)), 0.0
    for band in bands[:_FINE_BANDS]:
        if last / 2 < band.level < plausible / 2:
            # This may be the field, and so may a fall that follows a rise.
            last = band.level if band is bands[0] else 0.0
            continue
        known = noise.through(band.kernel, band.width)
        if band.variance > known * band.chance:
            noise = replace(noise, broad=float(np.sqrt(noise.broad**2 + band.variance - known)))
        last = band.level
    levels = [noise.through(band.kernel, band.width) for band in bands]
    if ripple is None or not (found := grain.measure(bands, levels, ripple)):
        return noise
    return replace(noise, pixel=max(pixel, found.pixel), excess=found.excess)


def _terraces(image: np.ndarray) -> float:
    """Rounding a quiet image leaves terraces, whose error is alike over their width."""
    steps = [np.abs(np.diff(image[::3], axis=1)), np.abs(np.diff(image[:, ::3], axis=0))]
    changing = max(np.sum(step > 0) / max(np.isfinite(step).sum(), 1) for step in steps)
    if changing > 0.7:
        return 0.0
    levels = np.unique(image[np.isfinite(image)])
    if len(levels) < 20:
        return 0.0
    return float(np.quantile(np.diff(levels), 0.25) / 12**0.5 / max(changing, 0.2))


def _stripes(image: np.ndarray, pixel: float) -> float:
    """What whole columns have in common, beyond the chance of white noise."""
    rough = _difference(image, 12, 1)  # so high an order that ribs do not count
    count = np.isfinite(rough).sum(axis=0)
    long = count > max(count.max(initial=0) / 2, 8)
    if not long.any():
        return 0.0
    chance = pixel**2 * np.mean(1 / count[long])
    found = _spread(np.nansum(rough[:, long], axis=0) / count[long], fewest=16) ** 2
    return float(np.sqrt(found - chance)) if found > 2 * chance else 0.0


def _difference(image: np.ndarray, order: int, axis: int) -> np.ndarray:
    return np.diff(image, order, axis) / comb(2 * order, order) ** 0.5


def _spread(values: np.ndarray, fewest: int = _FEWEST) -> float:
    """The rms without outliers. A median would be zero for coarsely rounded data."""
    values = np.abs(values[np.isfinite(values)])
    if values.size < fewest:
        return 0.0
    values = values[:: 1 + values.size // 50_000]
    level = np.quantile(values, 0.7)
    for _ in range(4):
        level = np.sqrt(np.mean(values[values <= 4 * level] ** 2))
    return float(level)
