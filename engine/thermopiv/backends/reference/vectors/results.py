"""Which of a refined field's vectors the images support, and what the user is given."""

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Peak
from thermopiv.backends.vectors import Field

# Agreement is the coherence of each particle's surroundings, averaged near a vector or widely.
# Fitted to unrelated frames it reaches 0.4, as in weak recordings, but only by a ragged field. So
# the fit's own sigma, in px, is held against it. These flag unrelated patches of 100 px, and keep
# the weak parts of real jets in which the fit is as good as 32 px windows.
MEASURED_SIGMA, BRIDGED_SIGMA = 1.3, 2.2  # times the wide agreement
LEAST_NEAR = 0.15
BEYOND_CHANCE = 0.7  # a wide agreement that overrules the verdict on the robust passes
# Blurs carry good agreement into a hole. Its rim is where the near one falls well below the best
# wide one within reach: from 1 to 0.75, and further from a weaker one, which scatters more.
RIM_OF_PERFECT, RIM_SLOPE = 0.75, 1.6
LEAST_USABLE = 0.3  # share of the pixels nearby; less within about 2 px of a mask
# The weights take all mismatch for noise, though a particle that only fades pulls no vector aside.
# So the variances are scaled by how much the score really scatters. The factor makes one sigma hold
# 68 % of the errors in synthetic turbulence; the power of that scatter, fitted too, came out as 1.
CALIBRATION = 1.75
PEAK_LOCKING = 0.003  # px


def judge_fit(
    near: np.ndarray,
    wide: np.ndarray,
    variances: np.ndarray,
    masked: np.ndarray,
    by_chance: np.ndarray | None,
    reach: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spline has a value everywhere. Only where the exposures agree was it measured."""
    usable, scatter = near[:, 1], wide[:, 2:3] / (wide[:, 3:] + 1e-6)
    near, wide = (part[:, 0] / np.maximum(part[:, 1], 1e-6) for part in (near, wide))
    sigma = np.sqrt((variances[:, 0] + variances[:, 1]) / 2)
    chance = (
        (False if by_chance is None else by_chance != 0) & (wide < BEYOND_CHANCE) & (masked == 0)
    )
    best = wide
    for axis, (half, whole) in ((1, reach[:2]), (2, reach[2:])):  # it is smooth, so five will do
        places = np.arange(best.shape[axis]) + np.array([-whole, -half, 0, half, whole])[:, None]
        best = best.take(places, axis, mode="clip").max(axis)
    rim = np.maximum(RIM_OF_PERFECT - RIM_SLOPE * (1 - best), LEAST_NEAR)
    flags = np.zeros(wide.shape, np.uint8)
    bridged = (sigma > MEASURED_SIGMA * wide) | (near < rim) | (usable < LEAST_USABLE)
    flags[bridged] = Flag.NO_SIGNAL | Flag.REPLACED
    flags[chance | ~(sigma < BRIDGED_SIGMA * wide)] = Flag.NO_SIGNAL
    flags[np.broadcast_to(masked != 0, flags.shape)] = Flag.MASKED
    errors = CALIBRATION * scatter * variances
    errors[:, :2] += PEAK_LOCKING**2
    return flags, errors, chance.sum(axis=(1, 2)).astype(np.float32)


def count_far(shifts: np.ndarray, flags: np.ndarray, limits: np.ndarray) -> np.ndarray:
    far = (flags == 0) & (np.abs(shifts) > limits[:, None, None]).any(axis=1)
    return np.asarray(np.stack([far, flags == 0], axis=1).sum(axis=(2, 3)), np.float32)


def finish_vectors(
    field: Field, variances: np.ndarray | None, speed: np.ndarray, upward: bool
) -> tuple[np.ndarray, np.ndarray]:
    shifts, flags, peaks = field
    sign, own = -1 if upward else 1, flags[:, None]
    factor = np.where((own == 0) | (own & np.uint8(Flag.REPLACED) != 0), speed, np.nan)
    heights = np.where(own == np.uint8(Flag.MASKED), np.nan, peaks[:, [Peak.HEIGHT, Peak.RATIO]])
    parts = [factor * shifts[:, :1], sign * factor * shifts[:, 1:], heights]
    if variances is not None:
        parts += [factor * np.sqrt(variances[:, :2]), factor**2 * variances[:, 2:]]
    return np.concatenate(parts, axis=1)[:, :, ::sign], flags[:, ::sign]
