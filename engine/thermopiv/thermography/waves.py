"""Plane waves in an image, found as sharp peaks in the spectrum of its Laplacian."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

_SMALLEST = 24  # px each way
_MOST = 48  # peaks that are looked at, strongest first
# Over the power around a peak. White noise reaches the first in one image in three, and never the
# second, which is taken in the direction in which the peak stands out least.
_NOTICED, _SHARP = 20.0, 30.0
_AROUND = np.r_[-12:-2, 3:13]  # bins; a Hann window's own peak reaches 2
_DIRECTIONS = np.exp(1j * np.pi * np.arange(12) / 12)
_HOT, _MOST_HOT = 8.0, 0.1  # times the median Laplacian; the share of the image that is left out
_UNEVEN = 0.6  # of its mean amplitude, by which a wave may differ in a ninth of the image


@dataclass(frozen=True, eq=False)
class Wave:
    frequency: np.ndarray  # cycles a pixel, along y and x
    laplacian: complex  # the amplitude and phase of its five-point Laplacian
    prominence: float  # of its peak, in the direction in which it stands out least
    everywhere: bool  # sharp in the spectrum, and about as strong all over the image

    @property
    def period(self) -> float:
        return float(1 / np.hypot(*self.frequency))

    @property
    def height(self) -> complex:
        return complex(-self.laplacian / np.sum(4 * np.sin(np.pi * self.frequency) ** 2))

    def image(self, shape: tuple[int, ...]) -> np.ndarray:
        down, across = (_phases(f, n) for f, n in zip(-self.frequency, shape, strict=True))
        return np.outer(self.height * down, across).real


def find_waves(image: np.ndarray) -> list[Wave]:
    """Longest first. NaN is passed over."""
    if min(image.shape) < _SMALLEST:
        return []
    rough = np.full(image.shape, np.nan, np.float32)
    around = image[:-2, 1:-1] + image[2:, 1:-1] + image[1:-1, :-2] + image[1:-1, 2:]
    rough[1:-1, 1:-1] = around - 4 * image[1:-1, 1:-1]
    known = np.isfinite(rough)
    if known.sum() < _SMALLEST**2 / 2:
        return []
    known &= ~_hot_spots(rough)
    rough = np.where(known, rough - np.mean(rough, where=known, dtype=float).item(), 0)
    soft = _softened(known)
    weights = soft * np.outer(*map(np.hanning, image.shape))
    if not weights.any():
        return []
    weighted = rough * weights
    power = np.abs(fft.fft2(weighted.astype(np.float32))) ** 2 + np.float32(1e-30)
    waves = []
    for at in _peaks(power):
        frequency = _refined(weighted, (at / image.shape + 0.5) % 1 - 0.5)
        laplacian = _amplitude(weighted, weights, frequency)
        prominence = _prominence(power, at)
        everywhere = prominence > _SHARP and _is_even(rough, soft, frequency, prominence)
        waves.append(Wave(frequency, laplacian, prominence, everywhere))
    return sorted(waves, key=lambda wave: -wave.period)


def _hot_spots(rough: np.ndarray) -> np.ndarray:
    """A small jet or an edge, whose broad spectrum would bury a faint wave."""
    known = np.isfinite(rough)
    size = np.abs(ndimage.uniform_filter(np.where(known, rough, 0), 5))
    spots = size > _HOT * np.median(size[known][::7])
    if spots.any():
        spots = ndimage.maximum_filter(spots, 15)
    return spots if spots.mean() < _MOST_HOT else np.zeros_like(spots)


def _softened(known: np.ndarray) -> np.ndarray:
    """Weights that fall to zero toward a mask, whose sharp edge would smear the spectrum."""
    if known[1:-1, 1:-1].all():
        return known.astype(float)
    inner = ndimage.minimum_filter(known, 7).astype(float)
    return np.asarray(ndimage.uniform_filter(ndimage.uniform_filter(inner, 5), 3) * known)


def _peaks(power: np.ndarray) -> np.ndarray:
    """Rows and columns, in the half of the spectrum that the other mirrors."""
    around = np.exp(ndimage.uniform_filter(np.log(power), 15, mode="wrap"))
    at = np.argwhere(power > _NOTICED * around)
    for step in np.ndindex(3, 3):
        at = at[power[*at.T] >= power[*((at + step - 1) % power.shape).T]]
    place, mirror = (np.ravel_multi_index(p.T, power.shape, mode="wrap") for p in (at, -at))
    at = at[(place <= mirror) & (place > 0)]
    return at[np.argsort(-power[*at.T])[:_MOST]]


def _prominence(power: np.ndarray, at: np.ndarray) -> float:
    """An edge or a random set of stripes is a ridge in the spectrum, and has none along itself."""
    steps = _DIRECTIONS[:, None] * _AROUND
    rows = np.rint(at[0] + steps.imag).astype(int) % power.shape[0]
    columns = np.rint(at[1] + steps.real).astype(int) % power.shape[1]
    return float(power[*at] / np.median(power[rows, columns], axis=1).max())


def _phases(frequency: np.ndarray | float, size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.multiply.outer(frequency, np.arange(size)))


def _product(down: np.ndarray, image: np.ndarray, across: np.ndarray) -> np.ndarray:
    """down @ image @ across.T, without making the image complex."""
    return np.asarray((down.real @ image + 1j * (down.imag @ image)) @ across.T)


def _transform(image: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> np.ndarray:
    return _product(_phases(along_y, image.shape[0]), image, _phases(along_x, image.shape[1]))


def _refined(weighted: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The top of the peak, by parabolas through its logarithm."""
    for bins in (0.7, 0.1):
        step = bins / np.array(weighted.shape)
        near = frequency[:, None] + step[:, None] * (-1, 0, 1)
        level = np.log(np.abs(_transform(weighted, *near)) + 1e-300)
        before, middle, after = np.array([level[:, 1], level[1]]).T
        bend = np.maximum(2 * middle - before - after, 1e-12)
        frequency = frequency + step * np.clip((after - before) / (2 * bend), -1, 1)
    return frequency


def _amplitude(weighted: np.ndarray, weights: np.ndarray, frequency: np.ndarray) -> complex:
    """By least squares, since near two pixels a period a wave overlaps its mirror image."""
    seen = complex(_transform(weighted, *frequency))
    total, twice = weights.sum(), complex(_transform(weights, *2 * frequency))
    normal = [[total + twice.real, twice.imag], [twice.imag, total - twice.real]]
    return complex(*np.linalg.lstsq(normal, [2 * seen.real, 2 * seen.imag], rcond=1e-2)[0])


def _is_even(rough: np.ndarray, soft: np.ndarray, frequency: np.ndarray, prominence: float) -> bool:
    bells = [
        np.cos(np.clip(np.linspace(0, 4, size) - np.arange(1, 4)[:, None], -1, 1) * np.pi / 2) ** 2
        for size in rough.shape
    ]
    down, across = (b * _phases(f, b.shape[1]) for b, f in zip(bells, frequency, strict=True))
    sums, areas = _product(down, rough * soft, across), bells[0] @ soft @ bells[1].T
    seen = areas > areas.max() / 3
    shares = sums[seen] / areas[seen] / (sums.sum() / areas.sum())
    return bool(np.abs(shares - 1).max() < _UNEVEN + 2 / prominence**0.5)  # and what noise adds
