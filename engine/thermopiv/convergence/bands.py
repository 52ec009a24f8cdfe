"""The mean and standard deviation of a series, each with its 95 % confidence band."""

from typing import NamedTuple

import numpy as np
import scipy

from thermopiv.convergence.longrun import sum_variance

FEWEST_SAMPLES = 10  # below which there is no band
_CURVE_POINTS = 60


class Bands(NamedTuple):
    valid: np.ndarray
    effective: np.ndarray  # independent samples that would give as good a mean
    mean: np.ndarray
    mean_low: np.ndarray
    mean_high: np.ndarray
    std: np.ndarray
    std_low: np.ndarray
    std_high: np.ndarray


def bands(series: np.ndarray) -> Bands:
    """Of each series along the last axis. NaN marks a gap, which keeps its place in time."""
    present = np.isfinite(series)
    valid = present.sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        mean = np.where(present, series, 0).sum(axis=-1, dtype=float) / valid
        departure = np.where(present, series - mean[..., None], 0)
        square = (departure**2).sum(axis=-1) / valid
        std = np.sqrt(square * valid / (valid - 1))
        if series.shape[-1] < FEWEST_SAMPLES:
            none = np.full_like(mean, np.nan)
            return Bands(valid, none, mean, none, none, std, none, none)

        variance, freedom = sum_variance(departure)
        mean_variance = np.where(valid >= FEWEST_SAMPLES, variance / valid**2, np.nan)
        reach = scipy.special.stdtrit(freedom, 0.975) * np.sqrt(mean_variance)
        effective = np.minimum(std**2 / mean_variance, valid)
        excess = np.where(present, departure**2 - square[..., None], 0)
        low, high = _variance_band(excess, square, mean_variance, valid)
    return Bands(valid, effective, mean, mean - reach, mean + reach, std, low**0.5, high**0.5)


def running(series: np.ndarray) -> tuple[np.ndarray, Bands]:
    """Sample counts, and along the last axis the bands of a recording that had stopped at each."""
    counts = np.unique(np.geomspace(1, series.shape[-1], _CURVE_POINTS).round().astype(int))
    steps = [bands(series[..., :count]) for count in counts]
    return counts, Bands(*(np.stack(column, axis=-1) for column in zip(*steps, strict=True)))


def _variance_band(
    excess: np.ndarray, square: np.ndarray, mean_variance: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """No distribution is assumed: the squares are a correlated series of their own."""
    variance, freedom = sum_variance(excess)
    # Departures from the sample's own mean fall short by the variance of that mean.
    centre = square + mean_variance
    error = np.where(square > 0, np.sqrt(variance) / valid / square, 0)
    # Squares have heavy tails, which make their own variance less certain (Satterthwaite).
    second = (excess**2).sum(axis=-1)
    tails = np.nan_to_num(variance / second * ((excess**4).sum(axis=-1) / second**2 - 3 / valid))
    freedom = 1 / (1 / freedom + np.clip(tails, 0, 0.5) / 2)
    # Bonett's allowance for a small sample, with the effective count in place of the count.
    small = 1 + np.nan_to_num(2 * mean_variance / square)
    reach = scipy.special.stdtrit(freedom, 0.975) * error * small
    # A sample that lacks its rare large values looks both calm and certain, so the band leans up.
    lean = error**2
    return centre * np.exp(lean - reach), centre * np.exp(lean + reach)
