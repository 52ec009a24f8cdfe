"""At every point of a field: how many samples its mean and its variance need."""

from dataclasses import dataclass

import numpy as np

from thermopiv.convergence.bands import FEWEST_SAMPLES
from thermopiv.convergence.longrun import drifts, sum_variance

_Z = 1.959964  # 95 %
_BYTES = 192 * 2**20
_FEWEST_BLOCKS, _MOST_BLOCKS = 32, 256
_SLAB = 2048  # points that are estimated at once


@dataclass(frozen=True)
class Errors:
    """One value a point. The errors are half the 95 % band, and NaN with too few samples."""

    samples: int  # in which any point is valid
    valid: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    mean_error: np.ndarray
    variance_error: np.ndarray  # as a share of the variance
    effective: np.ndarray
    drifting: np.ndarray

    def for_mean(self, tolerance: float) -> np.ndarray:
        return self._needed(self.mean_error / tolerance)

    def for_variance(self, share: float) -> np.ndarray:
        return self._needed(self.variance_error / share)

    def _needed(self, excess: np.ndarray) -> np.ndarray:
        """Samples to record, if gaps and correlation stay as they are."""
        return np.maximum(np.ceil(self.samples * excess**2), 1)


class BlockSums:
    """A recording boiled down to a fixed number of blocks in time, whatever its length.

    Summing neighbours keeps the slow part of the spectrum, which is all that the errors need.
    """

    def __init__(self, length: int, points: int) -> None:
        blocks = min(max(_BYTES // (12 * points), _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._step = -(-length // blocks)
        self._sums = np.zeros((3, -(-length // self._step), points), np.float32)  # 1, d and d²
        # Sums are taken about each point's first value, so that float32 loses nothing that matters.
        self._origin = np.full(points, np.nan)
        self._position = self._samples = 0

    def add(self, values: np.ndarray) -> None:
        """The next samples, (sample, point), with NaN in the gaps."""
        present = np.isfinite(values)
        new = np.flatnonzero(np.isnan(self._origin) & present.any(axis=0))
        self._origin[new] = values[present[:, new].argmax(axis=0), new]
        for sample, valid in zip(values, present, strict=True):
            departure = np.where(valid, sample - self._origin, 0)
            count, first, second = self._sums[:, self._position // self._step]
            count += valid
            first += departure
            second += departure**2
            self._position += 1
        self._samples += int(present.any(axis=1).sum())

    def errors(self) -> Errors:
        filled = np.flatnonzero(self._sums[0].any(axis=1))
        sums = self._sums[:, : filled[-1] + 1 if filled.size else 1]
        slabs = [
            self._estimate(*sums[..., start : start + _SLAB].transpose(0, 2, 1).astype(float, "C"))
            for start in range(0, len(self._origin), _SLAB)
        ]
        valid, mean, *rest = (np.concatenate(part) for part in zip(*slabs, strict=True))
        return Errors(self._samples, valid, mean + self._origin, *rest)

    def _estimate(
        self, count: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        valid = count.sum(axis=1)
        total = np.maximum(valid, 1)
        mean = first.sum(axis=1) / total
        departure = first - mean[:, None] * count
        squares = second - mean[:, None] * (first + departure)
        square = np.maximum(squares.sum(axis=1) / total, 0)
        variance = np.where(valid > 1, square * total / np.maximum(total - 1, 1), np.nan)
        if count.shape[1] < FEWEST_SAMPLES:
            none = np.full_like(mean, np.nan)
            return valid, mean, variance, none, none, none, np.zeros(len(mean), bool)

        known = np.where(valid >= FEWEST_SAMPLES, total, np.nan)
        mean_error = np.sqrt(sum_variance(departure, self._samples)[0]) / known
        excess = squares - square[:, None] * count
        square_error = np.sqrt(sum_variance(excess, self._samples)[0]) / known
        # A point that never changes has no error, and all of its samples count.
        varies = square > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            effective = np.where(varies, np.minimum(variance / mean_error**2, known), known)
        share = square_error / np.where(varies, square, 1)
        drifting = drifts(departure, count, self._samples) & (valid >= FEWEST_SAMPLES)
        return valid, mean, variance, _Z * mean_error, _Z * share, effective, drifting
