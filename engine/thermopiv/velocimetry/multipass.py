"""Iterative image deformation: predict, deform, correlate, validate, and again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Array, Conditioning, Operations, SelfPeak, Validation
from thermopiv.backends.reference import NumpyOperations
from thermopiv.backends.vectors import Field
from thermopiv.velocimetry import recovery, uncertainty
from thermopiv.velocimetry.chance import Chance
from thermopiv.velocimetry.plan import (
    FILL_REACH,
    Pass,
    plan_passes,
    plan_retries,
    spline_prefilter,
)
from thermopiv.velocimetry.settings import PivSettings

_CONTRAST_WIDTH = 9  # px
_NOISE = 0.15  # px of the correlated image
_WEAK_GRADIENT = 0.05  # px a px: the most that neighbours may differ in excusing a weak peak


class Measured(NamedTuple):
    """A batch's vectors in pixels, where the back end computes."""

    field: Field
    first: Field
    by_chance: Array | None  # how many of each pair's vectors lie where it does not correlate
    variances: Array | None


class Multipass:
    """The work that a back end runs on each batch. It holds tables only, so threads share it."""

    def __init__(
        self,
        settings: PivSettings,
        shape: tuple[int, int],
        mask: np.ndarray | None,
        background: np.ndarray | None,
    ) -> None:
        self.settings = settings
        self.passes = plan_passes(settings, shape)
        self.retries = plan_retries(settings, shape)
        self.conditioning = Conditioning(
            background,
            mask,
            spline_prefilter(self.passes[-1].order),
            settings.intensity_cap or np.inf,
            tuple({step.binning for step in self.passes}),
        )
        self._for_binning = {n: replace(self.conditioning, binnings=(n,)) for n in (1, 2)}
        self.chance = Chance(self.passes[0], self.passes[-1])
        self._tolerance = np.array([settings.tolerance or 0], np.float32)
        # Until the last pass, what a masked window sees of the flow still helps the predictor.
        last = len(settings.windows) - 1
        self.validations = [
            _validation(step, mask if number >= last else None, settings)
            for number, step in enumerate(self.passes)
        ]

    def __call__(
        self, operations: Operations, a: Array, b: Array, masks: Array | None = None
    ) -> Measured:
        """`masks`, one for each pair, take the place of the one for all."""
        settings, levels = self.settings, self.prepare(operations, a, b, masks)
        field, first = self.iterate(operations, levels, masks)
        if not (settings.uncertainty or settings.denoise):
            return self.judged(operations, field, first)
        final, left = self.passes[-1], None
        # Deformed once more, so that what is left between the images is their mismatch alone.
        warped = _deformed(operations, levels, final, field.shifts)
        scatter = operations.scatter(warped, final.rows.windows, final.columns.windows)
        field, _, by_chance, variances = self.judged(operations, field, first)
        if settings.denoise:
            shifts, left = uncertainty.denoise(operations, final, field, scatter)
            field = field._replace(shifts=shifts)
        if settings.uncertainty:
            variances = uncertainty.variances(operations, final, field, scatter, left)
        return Measured(field, first, by_chance, variances)

    def judged(self, operations: Operations, field: Field, first: Field) -> Measured:
        """With no signal in the regions that do not correlate."""
        if (lost := self.chance(operations, field, first)) is None:
            return Measured(field, first, None, None)
        flags = np.where(lost, np.uint8(Flag.NO_SIGNAL), operations.to_host(field.flags))
        counts = operations.from_host(lost.sum(axis=(1, 2)).astype(np.float32))
        return Measured(field._replace(flags=operations.from_host(flags)), first, counts, None)

    def iterate(
        self, operations: Operations, levels: tuple[Array, Array], masks: Array | None
    ) -> tuple[Field, Field]:
        """The fields of the last pass and of the first."""
        settings = self.settings
        last = len(settings.windows) - 1
        masked = None if masks is None else masked_windows(operations, masks, self.passes[last])
        retry = partial(_correlate_again, operations, levels)
        first = field = self._measure(operations, levels, 0, None, None if last else masked)
        for number in range(1, len(settings.windows)):
            field = self.recovered(operations, number - 1, field, first, retry)
            own = masked if number == last else None
            field = self._measure(operations, levels, number, field, own)
        if settings.tolerance is None:
            return field, first
        settled = None
        for _ in range(len(settings.windows), settings.max_passes):
            before, field = field, self._measure(operations, levels, -1, field, masked)
            if settled is not None:  # each pair stops on its own, whatever it is batched with
                field = operations.keep_settled(before, field, settled)
            settled = operations.find_settled(before, field, self._tolerance)
            if (flags := operations.to_host(settled)).all():
                break
            settled = settled if flags.any() else None
        return field, first

    def prepare(
        self,
        operations: Operations,
        a: Array,
        b: Array,
        masks: Array | None = None,
        only: Pass | None = None,
    ) -> tuple[Array, Array]:
        """The images of every pass, or `only` those of one."""
        conditioning = self._for_binning[only.binning] if only else self.conditioning
        fine, binned = operations.prepare(a, b, conditioning, None, masks)
        return self.equalized(operations, fine) if 1 in conditioning.binnings else fine, binned

    def equalized(self, operations: Operations, images: Array) -> Array:
        if not (self.settings.high_pass or self.settings.normalize_contrast):
            return images
        width = self.settings.high_pass or _CONTRAST_WIDTH
        return operations.equalize(images, width, self.settings.normalize_contrast)

    def step(self, number: int) -> Pass:
        """After `passes` come the retries: the one that starts afresh, and then the others."""
        if self.retries is None or number < len(self.passes):
            return self.passes[number]
        if number == len(self.passes) and self.retries.afresh:
            return self.retries.afresh
        return self.retries.again

    def deform(
        self, operations: Operations, levels: tuple[Array, Array], number: int, shifts: Array | None
    ) -> Array:
        """The images of one pass, given the previous one's shifts."""
        return _deformed(operations, levels, self.step(number), shifts)

    def predict(self, operations: Operations, number: int, shifts: Array | None) -> Array | None:
        """The corrector is an average over the window, so the predictor must be one too."""
        step = self.step(number)
        if step.columns.to_windows is None:
            return None
        return operations.resample(shifts, step.rows.to_windows, step.columns.to_windows)

    def self_peak(self, predicted: Array | None) -> SelfPeak | None:
        direction = self.settings.direction
        return SelfPeak(*direction, predicted) if direction else None

    def accept(
        self,
        operations: Operations,
        peaks: Array,
        predicted: Array | None,
        number: int,
        masked: Array | None = None,
    ) -> Field:
        step, reach = self.passes[number], FILL_REACH
        field, flags = operations.validate(peaks, predicted, self.validations[number], masked)
        if predicted is None and not step.on_final_grid:  # there is nothing to fall back on
            reach = max(len(step.rows.centres), len(step.columns.centres))
        return Field(*operations.fill(field, flags, predicted, reach), peaks)

    def recovered(
        self,
        operations: Operations,
        number: int,
        field: Field,
        first: Field,
        retry: Callable[..., Array],
    ) -> Field:
        """A pass's field, with new shifts if it is the checked one and lost regions are found.

        `retry` takes a slice of the batch, and is then a `recovery.Correlate`.
        """
        retries = self.retries
        if retries is None or number != retries.checked:
            return field
        scales = recovery.scales(retries.again)
        lost = operations.to_host(operations.count_lost(field.peaks, field.flags, scales))
        if not (pairs := np.flatnonzero(lost).tolist()):
            return field
        run = slice(pairs[0], pairs[-1] + 1)
        own, validation = Field._make(array[run] for array in field), self.validations[number]
        search = recovery.Search(
            operations, partial(retry, run), retries, validation, own, lost[run]
        )
        if (found := search.shifts(self.passes[0], first.peaks[run])) is None:
            return field
        shifts = operations.to_host(field.shifts).copy()
        shifts[run] = found
        return field._replace(shifts=operations.from_host(shifts))

    def _measure(
        self,
        operations: Operations,
        levels: tuple[Array, Array],
        number: int,
        before: Field | None,
        masked: Array | None,
    ) -> Field:
        step, shifts = self.passes[number], before.shifts if before else None
        predicted = self.predict(operations, number, shifts)
        previous = (before.peaks, before.flags) if before and step.repeats else None
        warped = self.deform(operations, levels, number, shifts)
        windows = step.rows.windows, step.columns.windows
        peaks = operations.correlate(warped, *windows, previous, self.self_peak(predicted))
        return self.accept(operations, peaks, predicted, number, masked)


def _deformed(
    operations: Operations, levels: tuple[Array, Array], step: Pass, shifts: Array | None
) -> Array:
    if step.columns.to_pixels is not None:
        shifts = operations.resample(shifts, None, step.columns.to_pixels)
    return operations.deform(
        levels[step.binning - 1], shifts, step.rows.to_pixels, step.order, step.strip
    )


def _correlate_again(
    operations: Operations,
    levels: tuple[Array, Array],
    pairs: slice,
    step: Pass,
    shifts: Array | None,
    down: np.ndarray,
    across: np.ndarray,
) -> Array:
    warped = _deformed(operations, (levels[0][pairs], levels[1][pairs]), step, shifts)
    rows, columns = (
        windows if chosen.all() else replace(windows, starts=windows.starts[chosen])
        for windows, chosen in ((step.rows.windows, down), (step.columns.windows, across))
    )
    return operations.correlate(warped, rows, columns)


def _validation(step: Pass, mask: np.ndarray | None, settings: PivSettings) -> Validation:
    spacing = max(
        step.rows.spacing, step.columns.spacing, step.binning * step.rows.windows.size / 2
    )
    return Validation(
        masked=fixed_windows(mask, step)[0],
        binning=step.binning,
        threshold=settings.outlier_threshold,
        noise=_NOISE * step.binning,
        weak_spread=_WEAK_GRADIENT * spacing,
    )


def masked_windows(operations: Operations, masks: Array, step: Pass) -> Array:
    """Of a pass on the final grid."""
    rows, columns = step.rows, step.columns
    size, spacing = (rows.windows.size, columns.windows.size), (rows.spacing, columns.spacing)
    return operations.mask_windows(masks, size, (int(spacing[0]), int(spacing[1])))


def fixed_windows(mask: np.ndarray | None, step: Pass) -> np.ndarray:
    """The same as a table, for the one mask of all pairs."""
    if mask is None:
        return np.zeros((1, len(step.rows.centres), len(step.columns.centres)), np.uint8)
    return np.asarray(masked_windows(NumpyOperations(), mask[None], step))
