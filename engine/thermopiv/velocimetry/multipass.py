"""Iterative image deformation: predict, deform, correlate, validate, and again."""

from typing import NamedTuple

import numpy as np

from thermopiv.backends.interface import Array, Conditioning, Operations, Validation
from thermopiv.velocimetry.plan import Pass, PassAxis, plan_passes, spline_prefilter
from thermopiv.velocimetry.settings import PivSettings

_FILL_REACH = 6  # grid nodes
_NOISE = 0.15  # px of the correlated image
_WEAK_GRADIENT = 0.05  # px a px: the most that neighbours may differ in excusing a weak peak


class Field(NamedTuple):
    """The state after a pass, for a batch of pairs, in pixels."""

    shifts: Array  # (n, 2, rows, columns), with no gaps
    flags: Array
    peaks: Array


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
        self.conditioning = Conditioning(background, mask, spline_prefilter(settings.spline_order))
        # Until the last pass, what a masked window sees of the flow still helps the predictor.
        last = len(settings.windows) - 1
        self.validations = [
            _validation(step, mask if number >= last else None, settings)
            for number, step in enumerate(self.passes)
        ]

    def __call__(self, operations: Operations, a: Array, b: Array) -> tuple[Array, ...]:
        """The last pass's `Field`, then the first pass's shifts and flags."""
        levels = operations.prepare(a, b, self.conditioning)
        first = field = self._measure(operations, levels, 0, None)
        for number in range(1, len(self.settings.windows)):
            field = self._measure(operations, levels, number, field)
        if self.settings.tolerance is not None:
            for _ in range(len(self.settings.windows), self.settings.max_passes):
                before, field = field, self._measure(operations, levels, -1, field)
                if _rms_change(operations, before, field) <= self.settings.tolerance:
                    break
        return (*field, first.shifts, first.flags)

    def _measure(
        self, operations: Operations, levels: tuple[Array, Array], number: int, before: Field | None
    ) -> Field:
        step = self.passes[number]
        rows, columns = step.rows, step.columns
        shifts = predicted = previous = None
        if before and columns.to_pixels and columns.to_windows:
            shifts = operations.resample(before.shifts, None, columns.to_pixels)
            # The corrector is an average over the window, so the predictor must be one too.
            predicted = operations.resample(before.shifts, rows.to_windows, columns.to_windows)
            previous = (before.peaks, before.flags) if step.repeats else None
        warped = operations.warp(levels[step.binning - 1], shifts, rows.to_pixels, step.order)
        peaks = operations.correlate(warped, rows.windows, columns.windows, previous)
        field, flags = operations.validate(peaks, predicted, self.validations[number])
        reach = _FILL_REACH
        if before is None and not step.on_final_grid:  # there is no predictor to fall back on
            reach = max(len(rows.centres), len(columns.centres))
        return Field(*operations.fill(field, flags, predicted, reach), peaks)


def _rms_change(operations: Operations, before: Field, after: Field) -> float:
    """Over the vectors of a single pair that both passes accepted."""
    accepted = (operations.to_host(before.flags) | operations.to_host(after.flags))[0] == 0
    change = (operations.to_host(after.shifts) - operations.to_host(before.shifts))[0][:, accepted]
    return float(np.sqrt(np.sum(change**2) / max(accepted.sum(), 1)))


def _validation(step: Pass, mask: np.ndarray | None, settings: PivSettings) -> Validation:
    masked = np.zeros((len(step.rows.centres), len(step.columns.centres)), np.uint8)
    if mask is not None:
        masked[:] = _masked_windows(mask, step.rows, step.columns)
    spacing = max(
        step.rows.spacing, step.columns.spacing, step.binning * step.rows.windows.size / 2
    )
    return Validation(
        masked=masked,
        binning=step.binning,
        threshold=settings.outlier_threshold,
        noise=_NOISE * step.binning,
        weak_spread=_WEAK_GRADIENT * spacing,
    )


def _masked_windows(mask: np.ndarray, rows: PassAxis, columns: PassAxis) -> np.ndarray:
    """Windows with a masked pixel at their centre, or more than half their area masked."""
    top, left = rows.windows.starts, columns.windows.starts
    height, width = rows.windows.size, columns.windows.size
    strips = np.array([mask[start : start + height].sum(axis=0, dtype=np.int32) for start in top])
    running = np.pad(strips.cumsum(axis=1), ((0, 0), (1, 0)))
    masked: np.ndarray = 2 * (running[:, left + width] - running[:, left]) > height * width
    for down, across in np.ndindex(2, 2):
        masked |= mask[np.ix_(top + height // 2 - down, left + width // 2 - across)] != 0
    return masked
