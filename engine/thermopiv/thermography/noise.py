"""The noise of one image, measured in space, so that a fixed pattern counts too."""

from dataclasses import dataclass
from math import comb

import numpy as np

_FEWEST = 60  # differences that make an estimate
_FLOAT32 = 1e-5  # K; the rounding of a stored temperature


@dataclass(frozen=True)
class Noise:
    """Standard deviations, in kelvin."""

    pixel: float
    broad: float  # of white noise that is as strong over several pixels; more if pixels are alike
    columns: float = 0.0  # stripes
    rows: float = 0.0

    @classmethod
    def white(cls, level: float) -> "Noise":
        return cls(max(level, _FLOAT32), max(level, _FLOAT32))

    def through(self, kernel: np.ndarray) -> float:
        """The variance of white noise that comes through this filter as strongly."""
        stripes = self.columns**2 * np.sum(kernel.sum(axis=0) ** 2)
        stripes += self.rows**2 * np.sum(kernel.sum(axis=1) ** 2)
        return float(self.broad**2 + stripes / np.sum(kernel**2))


def pixel_noise(image: np.ndarray) -> float:
    """From a mixed sixth difference, to which a smooth field adds nothing. NaN is passed over."""
    return max(_spread(_difference(_difference(image, 3, 0), 3, 1)), _FLOAT32)


def measure_noise(image: np.ndarray) -> Noise:
    pixel = pixel_noise(image)
    broad = _broad(image, pixel)
    return Noise(pixel, broad, _stripes(image, pixel), _stripes(image.T, pixel))


def _broad(image: np.ndarray, pixel: float) -> float:
    """Resampling makes neighbours alike, which hides noise from their differences.

    In ever larger bins such noise rises to a plateau, whereas a real field goes on rising.
    """
    last = pixel
    for size in (2, 4, 8):
        rows, columns = (n // 2 * 2 for n in image.shape)
        image = image[:rows:2, :columns] + image[1:rows:2, :columns]
        image = (image[:, ::2] + image[:, 1::2]) / 4
        level = size * pixel_noise(image)
        if size == 2 and level < 1.15 * pixel:
            return pixel
        if level < 1.5 * last:
            return max(level, last) if level < 30 * pixel else pixel
        last = level
    return pixel


def _stripes(image: np.ndarray, pixel: float) -> float:
    """What whole columns have in common, beyond the chance of white noise."""
    rough = _difference(image, 6, 1)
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
