"""Which of a refined field's vectors the images support, and how well."""

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Peak
from thermopiv.velocimetry.chance import Chance
from thermopiv.velocimetry.multipass import Measured
from thermopiv.velocimetry.plan import Pass

# Agreement is the coherence of each particle's surroundings, averaged near a vector or widely.
# Fitted to unrelated frames it reaches 0.4, as in weak recordings, but only by a ragged field. So
# the fit's own sigma, in px, is held against it. These flag unrelated patches of 100 px, and keep
# the weak parts of real jets in which the fit is as good as 32 px windows.
_MEASURED_SIGMA, _BRIDGED_SIGMA = 1.3, 2.2  # times the wide agreement
_LEAST_NEAR = 0.15
_BEYOND_CHANCE = 0.7  # a wide agreement that overrules the verdict on the robust passes
# Blurs carry good agreement into a hole. Its rim is where the near one falls well below the best
# wide one within reach: from 1 to 0.75, and further from a weaker one, which scatters more.
_RIM_REACH = 36  # px
_RIM_OF_PERFECT, _RIM_SLOPE = 0.75, 1.6
_LEAST_USABLE = 0.3  # share of the pixels nearby; less within about 2 px of a mask
# The weights take all mismatch for noise, though a particle that only fades pulls no vector aside.
# So the variances are scaled by how much the score really scatters. The factor makes one sigma hold
# 68 % of the errors in synthetic turbulence; the power of that scatter, fitted too, came out as 1.
_CALIBRATION = 1.75
_PEAK_LOCKING = 0.003  # px


class Support:
    """Judges what `Refinement` gives. It holds tables only, so threads share it.

    `first` and `last` are robust passes, and `final` has the grid of the result.
    """

    def __init__(self, first: Pass, last: Pass, final: Pass, with_variances: bool) -> None:
        self._final, self._with_variances = final, with_variances
        self._chance = Chance(first, last)
        axes = ((final.rows, last.rows), (final.columns, last.columns))
        nearest = (np.abs(a.centres[:, None] - b.centres).argmin(axis=1) for a, b in axes)
        self._nearest = np.ix_(*nearest)

    def __call__(self, *outputs: np.ndarray) -> Measured:
        """The spline has a value everywhere. Only where the exposures agree was it measured."""
        shifts, peaks, near, wide, variances, masked, *robust = outputs
        masked = np.broadcast_to(masked != 0, near[:, 0].shape)
        usable, scatter = near[:, 1], wide[:, 2:3] / (wide[:, 3:] + 1e-6)
        near, wide = (part[:, 0] / np.maximum(part[:, 1], 1e-6) for part in (near, wide))
        whole, noise = variances[:, :2], variances[:, 2:]
        sigma = np.sqrt((whole[:, 0] + whole[:, 1]) / 2)
        by_chance = self._by_chance(*robust) & (wide < _BEYOND_CHANCE) & ~masked
        lost = by_chance | ~(sigma < _BRIDGED_SIGMA * wide)
        bridged = sigma > _MEASURED_SIGMA * wide
        rim = _RIM_OF_PERFECT - _RIM_SLOPE * (1 - self._best_within_reach(wide))
        bridged |= near < np.maximum(rim, _LEAST_NEAR)
        flags = np.zeros(lost.shape, np.uint8)
        flags[bridged | (usable < _LEAST_USABLE)] = Flag.NO_SIGNAL | Flag.REPLACED
        flags[lost] = Flag.NO_SIGNAL
        flags[masked] = Flag.MASKED
        errors = None
        if self._with_variances:
            errors = _CALIBRATION * scatter * np.array([noise, whole])
            errors[1] += _PEAK_LOCKING**2
        *_, first_shifts, first_flags = robust
        counts = np.count_nonzero(by_chance, axis=(1, 2))
        return Measured(shifts, flags, peaks, first_shifts, first_flags, counts, errors)

    def _by_chance(self, *robust: np.ndarray) -> np.ndarray:
        """The verdict on the robust passes, at the nearest vector of the result."""
        found = np.zeros((len(robust[0]), *np.broadcast(*self._nearest).shape), bool)
        for pair, (shifts, flags, peaks, *first) in enumerate(zip(*robust, strict=True)):
            if (lost := self._chance(shifts, flags, peaks[Peak.HEIGHT], *first)) is not None:
                found[pair] = lost[self._nearest]
        return found

    def _best_within_reach(self, planes: np.ndarray) -> np.ndarray:
        """They are smooth, so five places along each axis will do."""
        for axis, grid in ((1, self._final.rows), (2, self._final.columns)):
            places, step = np.arange(len(grid.centres)), _RIM_REACH / 2 / grid.spacing
            others = [
                planes.take(places + round(k * step), axis, mode="clip") for k in range(-2, 3)
            ]
            planes = np.max(others, axis=0)
        return planes
