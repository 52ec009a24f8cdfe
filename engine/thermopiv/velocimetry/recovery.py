"""Finding the flow again where the large windows lost it.

A window that holds two streams reports the more even one, and each later pass searches only near
that. So one pass is checked, and its lost windows are correlated again with other predictors:
first each shift that the pair shows elsewhere, then the field carried in from the trusted windows
around. A window keeps its highest peak. The constants were tuned on no-slip bodies, jets, shear
layers and vortices, with gradients of up to 1 px a px.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Operations, Peak, Validation
from thermopiv.velocimetry.chance import in_line
from thermopiv.velocimetry.plan import FILL_REACH, Pass, Retries

# Nine in ten wrong peaks fall short of these, and most right ones pass.
_TRUSTED_RATIO = 1.75
_TRUSTED_SIGNIFICANCE = 5.0
_REACH = 0.25  # of a window: how far from its predictor a shift is still found
_SAME = 2.0  # px: shifts that differ by less are one and the same peak
_MOST_GUESSES = 6
_FEWEST_VOTES = 3  # for a guess
_MOST_ROUNDS = 16
# In real recordings that had lost nothing, fewer windows than these were found by chance.
_FEWEST_FOUND = 3
_LEAST_FOUND_SHARE = 0.01
# Of the found windows. The best of many chance peaks is often trusted, and seldom in line.
_LEAST_IN_LINE = 0.04
_SMALL = 0.25  # a region's size, over the number of the pair's windows that are in line
# Glare and a sensor's stripes match anywhere along themselves. So a guess must beat the pass's peak
# clearly, and so must anything else if that peak is high.
_CLEARLY = 1.3
_HIGH_PEAK = 0.6
_DIRECTION_BLUR = 3.0  # nodes
_ALONG = np.arange(-8, 9, 2)[:, None]  # nodes up and down a streak

# One pair's peaks, from a pass and its predictor. Only the chosen windows are needed.
Correlate = Callable[[Pass, np.ndarray | None, np.ndarray], np.ndarray]


def lost(step: Pass, flags: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The first node of each 2 x 2 block of windows that have texture, and no trusted peak."""
    doubtful = ~_trusted(step, flags, peaks) & ~np.isnan(peaks[:, Peak.HEIGHT])
    pairs = doubtful[:, 1:] & doubtful[:, :-1]
    return np.asarray(pairs[:, :, 1:] & pairs[:, :, :-1])


class Search:
    """For one pair, as a batch of one. Its vectors are on the host; only `correlate` sees images.

    `field` is what the checked pass gave.
    """

    def __init__(
        self,
        operations: Operations,
        correlate: Correlate,
        retries: Retries,
        validation: Validation,
        field: Sequence[np.ndarray],
    ) -> None:
        self._operations, self._correlate = operations, correlate
        step, self._afresh = retries.again, retries.afresh
        self._step, self._validation = step, validation
        self._shifts, flags, peaks = field
        self._reach = _REACH * step.binning * min(step.rows.windows.size, step.columns.windows.size)
        blocks = np.pad(lost(step, flags, peaks)[0], (0, 1))
        self._wanted = ndimage.maximum_filter(blocks, 4)  # each block, and the ring round it
        self._least = _enough(np.count_nonzero(blocks))
        self._heights = peaks[:, Peak.HEIGHT]
        # From here on, peaks hold the whole shift and not a correction.
        accepted = np.where((flags == 0)[:, None], peaks, np.nan)
        accepted[:, : Peak.SECOND_U] = self._shifts / step.binning
        accepted[:, Peak.SECOND_U : Peak.HEIGHT] = np.nan
        accepted[:, Peak.SIGNIFICANCE] = _significance(step, accepted)
        self._keep(accepted)

    def shifts(self, first: Pass, first_peaks: np.ndarray) -> np.ndarray:
        """The field's shifts, changed only in regions where windows were found."""
        votes = [self._field[0][:, self._trusted[0] & self._wanted]]
        votes.append(_streams(first, np.where(self._over_wanted(first), first_peaks, np.nan)))
        if afresh := self._afresh:
            over = self._over_wanted(afresh)
            peaks = self._correlate(afresh, None, over)[0]
            votes.append(_streams(afresh, np.where(over, peaks, np.nan)))
        self._guess(np.hstack(votes))
        if self._trusted.any():
            self._grow()
        regained = self._regained()
        if not regained.any():
            return self._shifts
        filled = self._fill(self._flags, self._carried(), FILL_REACH)
        return np.where(regained, filled, self._shifts)

    def _over_wanted(self, larger: Pass) -> np.ndarray:
        """Which of another pass's windows lie over a wanted one."""
        axes = (self._step.rows, larger.rows), (self._step.columns, larger.columns)
        down, across = (np.abs(a.centres - b.centres[:, None]) <= b.spacing for a, b in axes)
        return np.asarray(down @ self._wanted @ across.T)

    def _regained(self) -> np.ndarray:
        """The regions in which enough was found, and looks like a flow."""
        regions, count = ndimage.label(self._wanted)
        found = self._found()
        lined = in_line(self._field[0], self._trusted[0], (2, 2))  # windows that do not overlap
        size, n_found, n_lined = (
            np.bincount(regions[chosen], minlength=count + 1)
            for chosen in (self._wanted, found, found & lined)
        )
        # Nothing is in line in a tight vortex, so the flow round a small region vouches for it.
        is_flow = (n_lined >= _LEAST_IN_LINE * n_found) | (size < _SMALL * lined.sum())
        return np.asarray((is_flow & (n_found >= _enough(size)))[regions])

    def _found(self) -> np.ndarray:
        """The trusted windows whose shift is not what the pass gave."""
        return np.asarray(self._trusted & self._moved(self._field))[0] & self._wanted

    def _guess(self, votes: np.ndarray) -> None:
        """Try uniform predictors, but for those that growing will cover."""
        best, expected = self._best, self._carried()
        for guess in _commonest(votes, self._reach):
            uniform = np.ones_like(expected) * guess[:, None, None]
            is_far = np.abs(uniform - expected).max(axis=1) > self._reach
            chosen = (is_far & ~self._trusted)[0] & self._wanted
            if chosen.sum() >= self._least:
                found = self._attempt(uniform, self._wanted & ndimage.maximum_filter(chosen, 3))
                is_new = _trusted(self._step, self._validate(found)[1], found)
                is_new &= ~self._trusted & ~self._ties(found)
                best = _higher(best, np.where(is_new[:, None], found, np.nan))
        self._keep(best)

    def _grow(self) -> None:
        """Carry the trusted vectors inwards, in turn from all sides and along the streaks."""
        idle = 0
        for number in range(_MOST_ROUNDS):
            before, predictor = self._found().sum(), self._carried()
            is_sheared = np.ptp(predictor[0][:, self._wanted], axis=1).max() > self._reach
            if is_sheared and number % 2:
                heights = np.where(self._trusted, self._best[:, Peak.HEIGHT], 0)
                _along_streaks(predictor[0], heights[0], self._wanted)
            self._keep(_higher(self._best, self._attempt(predictor, self._wanted)))
            idle = idle + 1 if self._found().sum() < before + self._least else 0
            if idle >= (2 if is_sheared else 1):
                return

    def _attempt(self, predictor: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        step, operations = self._step, self._operations
        peaks = self._correlate(step, predictor, chosen)
        assert step.columns.to_windows is not None
        taps = step.rows.to_windows, step.columns.to_windows
        averaged = operations.to_host(operations.resample(operations.from_host(predictor), *taps))
        peaks[:, : Peak.HEIGHT] += np.tile(averaged / step.binning, (1, 2, 1, 1))
        peaks[:, Peak.SIGNIFICANCE] = _significance(step, peaks)
        is_tie = self._ties(peaks) & (self._heights > _HIGH_PEAK)
        return np.where(is_tie[:, None], np.nan, peaks)

    def _ties(self, peaks: np.ndarray) -> np.ndarray:
        """Other peaks than the pass gave, that are not clearly higher."""
        is_low = peaks[:, Peak.HEIGHT] < _CLEARLY * self._heights
        return np.asarray(is_low & self._moved(self._step.binning * peaks[:, : Peak.SECOND_U]))

    def _moved(self, shifts: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(shifts - self._shifts).max(axis=1) > _SAME)

    def _keep(self, peaks: np.ndarray) -> None:
        self._best = peaks
        self._field, self._flags = self._validate(peaks)
        self._trusted = _trusted(self._step, self._flags, peaks)

    def _validate(self, peaks: np.ndarray) -> list[np.ndarray]:
        operations = self._operations
        outputs = operations.validate(operations.from_host(peaks), None, self._validation)
        return [operations.to_host(output) for output in outputs]

    def _carried(self) -> np.ndarray:
        flags = np.where(self._trusted, 0, Flag.OUTLIER).astype(np.uint8)
        return self._fill(flags, None, max(flags.shape))

    def _fill(self, flags: np.ndarray, predicted: np.ndarray | None, reach: int) -> np.ndarray:
        operations = self._operations
        field, known = operations.from_host(self._field), operations.from_host(flags)
        fallback = None if predicted is None else operations.from_host(predicted)
        return operations.to_host(operations.fill(field, known, fallback, reach)[0])


def _enough(windows: Any) -> Any:
    """How many of so many lost windows must be found, for that to be no accident."""
    return np.maximum(_FEWEST_FOUND, _LEAST_FOUND_SHARE * windows)


def _significance(step: Pass, peaks: np.ndarray) -> np.ndarray:
    """Not the peaks' own, which is capped in faint windows: most of a binned image is faint."""
    area = step.rows.windows.size * step.columns.windows.size
    return np.asarray(peaks[:, Peak.HEIGHT] * area**0.5)


def _trusted(step: Pass, flags: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    is_high = _significance(step, peaks) >= _TRUSTED_SIGNIFICANCE
    return np.asarray((flags == 0) & is_high & (peaks[:, Peak.RATIO] >= _TRUSTED_RATIO))


def _higher(best: np.ndarray, found: np.ndarray) -> np.ndarray:
    is_higher = found[:, Peak.HEIGHT] > np.fmax(best[:, Peak.HEIGHT], 0)
    return np.where(is_higher[:, None], found, best)


def _streams(first: Pass, peaks: np.ndarray) -> np.ndarray:
    """A first pass's peaks that a neighbouring window shares, as (2, n).

    It searches widely, and its second peaks show the streams that it passed over.
    """
    height = _significance(first, peaks[None])[0]
    is_high = np.array([height, height / peaks[Peak.RATIO]]) >= _TRUSTED_SIGNIFICANCE
    both = first.binning * peaks[: Peak.HEIGHT].reshape(2, 2, *height.shape).swapaxes(0, 1)
    both = np.where(is_high, both, np.nan)
    shared = []
    for grid in (both, both.swapaxes(2, 3)):
        here, beyond = grid[..., :-1], grid[..., 1:]
        apart = np.abs(here[:, :, None] - beyond[:, None]).max(axis=0)
        shared.append(here[:, (apart < _SAME).any(axis=1)])
    return np.hstack(shared)


def _commonest(votes: np.ndarray, reach: float) -> Iterator[np.ndarray]:
    """The shifts that most of (2, n) share, each out of reach of those before it."""
    for _ in range(_MOST_GUESSES):
        cells = np.rint(2 / reach * (votes[0] + 1j * votes[1]))
        _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
        if counts.max(initial=0) < _FEWEST_VOTES:
            return
        guess = votes[:, cell == counts.argmax()].mean(axis=1)
        yield guess
        votes = votes[:, np.abs(votes - guess[:, None]).max(axis=0) > reach]


def _along_streaks(shifts: np.ndarray, heights: np.ndarray, chosen: np.ndarray) -> None:
    """Averages the chosen shifts in place, along the line on which the field changes least.

    That carries a thin jet across a gap, which a fill from all sides would close.
    """
    down, across = np.gradient(shifts, axis=(1, 2))
    # Squaring doubles a gradient's angle, so the two flanks of a jet add up.
    doubled = ndimage.gaussian_filter(np.sum((across + 1j * down) ** 2, axis=0), _DIRECTION_BLUR)
    angle, (rows, columns) = np.angle(doubled[chosen]) / 2, np.nonzero(chosen)
    line = [rows + _ALONG * np.cos(angle), columns - _ALONG * np.sin(angle)]
    # The highest peaks count most. With none on its line, a node keeps its own shift.
    weights = ndimage.map_coordinates(heights, line, order=1) ** 4 + 1e-9 * (_ALONG == 0)
    for part in shifts:
        part[chosen] = np.average(ndimage.map_coordinates(part, line, order=1), 0, weights)
