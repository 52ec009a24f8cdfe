"""A cubic spline fitted to the images themselves, from the field of the robust passes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from thermopiv.backends.interface import Array, Operations
from thermopiv.backends.reference import NumpyOperations
from thermopiv.backends.vectors import Field
from thermopiv.velocimetry import knots
from thermopiv.velocimetry.multipass import Measured, Multipass, fixed_windows, masked_windows
from thermopiv.velocimetry.plan import plan_passes, spline_prefilter
from thermopiv.velocimetry.settings import SMALLEST_ROBUST_WINDOW, PivSettings
from thermopiv.velocimetry.support import Support

# Of the spline that deforms the images, in each iteration. The cubic takes half the time, and is
# good enough at first. The images are whitened for each order, the second time with the flow's
# detail out of the mismatch.
_ORDERS = (3, 3, 3, 5, 5, 5)
_SOLID_ORDERS = (3,) * 6 + (5,) * 4  # a uniform strain needs these to reach the widest smoothing
_NO_PREFILTER = np.array([[1, 0, 0, 0], [0, 0, 0, 0]], np.float32)


def robust_settings(settings: PivSettings) -> PivSettings:
    """Of the passes that start the fit. It gains nothing from small or crowded windows."""
    first, *later = settings.windows
    windows = (first, *(window for window in later if min(window) >= SMALLEST_ROBUST_WINDOW))
    plain = {"refine": False, "denoise": False, "uncertainty": False}
    return settings.replace(windows=windows, overlap=0.5, weighting="mild", spline_order=3, **plain)


def _pooled(operations: Operations, terms: Array, binomial: bool) -> Array:
    flat = terms.reshape(len(terms), 1, terms.shape[1], -1)
    return operations.resample(flat, *knots.pooling(flat.shape[-1], binomial)).reshape(terms.shape)


class _Fit(NamedTuple):
    spline: Array
    peaks: Array  # on the grid of the result
    agreement: Array  # on the knots
    evidence: Array  # these on the nodes
    compliance: Array
    variances: Array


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
        self._solid = solid
        last, self.final = self.passes[-1], plan_passes(settings, shape)[-1]
        self._maps = knots.maps(shape, last, self.final)
        self._walls = None if mask is None else NumpyOperations.find_walls(mask[None])
        self._masked = fixed_windows(mask, self.final)
        self._raw = replace(self.conditioning, prefilter=_NO_PREFILTER, binnings=(1,))
        self._plain = replace(self._raw, prefilter=spline_prefilter(_ORDERS[-1]))
        self._support, self._with_variances = Support(last, self.final), settings.uncertainty

    def __call__(
        self, operations: Operations, a: Array, b: Array, masks: Array | None = None
    ) -> Measured:
        resample, maps = operations.resample, self._maps
        robust, first = self.iterate(operations, self.prepare(operations, a, b, masks), masks)
        lost = self.chance(operations, robust, first)
        fit = self._fit(operations, a, b, masks, robust.shifts)
        if masks is None:
            masked = operations.from_host(self._masked)
        else:
            masked = masked_windows(operations, masks, self.final)
        flags, variances, by_chance = self._support(
            operations,
            resample(fit.agreement, *maps.near_vectors),
            resample(fit.agreement, *maps.wide_vectors),
            resample(fit.variances, *maps.nodes_to_vectors),
            masked,
            lost,
        )
        field = Field(resample(fit.spline, *maps.to_vectors), flags, fit.peaks)
        return Measured(field, first, by_chance, variances if self._with_variances else None)

    def slopes(self, operations: Operations, a: Array, b: Array) -> tuple[Array, ...]:
        """For strain: the peaks, the knots, and the evidence and compliance that smoothed them."""
        robust, _ = self.iterate(operations, self.prepare(operations, a, b), None)
        fit, taps = self._fit(operations, a, b, None, robust.shifts), self._maps.nodes_to_vectors
        smoothness = (operations.resample(part, *taps) for part in (fit.evidence, fit.compliance))
        return fit.peaks, fit.spline, *smoothness

    def _fit(
        self, operations: Operations, a: Array, b: Array, masks: Array | None, shifts: Array
    ) -> _Fit:
        resample, maps = operations.resample, self._maps
        limits, waves = knots.compliance_limits(self._solid), knots.wave_table()
        orders = _SOLID_ORDERS if self._solid else _ORDERS

        if masks is None:
            walls = None if self._walls is None else operations.from_host(self._walls)
        else:
            walls = operations.find_walls(masks)

        spline = resample(shifts, *maps.start)
        plain = self._compressed(operations, a, b, masks, spline)
        for iteration, order in enumerate(orders):
            if iteration == orders.index(order):
                warped, _ = self._warp(operations, plain, spline, order)
                taps = operations.choose_whitening(warped, knots.whitening_table())
                images = operations.filter_images(plain, taps)
            score, tensor, counted = self._weigh(operations, images, spline, order)
            near, wide = resample(tensor, *maps.near), resample(tensor, *maps.wide)
            evidence = operations.judge_evidence(near, wide)
            if iteration == 0:
                compliance = operations.adapt_compliance(evidence, None, limits)
            else:
                freedom, variances = operations.count_freedom(compliance, evidence, waves)
            if 0 < iteration < len(orders) - 1:
                before = (compliance, *self._paid(operations, freedom, spline, walls))
                compliance = operations.adapt_compliance(evidence, before, limits)
            trust, give = (resample(part, *maps.nodes_to_knots) for part in (evidence, compliance))
            spline = operations.improve_knots(spline, score, tensor, trust, give, walls)

        agreement = operations.measure_agreement(
            resample(tensor, *maps.particle), resample(counted, *maps.to_cells), score
        )
        warped, _ = self._warp(operations, plain, spline, 3)
        peaks = operations.correlate(warped, self.final.rows.windows, self.final.columns.windows)
        return _Fit(spline, peaks, agreement, evidence, compliance, variances)

    def _warp(
        self, operations: Operations, images: Array, spline: Array, order: int
    ) -> tuple[Array, Array]:
        """The deformed images, and the shifts along each row of knots."""
        rows, columns = self._maps.to_pixels
        shifts = operations.resample(spline, None, columns)
        return operations.warp(images, shifts, rows, order), shifts

    def _compressed(
        self, operations: Operations, a: Array, b: Array, masks: Array | None, spline: Array
    ) -> Array:
        linear = operations.from_host(np.zeros(len(a), np.float32))
        raw, _ = operations.prepare(a, b, self._raw, linear, masks)
        compression = operations.choose_compression(self._warp(operations, raw, spline, 1)[0])
        plain, _ = operations.prepare(a, b, self._plain, compression, masks)
        return self.equalized(operations, plain)

    def _weigh(
        self, operations: Operations, images: Array, spline: Array, order: int
    ) -> tuple[Array, Array, Array]:
        """The score and the tensor on the knots, and the cells' squares and count."""
        resample, maps = operations.resample, self._maps
        warped, shifts = self._warp(operations, images, spline, order)
        bending = None if self._solid else shifts
        fit = operations.regress_mismatch(warped, bending)
        residual, counted = operations.find_residual(warped, bending, fit)
        wide = resample(resample(counted, *maps.mismatch), *maps.mismatch_back)
        score, tensor = operations.weigh_pixels(warped, residual, wide, fit)
        return resample(score, *maps.score), resample(tensor, *maps.to_cells), counted

    def _paid(
        self, operations: Operations, freedom: Array, spline: Array, walls: Array | None
    ) -> tuple[Array, Array]:
        """The freedom and the roughness at the nodes, as the evidence rule is to compare them."""
        squares = operations.measure_roughness(spline, walls)
        roughness = operations.resample(squares, *self._maps.roughness)
        if not self._solid:
            return freedom, roughness
        return (
            _pooled(operations, freedom, binomial=False),
            _pooled(operations, roughness, binomial=True),
        )
