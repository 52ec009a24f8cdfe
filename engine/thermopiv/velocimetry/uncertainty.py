"""Each vector's error, and a filter that removes the part of it that is noise.

This works on the vector grid, on the host, from the scatter that the back end measured.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import ndimage

from thermopiv.velocimetry.plan import Pass

# The scatter is itself estimated from a few particles, and misses the noise that the predictor
# brings. Fitted on synthetic images so that one sigma holds 68 % of the errors.
_CALIBRATION = 1.14
_PEAK_LOCKING = 0.002  # px; what is left in the cleanest images
_POOLING = 1.5  # windows' standard deviations, over which the scatter is averaged

_BAND_WIDTHS = (1.4, 2.3, 3.7, 6.2, 10.0)  # in windows' standard deviations
_NOISE_MARGIN = 3.5  # the scatter's geometric mean is well below its root mean square
_NOISE_REACH = 7.0


@dataclass(frozen=True)
class Footprint:
    """The standard deviation of a window's weight along y and x, in grid steps."""

    down: float
    across: float

    @classmethod
    def of(cls, step: Pass) -> "Footprint":
        widths = []
        for axis in (step.rows, step.columns):
            offsets = np.arange(axis.windows.size) - (axis.windows.size - 1) / 2
            variance = np.average(offsets**2, weights=axis.windows.taper**2)
            widths.append(float(np.sqrt(variance)) / axis.spacing)
        return cls(*widths)

    def blur(self, field: np.ndarray, widths: float) -> np.ndarray:
        sigma = (widths * self.down, widths * self.across)
        return np.asarray(
            ndimage.gaussian_filter(field, sigma, mode="nearest", truncate=3, axes=(-2, -1))
        )


def variances(
    shifts: np.ndarray,
    scatter: np.ndarray,
    accepted: np.ndarray,
    footprint: Footprint,
    left: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the random error in (2, y, x), and of the whole error. `left` comes from `denoise`."""
    known = accepted & (scatter > 0)
    own = np.where(known, scatter, 0) ** 2
    pooled = _typical(own, known, footprint, _POOLING)
    noise = _CALIBRATION**2 * np.where(known, (own + pooled) / 2, 4 * pooled)
    bias = _squared_bias(shifts, left**3 * noise, footprint)
    # The filter removes faint signal together with the noise, so its error falls more slowly.
    return left * noise, left**0.6 * noise + bias + _PEAK_LOCKING**2


def _squared_bias(shifts: np.ndarray, noise: np.ndarray, footprint: Footprint) -> np.ndarray:
    """Averaging over a window errs by half its variance times the flow's curvature."""
    bias = np.zeros_like(shifts)
    leak = 0.0  # the share of the noise that passes for curvature
    for axis, width in ((1, footprint.down), (2, footprint.across)):
        apart = max(round(1.75 * width), 1)
        if shifts.shape[axis] <= 2 * apart:
            continue
        line = np.moveaxis(shifts, axis, -1)
        second = line[..., 2 * apart :] - 2 * line[..., apart:-apart] + line[..., : -2 * apart]
        padded = np.pad(second, ((0, 0), (0, 0), (apart, apart)), mode="edge")
        factor = width**2 / (2 * apart**2)
        bias += factor * np.moveaxis(padded, -1, axis)
        shared = np.exp(-((apart / width) ** 2) / 4)  # correlation of the noise at that distance
        leak += 1.3 * factor**2 * (6 - 8 * shared + 2 * shared**4)
    squared = np.maximum(bias**2 - leak * noise, 0)
    return np.asarray(0.8 * squared + 0.35 * footprint.blur(squared, 2))


def denoise(
    shifts: np.ndarray, scatter: np.ndarray, accepted: np.ndarray, footprint: Footprint
) -> tuple[np.ndarray, np.ndarray]:
    """A Wiener filter in each band of scales and at each place; and the share of noise it leaves.

    A band is kept where it stands above the noise, so eddies survive and smooth flow is smoothed.
    """
    variance = np.mean(scatter**2, axis=0)
    known = accepted & (variance > 0)
    if not known.any():
        return shifts, np.ones_like(variance)
    typical = _typical(variance, known, footprint, _NOISE_REACH)
    trust = np.sqrt(
        np.clip(np.divide(typical, variance, np.zeros_like(typical), where=known), 0.1, 4)
    )
    *shares, coarse_share = _noise_shares(footprint)
    kept, left, finer = np.zeros_like(shifts), np.full_like(variance, coarse_share), shifts
    for width, share in zip(_BAND_WIDTHS, shares, strict=True):
        # Smoothing what the first smoothing missed leaves a smooth flow's curvature intact.
        total = footprint.blur(trust, width)
        coarser = footprint.blur(trust * shifts, width) / total
        coarser += footprint.blur(trust * (shifts - coarser), width) / total
        band = finer - coarser
        reach = 2 * max(width, _BAND_WIDTHS[1])
        energy = footprint.blur(trust**2 * np.mean(band**2, axis=0), reach)
        noise = _NOISE_MARGIN * share * typical * footprint.blur(trust**2, reach)
        gain = 1 - (noise / np.maximum(energy, noise)) ** 2
        kept += gain * band
        left += gain * share
        finer = coarser
    return kept + finer, left


def _typical(
    variance: np.ndarray, known: np.ndarray, footprint: Footprint, reach: float
) -> np.ndarray:
    """The local geometric mean, which a single bad window does not sway."""
    logs = np.log(np.where(known, np.maximum(variance, 1e-12), 1))
    overall = logs.sum() / max(known.sum(), 1)
    support = footprint.blur(known.astype(np.float32), reach)
    return np.asarray(
        np.exp((footprint.blur(logs, reach) + 1e-3 * overall) / (support + 1e-3)), np.float32
    )


@lru_cache
def _noise_shares(footprint: Footprint) -> tuple[float, ...]:
    """How the variance of white noise, averaged over windows, falls into the bands and the rest."""
    frequency = np.pi * (np.arange(128) + 0.5) / 128
    squared = np.add.outer((frequency * footprint.down) ** 2, (frequency * footprint.across) ** 2)
    passes = [1, *(1 - (1 - np.exp(-squared * width**2 / 2)) ** 2 for width in _BAND_WIDTHS), 0]
    bands = (np.subtract(finer, coarser) ** 2 for finer, coarser in pairwise(passes))
    return tuple(float(np.average(band, weights=np.exp(-squared))) for band in bands)
