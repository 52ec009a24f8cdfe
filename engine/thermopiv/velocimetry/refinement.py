"""A cubic spline fitted to the images themselves, from the field of the robust passes."""

from dataclasses import replace

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Array, Operations, Peak
from thermopiv.velocimetry import knots
from thermopiv.velocimetry.chance import Chance
from thermopiv.velocimetry.multipass import Measured, Multipass, masked_windows
from thermopiv.velocimetry.plan import plan_passes, spline_prefilter
from thermopiv.velocimetry.settings import SMALLEST_ROBUST_WINDOW, PivSettings

# Of the spline that deforms the images, in each iteration. The cubic takes half the time, and is
# good enough at first. The images are whitened for each order, the second time with the flow's
# detail out of the mismatch.
_ORDERS = (3, 3, 3, 5, 5, 5, 5)
_SOLID_ORDERS = (3, 3, 3, *_ORDERS)  # a uniform strain needs these to reach the widest smoothing
_NO_PREFILTER = np.array([[1, 0, 0, 0], [0, 0, 0, 0]], np.float32)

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


def robust_settings(settings: PivSettings) -> PivSettings:
    """Of the passes that start the fit. It gains nothing from small or crowded windows."""
    first, *later = settings.windows
    windows = (first, *(window for window in later if min(window) >= SMALLEST_ROBUST_WINDOW))
    plain = {"refine": False, "denoise": False, "uncertainty": False}
    return settings.replace(windows=windows, overlap=0.5, weighting="mild", spline_order=3, **plain)


def _pooled(operations: Operations, terms: Array, binomial: bool) -> Array:
    flat = terms.reshape(len(terms), 1, terms.shape[1], -1)
    return operations.resample(flat, *knots.pooling(flat.shape[-1], binomial)).reshape(terms.shape)


class Refinement(Multipass):
    """The robust passes, and then the fit. The last of the settings' windows gives the grid.

    A `solid` carries speckles, which deform with it. Particles keep their shape.
    """

    def __init__(
        self,
        settings: PivSettings,
        shape: tuple[int, int],
        mask: np.ndarray | None,
        background: np.ndarray | None,
        solid: bool = False,
    ) -> None:
        super().__init__(robust_settings(settings), shape, mask, background)
        self._with_variances, self._solid = settings.uncertainty, solid
        last, self.final = self.passes[-1], plan_passes(settings, shape)[-1]
        self._rows = knots.knot_axis(shape[0], last.rows, self.final.rows, True)
        self._columns = knots.knot_axis(shape[1], last.columns, self.final.columns, False)
        self._raw = replace(self.conditioning, prefilter=_NO_PREFILTER)
        self._plain = replace(self.conditioning, prefilter=spline_prefilter(_ORDERS[-1]))
        self._masked = masked_windows(mask, self.final)
        self._chance = Chance(self.passes[0], last)
        self._nearest = np.ix_(
            *(
                np.abs(fine.centres[:, None] - coarse.centres).argmin(axis=1)
                for fine, coarse in (
                    (self.final.rows, last.rows),
                    (self.final.columns, last.columns),
                )
            )
        )
        self._walls = knots.walls(mask)

    def __call__(self, operations: Operations, a: Array, b: Array) -> tuple[Array, ...]:
        """The arguments of `judge`."""

        def resample(field: Array, taps: str) -> Array:
            rows, columns = getattr(self._rows, taps), getattr(self._columns, taps)
            return operations.resample(field, rows, columns)

        def along_rows(spline: Array) -> Array:
            return operations.resample(spline, None, self._columns.to_pixels)

        def warp(images: Array, shifts: Array, order: int) -> Array:
            return operations.warp(images, shifts, self._rows.to_pixels, order)

        robust = super().__call__(operations, a, b)
        spline = resample(robust[0], "start")
        raw, _ = operations.prepare(a, b, self._raw, operations.from_host(np.zeros(len(a), "f4")))
        compression = operations.choose_compression(warp(raw, along_rows(spline), 1))
        plain, _ = operations.prepare(a, b, self._plain, compression)
        plain = self.equalized(operations, plain)

        limits, waves = knots.compliance_limits(self._solid), knots.wave_table()
        orders = _SOLID_ORDERS if self._solid else _ORDERS
        for iteration, order in enumerate(orders):
            shifts = along_rows(spline)
            if iteration == orders.index(order):
                taps = operations.choose_whitening(
                    warp(plain, shifts, order), knots.whitening_table()
                )
                images = operations.filter_images(plain, taps)
            warped, bending = warp(images, shifts, order), None if self._solid else shifts
            fit = operations.regress_mismatch(warped, bending)
            residual, counted = operations.find_residual(warped, bending, fit)
            wide = resample(resample(counted, "mismatch"), "mismatch_back")
            score, tensor = operations.weigh_pixels(warped, residual, wide, fit)
            score, tensor = resample(score, "score"), resample(tensor, "to_cells")
            evidence = operations.judge_evidence(resample(tensor, "near"), resample(tensor, "wide"))
            if iteration == 0:
                compliance = operations.adapt_compliance(evidence, None, limits)
            else:
                freedom, variances = operations.count_freedom(compliance, evidence, waves)
            if 0 < iteration < len(orders) - 1:
                roughness = resample(operations.measure_roughness(spline, self._walls), "roughness")
                if self._solid:
                    freedom = _pooled(operations, freedom, binomial=False)
                    roughness = _pooled(operations, roughness, binomial=True)
                before = (compliance, freedom, roughness)
                compliance = operations.adapt_compliance(evidence, before, limits)
            trust, give = (resample(part, "nodes_to_knots") for part in (evidence, compliance))
            spline = operations.improve_knots(spline, score, tensor, trust, give, self._walls)

        windows = self.final.rows.windows, self.final.columns.windows
        agreement = operations.measure_agreement(
            resample(tensor, "particle"), resample(counted, "to_cells"), score
        )
        outputs = (
            resample(spline, "to_vectors"),
            operations.correlate(warp(plain, along_rows(spline), 3), *windows),
            resample(agreement, "near_vectors"),
            resample(agreement, "wide_vectors"),
            resample(variances, "nodes_to_vectors"),
            *robust,
        )
        if self._solid:  # strain needs the slopes, and how smooth they were made
            smoothness = (resample(part, "nodes_to_vectors") for part in (evidence, compliance))
            return (*outputs, spline, *smoothness)
        return outputs

    def judge(self, *outputs: np.ndarray) -> Measured:
        """The spline has a value everywhere. Only where the exposures agree was it measured."""
        shifts, peaks, near, wide, variances, *robust = outputs
        usable, scatter = near[:, 1], wide[:, 2:3] / (wide[:, 3:] + 1e-6)
        near, wide = (part[:, 0] / np.maximum(part[:, 1], 1e-6) for part in (near, wide))
        whole, noise = variances[:, :2], variances[:, 2:]
        sigma = np.sqrt((whole[:, 0] + whole[:, 1]) / 2)
        by_chance = self._by_chance(*robust) & (wide < _BEYOND_CHANCE) & ~self._masked
        lost = by_chance | ~(sigma < _BRIDGED_SIGMA * wide)
        bridged = sigma > _MEASURED_SIGMA * wide
        rim = _RIM_OF_PERFECT - _RIM_SLOPE * (1 - self._best_within_reach(wide))
        bridged |= near < np.maximum(rim, _LEAST_NEAR)
        flags = np.zeros(lost.shape, np.uint8)
        flags[bridged | (usable < _LEAST_USABLE)] = Flag.NO_SIGNAL | Flag.REPLACED
        flags[lost] = Flag.NO_SIGNAL
        flags[:, self._masked] = Flag.MASKED
        errors = None
        if self._with_variances:
            errors = _CALIBRATION * scatter * np.array([noise, whole])
            errors[1] += _PEAK_LOCKING**2
        *_, first_shifts, first_flags = robust
        counts = np.count_nonzero(by_chance, axis=(1, 2))
        return Measured(shifts, flags, peaks, first_shifts, first_flags, counts, errors)

    def _by_chance(self, *robust: np.ndarray) -> np.ndarray:
        """The verdict on the robust passes, at the nearest vector of the result."""
        found = np.zeros((len(robust[0]), *self._masked.shape), bool)
        for pair, (shifts, flags, peaks, *first) in enumerate(zip(*robust, strict=True)):
            if (lost := self._chance(shifts, flags, peaks[Peak.HEIGHT], *first)) is not None:
                found[pair] = lost[self._nearest]
        return found

    def _best_within_reach(self, planes: np.ndarray) -> np.ndarray:
        """They are smooth, so five places along each axis will do."""
        for axis, grid in ((1, self.final.rows), (2, self.final.columns)):
            places, step = np.arange(len(grid.centres)), _RIM_REACH / 2 / grid.spacing
            others = [
                planes.take(places + round(k * step), axis, mode="clip") for k in range(-2, 3)
            ]
            planes = np.max(others, axis=0)
        return planes
