"""Each vector's error, and a filter that removes the part of it that is noise.

Both work on the vector grid, from the scatter that the back end measured.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from thermopiv.backends.interface import Array, Operations, Taps
from thermopiv.backends.vectors import Field
from thermopiv.velocimetry.plan import Pass, PassAxis, banded

# The widths of the blurs, in standard deviations of a window's weight.
_POOLING = 1.5  # of the scatter
_BIAS_REACH = 2.0
_BAND_WIDTHS = (1.4, 2.3, 3.7, 6.2, 10.0)
_NOISE_REACH = 7.0


def variances(
    operations: Operations, step: Pass, field: Field, scatter: Array, left: Array | None
) -> Array:
    """Of the whole error in u and v, and then of its noise. `left` comes from `denoise`."""
    logs = operations.log_scatter(scatter, field.flags, False)
    logs = operations.resample(logs, *_blur(step, _POOLING))
    noise, bias = operations.estimate_noise(
        scatter, field.flags, logs, field.shifts, left, *_curvature(step)
    )
    blurred = operations.resample(bias, *_blur(step, _BIAS_REACH))
    return operations.add_bias(noise, bias, blurred, left)


def denoise(
    operations: Operations, step: Pass, field: Field, scatter: Array
) -> tuple[Array, Array]:
    """A Wiener filter in each band of scales and at each place; and the share of noise it leaves.

    A band is kept where it stands above the noise, so eddies survive and smooth flow is smoothed.
    """

    def blur(planes: Array, width: float) -> Array:
        return operations.resample(planes, *_blur(step, width))

    logs = blur(operations.log_scatter(scatter, field.flags, True), _NOISE_REACH)
    weighted, typical = operations.trust_shifts(scatter, field.flags, logs, field.shifts)
    shifts, finer, left = field.shifts, field.shifts, None
    for width, shares in zip(_BAND_WIDTHS, _noise_shares(step), strict=True):
        # Smoothing what the first smoothing missed leaves a smooth flow's curvature intact.
        blurred = blur(weighted, width)
        missed = blur(operations.find_missed(weighted, blurred), width)
        coarser, energy = operations.split_band(weighted, blurred, missed, finer)
        energy = blur(energy, 2 * max(width, _BAND_WIDTHS[1]))
        shifts, left = operations.keep_band(shifts, finer, coarser, energy, left, typical, shares)
        finer = coarser
    return shifts, left


def _footprint(axis: PassAxis) -> float:
    """The standard deviation of a window's weight, in grid steps."""
    offsets = np.arange(axis.windows.size) - (axis.windows.size - 1) / 2
    return float(np.sqrt(np.average(offsets**2, weights=axis.windows.taper**2))) / axis.spacing


@lru_cache
def _blur(step: Pass, width: float) -> tuple[Taps, Taps]:
    def along(axis: PassAxis) -> Taps:
        sigma, count = width * _footprint(axis), len(axis.centres)
        offsets = np.arange(-int(3 * sigma + 0.5), int(3 * sigma + 0.5) + 1)
        weights = np.exp(-0.5 * (offsets / sigma) ** 2)
        return banded(np.arange(count)[:, None] + offsets, weights / weights.sum(), count)

    return along(step.rows), along(step.columns)


@lru_cache(maxsize=16)
def _curvature(step: Pass) -> tuple[tuple[int, int], np.ndarray]:
    """Averaging over a window errs by half its variance times the flow's curvature."""
    widths = np.array([_footprint(step.rows), _footprint(step.columns)])
    apart = np.maximum(np.rint(1.75 * widths), 1).astype(int)
    fits = 2 * apart < (len(step.rows.centres), len(step.columns.centres))
    factors = fits * widths**2 / (2 * apart**2)
    shared = np.exp(-((apart / widths) ** 2) / 4)  # correlation of the noise at that distance
    # The share of the noise that passes for curvature.
    leak = np.sum(1.3 * factors**2 * (6 - 8 * shared + 2 * shared**4))
    return (int(apart[0]), int(apart[1])), np.array([*factors, leak], np.float32)


@lru_cache(maxsize=16)
def _noise_shares(step: Pass) -> list[np.ndarray]:
    """Of the variance of white noise, averaged over windows: each band's, and that below them."""
    frequency = np.pi * (np.arange(128) + 0.5) / 128
    squared = np.add.outer(*((frequency * _footprint(a)) ** 2 for a in (step.rows, step.columns)))
    passes = [1, *(1 - (1 - np.exp(-squared * width**2 / 2)) ** 2 for width in _BAND_WIDTHS), 0]
    bands = (np.subtract(finer, coarser) ** 2 for finer, coarser in pairwise(passes))
    *shares, rest = (np.average(band, weights=np.exp(-squared)) for band in bands)
    return [np.array([share, rest], np.float32) for share in shares]
