"""Each frame against the first, by the spline refinement.

The increments say roughly where the material went. The frame is drawn back along a sketch of
that, so the fit sees two like images under one mask, however far the specimen has stretched or
turned. The sketch is as smooth as can be, since the fit would not take its noise out again.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from thermopiv.backends.interface import Peak
from thermopiv.backends.refinement import CELL, MARGIN
from thermopiv.extensometry import gauge
from thermopiv.extensometry.flags import Flag
from thermopiv.extensometry.increments import LEAST_PEAK, Increments, resampled
from thermopiv.extensometry.sketch import sketch
from thermopiv.extensometry.spline import Spline
from thermopiv.velocimetry.refinement import Refinement

_FIRST_KNOT = CELL * (0.5 - MARGIN) - 0.5
_MIDPOINT_ITERATIONS = 3
_CRACK_SLOPE = 0.02  # a step of a sixth of a pixel between two points; less adds little noise
_RIPPLE, _RIPPLE_REACH = 0.4, 32  # of a crack's step, and binned px: not cracks of their own
_CRACK, _BESIDE_A_CRACK = 8, 16  # binned px from its flanks: left out, and kept from the first fit


@dataclass(frozen=True)
class Fit:
    """In px of the full image, and NaN where the frame does not match the first."""

    displacement: np.ndarray  # (y, x, 2)
    gradient: np.ndarray  # (y, x, 2, 2): F
    gauge: np.ndarray  # (y, x, 3): of the strains xx, yy and xy


class Direct:
    """Holds the first frame. `mask` is true where that shows no specimen."""

    def __init__(self, grid: Increments, first: np.ndarray, mask: np.ndarray | None) -> None:
        self._backend, self._pattern = grid.backend, grid.pattern
        # The mask goes in before the blur, which widens it by all that the backdrop would reach.
        self._first = grid.pattern.spots(first if mask is None else np.where(mask, np.nan, first))
        passes = grid.passes.replace(windows=grid.passes.windows[-1:] * 2)
        self._window = min(passes.windows[-1])
        self._work = Refinement(passes, self._first.shape, None, None, solid=True)
        self._x, self._y = self._work.final.columns.centres, self._work.final.rows.centres
        self._nearest = np.ix_(*map(_nearest, self._first.shape, (self._y, self._x)))

    def __call__(
        self, frame: np.ndarray, tracked: np.ndarray, flags: np.ndarray, workers: int = 1
    ) -> Fit:
        """`tracked` (2, y, x) and `flags` are the sum of the increments up to this frame."""
        spots, binning = self._pattern.spots(frame), self._pattern.binning
        tracked, lost = tracked / binning, flags == Flag.LOST_CORRELATION
        found, cracks = self._measure(spots, tracked, lost, workers)
        # A crack loosens the fit far round it, so the rest is fitted again with the crack left out.
        apart = np.where(self._widened(cracks, _BESIDE_A_CRACK), np.nan, tracked)
        if cracks.any() and np.isfinite(apart).any():
            again, _ = self._measure(spots, apart, lost | self._widened(cracks, _CRACK), workers)
            found = np.where(np.isnan(again), found, again)
        shifts, gradient, sizes = np.split(found.astype(np.float32), (2, 6), axis=-1)
        return Fit(binning * shifts, gradient.reshape(*flags.shape, 2, 2), binning * sizes)

    def _widened(self, points: np.ndarray, reach: float) -> np.ndarray:
        size = [2 * round(reach / (at[1] - at[0])) + 1 for at in (self._y, self._x)]
        return np.asarray(ndimage.maximum_filter(points, size))

    def _measure(
        self, spots: np.ndarray, tracked: np.ndarray, hidden: np.ndarray, workers: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parts of a `Fit` side by side, in binned px, and the points that flank a crack."""
        rough, length, torn = sketch(self._x, self._y, tracked, spots.shape)
        pair = np.array([self._first, resampled(spots, rough.at_pixels(spots.shape))], np.float32)
        pair[:, np.isnan(pair).any(axis=0) | torn | hidden[self._nearest]] = np.nan
        rest, sizes, good = self._fit(pair, workers)

        middle = points = np.array(np.meshgrid(self._x, self._y))
        for _ in range(_MIDPOINT_ITERATIONS):  # the rest belongs to the midpoint of its path
            middle = points + rest(middle) / 2
        ends, half, unit = 2 * middle - points, rest.gradient(middle) / 2, np.eye(2)
        gradient = (unit + rough.gradient(ends)) @ np.linalg.solve(unit - half, unit + half)
        found = np.dstack(
            [
                *(ends + rough(ends) - points),
                gradient.reshape(*good.shape, 4),
                np.minimum(sizes, np.hypot(length, self._window)),  # the sketch's detail stays in
            ]
        )
        good &= ~np.isnan(tracked[0])
        found[~good] = np.nan
        steep = _steepness(np.where(good, ends - points, np.nan), self._x, self._y)
        ripples = _RIPPLE * self._widened(steep, _RIPPLE_REACH)
        return found, steep > np.maximum(ripples, _CRACK_SLOPE)

    def _fit(self, pair: np.ndarray, workers: int) -> tuple[Spline, np.ndarray, np.ndarray]:
        """The shift that is left, its gauge sizes, and the points at which the images match."""
        outputs: list[np.ndarray] = []

        def keep(_batch: slice, found: tuple[np.ndarray, ...]) -> None:
            outputs.extend(part.copy() for part in found)

        self._backend.run(self._work.slopes, pair[:1], pair[1:], keep, workers)
        peaks, knots, evidence, compliance = outputs
        good = peaks[0, Peak.HEIGHT] >= LEAST_PEAK
        sizes = gauge.of_fit(evidence[0, 0], compliance[0])
        return Spline(knots[0], _FIRST_KNOT, CELL), sizes, good


def _steepness(shifts: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the sharpest step from each point to a neighbour."""
    found = np.zeros(shifts.shape[1:])
    for points, values, at in ((found, shifts, x), (found.T, shifts.swapaxes(1, 2), y)):
        slopes = np.diff(values) / (at[1] - at[0])
        around = np.pad(slopes, ((0, 0), (0, 0), (2, 2)), "edge")  # a neck is steep there too
        excess = slopes - (around[..., 4:] + around[..., :-4]) / 2
        steps = np.minimum(np.hypot(*slopes), np.hypot(*excess))
        for flank in (points[:, 1:], points[:, :-1]):
            np.fmax(flank, steps, out=flank)
    return found


def _nearest(extent: int, centres: np.ndarray) -> np.ndarray:
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, np.arange(extent))
