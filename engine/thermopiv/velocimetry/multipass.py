"""Iterative image deformation: predict, deform, correlate, validate, and again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from thermopiv.backends.interface import Array, Conditioning, Operations, Peak, SelfPeak, Validation
from thermopiv.backends.reference import NumpyOperations
from thermopiv.velocimetry import recovery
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


class Field(NamedTuple):
    """The state after a pass, for a batch of pairs, in pixels."""

    shifts: Array  # (n, 2, rows, columns), with no gaps
    flags: Array
    peaks: Array


class Measured(NamedTuple):
    """A batch's vectors on the host, in pixels."""

    shifts: np.ndarray
    flags: np.ndarray
    peaks: np.ndarray
    first_shifts: np.ndarray
    first_flags: np.ndarray
    by_chance: np.ndarray  # how many of each pair's vectors lie where it does not correlate
    variances: np.ndarray | None  # (2, pair, 2, y, x): of the noise, and of the whole error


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
        )
        # Until the last pass, what a masked window sees of the flow still helps the predictor.
        last = len(settings.windows) - 1
        self.validations = [
            _validation(step, mask if number >= last else None, settings)
            for number, step in enumerate(self.passes)
        ]

    def __call__(
        self, operations: Operations, a: Array, b: Array, masks: Array | None = None
    ) -> tuple[Array, ...]:
        """The last pass's `Field`, the first pass's shifts and flags, and if needed the scatter.

        `masks`, one for each pair, take the place of the one for all.
        """
        settings, levels = self.settings, self.prepare(operations, a, b, masks)
        last = len(settings.windows) - 1
        masked = None if masks is None else masked_windows(operations, masks, self.passes[last])
        retry = partial(self._correlate_again, operations, levels)
        first = field = self._measure(operations, levels, 0, None, None if last else masked)
        for number in range(1, len(settings.windows)):
            field = self.recovered(operations, number - 1, field, first, retry)
            own = masked if number == last else None
            field = self._measure(operations, levels, number, field, own)
        if settings.tolerance is not None:
            for _ in range(len(settings.windows), settings.max_passes):
                before = field
                field = self._measure(operations, levels, -1, field, masked)
                if _rms_change(operations, before, field) <= settings.tolerance:
                    break
        outputs = (*field, first.shifts, first.flags)
        if not (settings.uncertainty or settings.denoise):
            return outputs
        final = self.passes[-1]
        # Deformed once more, so that what is left between the images is their mismatch alone.
        warped = _deformed(operations, levels, final, field.shifts)
        return (*outputs, operations.scatter(warped, final.rows.windows, final.columns.windows))

    def prepare(
        self, operations: Operations, a: Array, b: Array, masks: Array | None = None
    ) -> tuple[Array, Array]:
        fine, binned = operations.prepare(a, b, self.conditioning, None, masks)
        return self.equalized(operations, fine), binned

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
        retry: Callable[[int, Pass, np.ndarray | None, np.ndarray], np.ndarray],
    ) -> Field:
        """A pass's field, with new shifts if it is the checked one and lost regions are found.

        `retry` takes a pair's place in the batch, and is then a `recovery.Correlate`.
        """
        retries = self.retries
        if retries is None or number != retries.checked:
            return field
        flags, peaks = operations.to_host(field.flags), operations.to_host(field.peaks)
        pairs = np.flatnonzero(recovery.lost(retries.again, flags, peaks).any(axis=(1, 2)))
        if not len(pairs):
            return field
        shifts = operations.to_host(field.shifts).copy()
        first_peaks = operations.to_host(first.peaks)
        for pair in pairs.tolist():
            own = [array[pair : pair + 1] for array in (shifts, flags, peaks)]
            search = recovery.Search(
                operations, partial(retry, pair), retries, self.validations[number], own
            )
            shifts[pair] = search.shifts(self.passes[0], first_peaks[pair])[0]
        return field._replace(shifts=operations.from_host(shifts))

    def _correlate_again(
        self,
        operations: Operations,
        levels: tuple[Array, Array],
        pair: int,
        step: Pass,
        shifts: np.ndarray | None,
        wanted: np.ndarray,
    ) -> np.ndarray:
        """Only in the rows and columns of the grid that hold a wanted window."""
        own = levels[0][pair : pair + 1], levels[1][pair : pair + 1]
        predictor = None if shifts is None else operations.from_host(shifts)
        warped = _deformed(operations, own, step, predictor)
        down, across = wanted.any(axis=1), wanted.any(axis=0)
        rows = replace(step.rows.windows, starts=step.rows.windows.starts[down])
        columns = replace(step.columns.windows, starts=step.columns.windows.starts[across])
        found = operations.to_host(operations.correlate(warped, rows, columns))
        peaks = np.full((1, len(Peak), *wanted.shape), np.nan, np.float32)
        peaks[0][:, np.outer(down, across)] = found.reshape(len(Peak), -1)
        return peaks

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
        self_peak = self.self_peak(predicted)
        # A direct sum at zero shift cannot tell a double exposure's peak from the frame's own.
        repeats = step.repeats and not self_peak
        previous = (before.peaks, before.flags) if before and repeats else None
        warped = self.deform(operations, levels, number, shifts)
        windows = step.rows.windows, step.columns.windows
        peaks = operations.correlate(warped, *windows, previous, self_peak)
        return self.accept(operations, peaks, predicted, number, masked)


def _deformed(
    operations: Operations, levels: tuple[Array, Array], step: Pass, shifts: Array | None
) -> Array:
    if step.columns.to_pixels is not None:
        shifts = operations.resample(shifts, None, step.columns.to_pixels)
    return operations.deform(
        levels[step.binning - 1], shifts, step.rows.to_pixels, step.order, step.strip
    )


def _rms_change(operations: Operations, before: Field, after: Field) -> float:
    """Over the vectors of a single pair that both passes accepted."""
    accepted = (operations.to_host(before.flags) | operations.to_host(after.flags))[0] == 0
    change = (operations.to_host(after.shifts) - operations.to_host(before.shifts))[0][:, accepted]
    return float(np.sqrt(np.sum(change**2) / max(accepted.sum(), 1)))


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
