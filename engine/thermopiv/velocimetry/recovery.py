"""Finding the flow again where the large windows lost it.

A window that holds two streams reports the more even one, and each later pass searches only near
that. So one pass is checked, and its lost windows are correlated again with other predictors:
first each shift that the pair shows elsewhere, then the field carried in from the trusted windows
around. A window keeps its highest peak. The constants were tuned on no-slip bodies, jets, shear
layers and vortices, with gradients of up to 1 px a px.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from thermopiv.backends.interface import Array, Operations, Taps, Validation
from thermopiv.backends.reference.vectors.search import moved
from thermopiv.backends.vectors import Field
from thermopiv.velocimetry.chance import in_line
from thermopiv.velocimetry.plan import FILL_REACH, Pass, PassAxis, Retries, banded

_REACH = 0.25  # of a window: how far from its predictor a shift is still found
_MOST_ROUNDS = 16
# In real recordings that had lost nothing, fewer windows than these were found by chance.
_FEWEST_FOUND = 3
_LEAST_FOUND_SHARE = 0.01
# Of the found windows. The best of many chance peaks is often trusted, and seldom in line.
_LEAST_IN_LINE = 0.04
_SMALL = 0.25  # a region's size, over the number of the pair's windows that are in line
_DIRECTION_BLUR = 3  # nodes

# The peaks of a pass with this predictor, in the chosen rows and columns of its grid.
Correlate = Callable[[Pass, Array | None, np.ndarray, np.ndarray], Array]


@lru_cache(maxsize=16)
def scales(step: Pass) -> np.ndarray:
    sides = step.rows.windows.size, step.columns.windows.size
    reach = _REACH * step.binning * min(sides)
    return np.array([np.prod(sides) ** 0.5, step.binning, reach], np.float32)


class Search:
    """For a batch, in which each pair takes its own course. The vectors stay with the back end.

    `checked` is what the checked pass gave, and `lost` how many blocks each pair lost in it.
    """

    def __init__(
        self,
        operations: Operations,
        correlate: Correlate,
        retries: Retries,
        validation: Validation,
        checked: Field,
        lost: np.ndarray,
    ) -> None:
        self._operations, self._correlate, self._validation = operations, correlate, validation
        self._step, self._afresh, self._scales = (
            retries.again,
            retries.afresh,
            scales(retries.again),
        )
        self._checked, self._lost, self._least = checked, lost, _enough(lost.astype(float))
        best, self._wanted = operations.begin_search(checked, self._scales)
        self._wanted_on_host = operations.to_host(self._wanted)
        self._keep(best)

    def shifts(self, first: Pass, first_peaks: Array) -> np.ndarray | None:
        """The checked shifts on the host, changed where windows were found. None if nowhere."""
        operations = self._operations
        self._guess(first, first_peaks)
        self._grow()
        pairs = np.flatnonzero(self._found >= _FEWEST_FOUND).tolist()
        regained = np.zeros(self._wanted.shape, bool)
        for pair in pairs:
            regained[pair] = self._regained(pair)
        if not regained.any():
            return None
        filled, _ = operations.fill(self._field, self._flags, self._carried(), FILL_REACH)
        return np.where(regained[:, None], *map(operations.to_host, (filled, self._checked.shifts)))

    def _regained(self, pair: int) -> np.ndarray:
        """The regions in which enough was found, and looks like a flow."""
        arrays = (self._field, self._checked.shifts, self._doubts)
        field, before, doubts = (self._operations.to_host(one[pair : pair + 1]) for one in arrays)
        wanted, trusted = self._wanted_on_host[pair] != 0, doubts[0] == 0
        regions, count = scipy.ndimage.label(wanted)
        found = wanted & trusted & moved(field, before)[0]
        lined = in_line(field[0], trusted, (2, 2))  # windows that do not overlap
        size, n_found, n_lined = (
            np.bincount(regions[chosen], minlength=count + 1)
            for chosen in (wanted, found, found & lined)
        )
        # Nothing is in line in a tight vortex, so the flow round a small region vouches for it.
        is_flow = (n_lined >= _LEAST_IN_LINE * n_found) | (size < _SMALL * lined.sum())
        return np.asarray((is_flow & (n_found >= _enough(size)))[regions])

    def _votes(self, larger: Pass, peaks: Array | None) -> Array:
        """Of another pass's windows that lie over a wanted one. It is run if it has no peaks."""
        down, across = (
            _over(self._step.rows, larger.rows),
            _over(self._step.columns, larger.columns),
        )
        over = down @ self._wanted_on_host.astype(np.float32) @ across.T > 0
        if peaks is None:
            peaks = self._correlate(
                larger, None, np.ones(len(down), bool), np.ones(len(across), bool)
            )
        chosen = self._operations.from_host(over.view(np.uint8))
        return self._operations.find_streams(peaks, chosen, scales(larger))

    def _guess(self, first: Pass, first_peaks: Array) -> None:
        """Try uniform predictors, but for those that growing will cover."""
        operations, state = self._operations, (self._doubts, self._wanted)
        votes = self._votes(first, first_peaks), self._afresh and self._votes(self._afresh, None)
        guesses = operations.choose_guesses(self._field, *state, *votes, self._scales)
        best, expected = self._best, self._carried()
        for number in np.flatnonzero(~np.isnan(operations.to_host(guesses)).all(axis=(0, 2))):
            uniform, counts, near = operations.aim_guess(
                expected, guesses, *state, int(number), self._scales
            )
            if (active := operations.to_host(counts) >= self._least).any():
                found = self._attempt(uniform, operations.to_host(near), active)
                _, flags = operations.validate(found, None, self._validation)
                best = self._higher(best, found, flags)
        if best is not self._best:
            self._keep(best)

    def _grow(self) -> None:
        """Carry the trusted vectors inwards, in turn from all sides and along the streaks."""
        operations = self._operations
        active, idle = (self._lost > 0) & (self._trusted > 0), np.zeros(len(self._lost), int)
        for number in range(_MOST_ROUNDS):
            if not active.any():
                return
            before, predictor = self._found, self._carried()
            angles, sheared = operations.find_shear(predictor, self._wanted, self._scales)
            if number % 2:
                angles = operations.resample(angles, *map(_direction_blur, angles.shape[2:]))
                predictor = operations.follow_streaks(
                    predictor, angles, self._best, sheared, self._doubts, self._wanted
                )
            found = self._attempt(predictor, self._wanted_on_host, active)
            self._keep(self._higher(self._best, found, None))
            idle = np.where(self._found < before + self._least, idle + 1, 0)
            active &= idle <= operations.to_host(sheared)  # shear earns a second idle round

    def _attempt(self, predictor: Array, chosen: np.ndarray, active: np.ndarray) -> Array:
        """Only in the rows and columns of an active pair's grid that hold a chosen window."""
        step, operations = self._step, self._operations
        lines = [chosen.any(axis=axis) & active[:, None] for axis in (2, 1)]
        down, across = needed = [own.any(axis=0) for own in lines]
        places = [np.where(own, n.cumsum() - 1, -1) for own, n in zip(lines, needed, strict=True)]
        found = self._correlate(step, predictor, down, across)
        assert step.columns.to_windows is not None
        averaged = operations.resample(predictor, step.rows.to_windows, step.columns.to_windows)
        uploaded = operations.from_host(np.hstack(places).astype(np.float32))
        return operations.correct_peaks(self._checked, found, averaged, uploaded, self._scales)

    def _higher(self, best: Array, found: Array, flags: Array | None) -> Array:
        return self._operations.keep_higher(
            self._checked, best, found, flags, self._doubts, self._scales
        )

    def _keep(self, best: Array) -> None:
        operations, self._best, self._filled = self._operations, best, None
        self._field, self._flags = operations.validate(best, None, self._validation)
        self._doubts, counts = operations.review_search(
            best, self._field, self._flags, self._checked.shifts, self._wanted, self._scales
        )
        self._found, self._trusted = operations.to_host(counts).T

    def _carried(self) -> Array:
        if self._filled is None:
            reach = max(self._doubts.shape[1:])
            self._filled, _ = self._operations.fill(self._field, self._doubts, None, reach)
        return self._filled


def _enough(windows: Any) -> Any:
    """How many of so many lost windows must be found, for that to be no accident."""
    return np.maximum(_FEWEST_FOUND, _LEAST_FOUND_SHARE * windows)


@lru_cache(maxsize=32)
def _over(axis: PassAxis, larger: PassAxis) -> np.ndarray:
    return np.asarray(np.abs(axis.centres - larger.centres[:, None]) <= larger.spacing, np.float32)


@lru_cache(maxsize=32)
def _direction_blur(count: int) -> Taps:
    """Mirrored at the edges."""
    offsets = np.arange(-4 * _DIRECTION_BLUR, 4 * _DIRECTION_BLUR + 1)
    sources = (np.arange(count)[:, None] + offsets) % (2 * count)
    weights = np.exp(-0.5 * (offsets / _DIRECTION_BLUR) ** 2)
    return banded(np.minimum(sources, 2 * count - 1 - sources), weights / weights.sum(), count)
