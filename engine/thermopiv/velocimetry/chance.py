"""Regions in which the exposures do not correlate, and vectors were accepted by chance.

Each pass searches near the one before, so its chance peaks agree well enough for the median test:
a quarter of them pass it, and half with large particles. The first pass has no predictor. Its
chance peaks disagree, and a shift that wrapped round its window is not found again by later passes.
Shear can defeat the first pass, though. So vectors are also believed where they lie in line with
others a whole window away, as chance peaks seldom do.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Operations, Taps
from thermopiv.backends.reference.vectors.chance import around, least_core
from thermopiv.backends.vectors import CONFIRMED, IN_CORE, Field
from thermopiv.velocimetry.plan import Pass, PassAxis, banded

_AGREEING = 0.05  # px a px, between first-pass windows that do not overlap
# Of the accepted vectors. Unrelated frames had up to 12 % in line, and sparse flows over 25 %.
_MOST_IN_LINE = 0.18
_BEND = 1.0  # px: the largest second difference of three vectors that are in line
_LEAST_APART = 16  # px between those three; nearer ones share their predictor
_VOUCHING = 0.1  # share of the nodes within a window's distance
_WINDOWS_ACROSS = 3  # first windows along each side of a region
_DENSE = 0.85  # share of a patch that is accepted
_STREAM_PATCHES = 4  # the area of the smallest stream
_FEWEST_NODES = 15  # of the final grid, along each side


class Chance:
    """Holds tables only, so threads share it."""

    def __init__(self, first: Pass, final: Pass) -> None:
        axes = ((first.rows, final.rows), (first.columns, final.columns))
        reach, first_reach, windows = [], [], []
        for coarse, fine in axes:
            windows.append(window := first.binning * coarse.windows.size)
            reach.append(max(round(_WINDOWS_ACROSS * window / fine.spacing), _FEWEST_NODES) // 2)
            first_reach.append(max(round(window / coarse.spacing), 1))
        self._reach, self._first_reach = (reach[0], reach[1]), (first_reach[0], first_reach[1])
        self._tolerances = (_AGREEING * np.array(windows)).astype(np.float32)
        self._linear, self._nearest = zip(*(_carried(*both) for both in axes), strict=True)
        # Two final windows along each side.
        self._patch = [max(round(2 * a.windows.size / a.spacing) - 1, 3) for _, a in axes]
        self._apart = [round(max(a.windows.size, _LEAST_APART) / a.spacing) for _, a in axes]

    def __call__(self, operations: Operations, field: Field, first: Field) -> np.ndarray | None:
        """True at the nodes that are not to be believed, on the host. None if there are none.

        Only the vectors of a pair that the back end suspects come to the host.
        """
        supported = operations.find_supported(
            first.shifts, first.flags, self._first_reach, self._tolerances
        )
        supported = operations.resample(supported, *self._nearest)
        expected = operations.resample(first.shifts, *self._linear)
        counts, marks = operations.suspect_chance(field, expected, supported, self._reach)
        if not (pairs := np.flatnonzero(operations.to_host(counts)).tolist()):
            return None
        lost = np.zeros(marks.shape, bool)
        for pair in pairs:
            own = (array[pair : pair + 1] for array in (field.shifts, field.flags, marks))
            lost[pair] = self._judge(*(operations.to_host(array)[0] for array in own))
        return lost if lost.any() else None

    def _judge(self, shifts: np.ndarray, flags: np.ndarray, marks: np.ndarray) -> np.ndarray:
        accepted, unmasked = flags == 0, flags != Flag.MASKED
        core, confirmed = marks & IN_CORE != 0, marks & CONFIRMED != 0
        lined = in_line(shifts, accepted, self._apart)
        core &= around(lined, self._reach) < _MOST_IN_LINE * around(accepted, self._reach)
        if np.count_nonzero(core) < least_core(flags, self._reach):
            return np.zeros_like(core)
        # Vectors in line also vouch for their neighbours, unless they are too few to be real.
        nearby = [2 * n + 1 for n in self._apart]
        several = scipy.ndimage.uniform_filter(lined.astype(np.float32), nearby) > _VOUCHING
        confirmed |= accepted & several
        rim = (
            scipy.ndimage.maximum_filter(core, [2 * n + 1 for n in self._reach])
            & unmasked
            & ~confirmed
        )
        return np.asarray((core | rim) & ~self._streams(accepted))

    def _streams(self, accepted: np.ndarray) -> np.ndarray:
        """Large patches in which nearly all is accepted, as in a channel that is not masked."""
        dense = scipy.ndimage.uniform_filter(accepted.astype(np.float32), self._patch) > _DENSE
        patches, _ = scipy.ndimage.label(dense, np.ones((3, 3)))
        large = np.bincount(patches.ravel()) >= _STREAM_PATCHES * np.prod(self._patch)
        return np.asarray(scipy.ndimage.maximum_filter(dense & large[patches], self._patch))


def in_line(shifts: np.ndarray, known: np.ndarray, apart: Sequence[int]) -> np.ndarray:
    """Known vectors that are the mean of two others, so many rows and columns to either side.

    No even shear upsets that, and neither does a jet, along its length.
    """
    (down, across), (rows, columns) = apart, known.shape
    shifts = np.where(known, shifts, np.nan)
    padded = np.pad(shifts, ((0, 0), (down, down), (across, across)), constant_values=np.nan)
    found = np.zeros((rows, columns), bool)
    for j, i in ((0, across), (down, 0), (down, across), (down, -across)):
        ahead = padded[:, down + j :, across + i :][:, :rows, :columns]
        behind = padded[:, down - j :, across - i :][:, :rows, :columns]
        found |= np.abs(ahead + behind - 2 * shifts).max(axis=0) < _BEND
    return found


@lru_cache(maxsize=32)
def _carried(coarse: PassAxis, fine: PassAxis) -> tuple[Taps, Taps]:
    """From the first grid to the final one: linearly, and from the nearest node."""
    count = len(coarse.centres)
    places = np.interp(fine.centres, coarse.centres, np.arange(count))[:, None]
    near = places.astype(int) + np.arange(2)
    linear = banded(near, 1 - np.abs(places - near), count)
    return linear, banded((places + 0.5).astype(int), np.ones(1), count)
