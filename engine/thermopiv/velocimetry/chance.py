"""Regions in which the exposures do not correlate, and vectors were accepted by chance.

Each pass searches near the one before, so its chance peaks agree well enough for the median test:
a quarter of them pass it, and half with large particles. The first pass has no predictor. Its
chance peaks disagree, and a shift that wrapped round its window is not found again by later passes.
Shear can defeat the first pass, though. So vectors are also believed where they lie in line with
others a whole window away, as chance peaks seldom do.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from thermopiv.backends.flags import Flag
from thermopiv.velocimetry.plan import Pass, PassAxis

# Unrelated frames, real and synthetic, had up to 57 % accepted, and under 30 % of those confirmed.
_MOST_ACCEPTED = 0.65
_MOST_CONFIRMED = 0.35
# The mean peak, with zero for a rejected vector. Strong shear can defeat the first pass alone.
_MOST_MATCH = 0.38
_CONFIRMING = 1.5  # px between the first pass's vector and the last's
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
        self._size, self._reach, self._tolerance, places = [], [], [], []
        for coarse, fine in axes:
            window = first.binning * coarse.windows.size
            nodes = max(round(_WINDOWS_ACROSS * window / fine.spacing), _FEWEST_NODES)
            self._size.append(nodes | 1)
            self._reach.append(max(round(window / coarse.spacing), 1))
            self._tolerance.append(_AGREEING * window)
            places.append(_place(fine, coarse))
        # Two final windows along each side.
        self._patch = [max(round(2 * a.windows.size / a.spacing) - 1, 3) for _, a in axes]
        self._apart = [round(max(a.windows.size, _LEAST_APART) / a.spacing) for _, a in axes]
        self._places = places  # of the final grid's rows and columns, on the first grid

    def __call__(
        self,
        shifts: np.ndarray,
        flags: np.ndarray,
        peaks: np.ndarray,
        first_shifts: np.ndarray,
        first_flags: np.ndarray,
    ) -> np.ndarray | None:
        """True at one pair's nodes that are not to be believed. None if there are none."""
        accepted, unmasked = flags == 0, flags != Flag.MASKED
        nodes = np.count_nonzero(unmasked)
        # A smaller patch is left to the median test: good recordings have them in dim corners.
        least = min(np.prod(self._size) / 2, nodes / 4)
        if nodes - np.count_nonzero(accepted) <= (1 - _MOST_ACCEPTED) * least:
            return None
        count = self._around(accepted)
        room = self._around(unmasked)
        poor = count < _MOST_ACCEPTED * room
        poor &= self._around(np.where(accepted, peaks, 0)) < _MOST_MATCH * room
        if np.count_nonzero(poor) < least:
            return None
        expected = [self._on_final_grid(part, order=1) for part in first_shifts]
        confirmed = accepted & (np.abs(shifts - expected).max(axis=0) < _CONFIRMING)
        confirmed &= self._on_final_grid(self._supported(first_shifts, first_flags), order=0)
        core = unmasked & poor & (self._around(confirmed) < _MOST_CONFIRMED * count)
        if np.count_nonzero(core) < least:
            return None
        lined = in_line(shifts, accepted, self._apart)
        core &= self._around(lined) < _MOST_IN_LINE * count
        if np.count_nonzero(core) < least:
            return None
        # Vectors in line also vouch for their neighbours, unless they are too few to be real.
        nearby = [2 * n + 1 for n in self._apart]
        several = ndimage.uniform_filter(lined.astype(np.float32), nearby) > _VOUCHING
        confirmed |= accepted & several
        rim = ndimage.maximum_filter(core, self._size) & unmasked & ~confirmed
        return np.asarray((core | rim) & ~self._streams(accepted))

    def _streams(self, accepted: np.ndarray) -> np.ndarray:
        """Large patches in which nearly all is accepted, as in a channel that is not masked."""
        dense = ndimage.uniform_filter(accepted.astype(np.float32), self._patch) > _DENSE
        patches, _ = ndimage.label(dense, np.ones((3, 3)))
        large = np.bincount(patches.ravel()) >= _STREAM_PATCHES * np.prod(self._patch)
        return np.asarray(ndimage.maximum_filter(dense & large[patches], self._patch))

    def _around(self, chosen: np.ndarray) -> np.ndarray:
        """How many are chosen in the region round each node."""
        share = ndimage.uniform_filter(chosen.astype(np.float32), self._size, mode="constant")
        return np.asarray(np.rint(share * np.prod(self._size)))

    def _on_final_grid(self, values: np.ndarray, order: int) -> np.ndarray:
        places = np.meshgrid(*self._places, indexing="ij")
        return np.asarray(ndimage.map_coordinates(values, places, order=order, mode="nearest"))

    def _supported(self, shifts: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """First-pass vectors that agree with one from other particles, given room for one."""
        if all(size <= reach for size, reach in zip(flags.shape, self._reach, strict=True)):
            return np.asarray(flags == 0)
        known = np.where(flags == 0, shifts, np.nan)
        supported = np.zeros(flags.shape, bool)
        views = ((known, supported), (known.swapaxes(1, 2), supported.T))
        for (field, found), n, tolerance in zip(views, self._reach, self._tolerance, strict=True):
            agree = np.abs(field[:, n:] - field[:, :-n]).max(axis=0) < tolerance
            found[n:] |= agree
            found[:-n] |= agree
        return supported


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


def _place(fine: PassAxis, coarse: PassAxis) -> np.ndarray:
    return np.asarray(np.interp(fine.centres, coarse.centres, np.arange(len(coarse.centres))))
