"""The first signs of a region that does not correlate; see velocimetry/chance.py."""

import numpy as np
import scipy

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Peak
from thermopiv.backends.vectors import CONFIRMED, IN_CORE, Field

# Unrelated frames, real and synthetic, had up to 57 % accepted, and under 30 % of those confirmed.
MOST_ACCEPTED = 0.65
MOST_CONFIRMED = 0.35
# The mean peak, with zero for a rejected vector. Strong shear can defeat the first pass alone.
MOST_MATCH = 0.38
CONFIRMING = 1.5  # px between the first pass's vector and the last's


def find_supported(
    shifts: np.ndarray, flags: np.ndarray, reach: tuple[int, int], tolerances: np.ndarray
) -> np.ndarray:
    if np.less_equal(flags.shape[1:], reach).all():
        return np.asarray(flags[:, None] == 0, np.float32)
    known = np.where(flags[:, None] == 0, shifts, np.nan)
    supported = np.zeros(known[:, :1].shape, bool)
    for axis, n, tolerance in zip((2, 3), reach, tolerances, strict=True):
        field, found = known.swapaxes(axis, 3), supported.swapaxes(axis, 3)
        agree = np.abs(field[..., n:] - field[..., :-n]).max(axis=1, keepdims=True) < tolerance
        found[..., n:] |= agree
        found[..., :-n] |= agree
    return supported.astype(np.float32)


def around(chosen: np.ndarray, reach: tuple[int, int]) -> np.ndarray:
    """How many are chosen in the region round each node of one pair."""
    size = 2 * np.array(reach) + 1
    share = scipy.ndimage.uniform_filter(chosen.astype(np.float32), size, mode="constant")
    return np.asarray(np.rint(share * size.prod()))


def least_core(flags: np.ndarray, reach: tuple[int, int]) -> float:
    """A smaller patch is left to the median test: good recordings have them in dim corners."""
    return float(min(np.prod(2 * np.array(reach) + 1) / 2, np.sum(flags != Flag.MASKED) / 4))


def suspect_chance(
    field: Field, expected: np.ndarray, supported: np.ndarray, reach: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    counts, marks = np.zeros(len(expected), np.float32), np.zeros_like(field.flags)
    for pair, (shifts, flags, peaks) in enumerate(zip(*field, strict=True)):
        accepted, unmasked, least = flags == 0, flags != Flag.MASKED, least_core(flags, reach)
        if np.count_nonzero(unmasked & ~accepted) <= (1 - MOST_ACCEPTED) * least:
            continue
        confirmed = accepted & (supported[pair, 0] != 0)
        confirmed &= np.abs(shifts - expected[pair]).max(axis=0) < CONFIRMING
        count, room = around(accepted, reach), around(unmasked, reach)
        core = unmasked & (count < MOST_ACCEPTED * room)
        core &= around(np.where(accepted, peaks[Peak.HEIGHT], 0), reach) < MOST_MATCH * room
        core &= around(confirmed, reach) < MOST_CONFIRMED * count
        marks[pair] = IN_CORE * core + CONFIRMED * confirmed
        counts[pair] = core.sum() if core.sum() >= least else 0
    return counts, marks
