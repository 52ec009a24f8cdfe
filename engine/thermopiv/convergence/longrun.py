"""The variance of a sum of correlated samples, which is their spectrum at zero frequency.

The squares of the lowest cosine coefficients are nearly independent estimates of it, so the mean of
k of them goes with Student's t on k degrees of freedom. A fitted autoregression says how far up the
spectrum stays flat, which sets k, and divides out the slope that remains.

Series run along the last axis, are centred, and hold zero in their gaps.
"""

import numpy as np
import scipy

_FLAT = 0.25  # largest departure of the fitted log spectrum from its value at zero
_FEWEST_COSINES = 4
_HIGHEST_ORDER = 16
_DRIFT_CHANCE = 1e-3  # that a steady series is said to drift


def sum_variance(
    series: np.ndarray, samples: int | None = None, skip: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each series' sum, and the estimate's degrees of freedom.

    `samples` is the length before any summing into blocks. `skip` leaves out the slowest cosines.
    """
    length = series.shape[-1]
    # The limit guards against a weak, slow component that the fit overlooks.
    most = round(min(length / 2, 0.6 * (samples or length) ** (2 / 3)))
    most = min(max(most, _FEWEST_COSINES), length - 1 - skip)
    cosines = np.arange(1 + skip, 1 + skip + most)
    power = scipy.fft.dct(series, norm="ortho")[..., cosines] ** 2

    weights = _whitening_filter(series)
    angles = np.pi / length * np.outer(np.arange(weights.shape[-1]), np.append(0, cosines))
    gain = (weights @ np.cos(angles)) ** 2 + (weights @ np.sin(angles)) ** 2
    gain = gain[..., 1:] / gain[..., :1]
    used = np.logical_and.accumulate(np.abs(np.log(gain)) < _FLAT, axis=-1)
    used[..., :_FEWEST_COSINES] = True
    freedom = used.sum(axis=-1)
    return length * (power * gain * used).sum(axis=-1) / freedom, freedom


def drifts(series: np.ndarray, counts: np.ndarray, samples: int | None = None) -> np.ndarray:
    """Whether a straight line through each series is steeper than its fluctuations explain.

    `counts` is the number of valid samples behind each entry.
    """
    time = np.arange(series.shape[-1], dtype=float)
    total = np.maximum(counts.sum(axis=-1), 1)
    time = time - ((counts @ time) / total)[..., None]
    spread = np.maximum((counts * time**2).sum(axis=-1), 1e-30)
    slope = (series * time).sum(axis=-1) / spread
    # The line has taken the slowest cosine with it.
    variance, freedom = sum_variance(series - slope[..., None] * time * counts, samples, skip=1)
    limit = scipy.special.stdtrit(np.arange(1, freedom.max() + 1), 1 - _DRIFT_CHANCE / 2)[
        freedom - 1
    ]
    return slope**2 * spread > limit**2 * variance / total


def _whitening_filter(series: np.ndarray) -> np.ndarray:
    """(1, -a1, -a2, ...) of the Yule-Walker fit, of the order that Hannan and Quinn would pick."""
    length = series.shape[-1]
    highest = min(_HIGHEST_ORDER, length // 8)
    covariance = np.stack(
        [np.vecdot(series[..., k:], series[..., : length - k]) for k in range(highest + 1)], -1
    )
    correlation = covariance / np.maximum(covariance[..., :1], np.finfo(float).tiny)
    weights = np.zeros_like(correlation)
    weights[..., 0] = 1
    best, residual = weights.copy(), np.ones(series.shape[:-1])
    best_score = np.zeros_like(residual)
    for order in range(1, highest + 1):
        reflection = -np.vecdot(weights[..., :order], correlation[..., order:0:-1]) / residual
        reflection = np.clip(reflection, -0.9999, 0.9999)
        weights[..., : order + 1] += reflection[..., None] * weights[..., order::-1]
        residual = residual * (1 - reflection**2)
        score = length * np.log(residual) + order * 2 * np.log(np.log(length))
        best = np.where((score < best_score)[..., None], weights, best)
        best_score = np.minimum(score, best_score)
    return best
