"""Passes whose correlation planes come back to the host before they are searched.

Summed over many pairs, they give the mean flow of seeding too sparse for single pairs. With the
self-correlation masked, they give the flow in one frame that was exposed twice.
"""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from thermopiv.backends.interface import (
    PLANE_EXTRAS,
    Array,
    Backend,
    Operations,
    Peak,
    plane_length,
)
from thermopiv.backends.reference import NumpyOperations
from thermopiv.backends.reference.correlation import find_peaks
from thermopiv.velocimetry.multipass import Field, Multipass
from thermopiv.velocimetry.plan import Pass

_SELF_PEAK_RADIUS = 2.5  # px; a particle's shift must exceed this to be found
_PLANE_BYTES_AT_ONCE = 64 << 20

# The planes of all the pairs, added up, from a pass's number and the shifts that deform its images.
Planes = Callable[[int, np.ndarray | None], np.ndarray]


def sum_planes(
    work: Multipass,
    backend: Backend,
    a: Array,
    b: Array,
    number: int,
    shifts: np.ndarray | None,
    workers: int,
) -> np.ndarray:
    """The planes of one pass, deformed by the previous one's `shifts` and added up in order."""
    step = work.step(number)
    rows, columns = step.rows.windows, step.columns.windows
    total = np.zeros((len(rows.starts), len(columns.starts), plane_length(rows, columns)))

    def planes(operations: Operations, a: Array, b: Array) -> tuple[Array]:
        predictor = None if shifts is None else operations.from_host(np.repeat(shifts, len(a), 0))
        warped = work.deform(operations, work.prepare(operations, a, b), number, predictor)
        return (operations.planes(warped, rows, columns),)

    at_once = max(1, min(len(a), _PLANE_BYTES_AT_ONCE // (4 * total.size)))
    each = np.empty((at_once, *total.shape), np.float32)

    def deliver(batch: slice, outputs: tuple[np.ndarray, ...]) -> None:
        each[batch] = outputs[0]

    for start in range(0, len(a), at_once):
        run = slice(start, start + at_once)
        backend.run(planes, a[run], b[run], deliver, workers)
        for one in each[: len(a) - start]:
            total += one
    return total


def measure(work: Multipass, planes: Planes) -> list[Field]:
    """Every pass's field, as a batch of one."""
    operations, retries = NumpyOperations(), count(len(work.passes))

    def retry(
        _pair: int, _step: Pass, shifts: np.ndarray | None, _wanted: np.ndarray
    ) -> np.ndarray:
        # A search takes its passes in the order of `Multipass.step`.
        return _search(work, planes, next(retries), shifts)[0]

    fields: list[Field] = []
    for number in range(len(work.settings.windows)):
        shifts = None
        if fields:
            shifts = work.recovered(operations, number - 1, fields[-1], fields[0], retry).shifts
        fields.append(work.accept(operations, *_search(work, planes, number, shifts), number))
    return fields


def _search(
    work: Multipass, planes: Planes, number: int, shifts: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The peaks of one pass, and the predictor that they correct."""
    step, total = work.step(number), planes(number, shifts)
    rows, columns = step.rows.windows, step.columns.windows
    predicted = work.predict(NumpyOperations(), number, shifts)
    peaks = np.empty((1, len(Peak), *total.shape[:2]), np.float32)
    for row, line in enumerate(total):
        allowed: np.ndarray | bool = True
        if direction := work.settings.direction:
            here = np.zeros((2, len(line))) if predicted is None else predicted[0, :, row]
            allowed = _beyond_self_peak(step, here, direction)
        plane = line[:, :-PLANE_EXTRAS].reshape(len(line), 2 * rows.radius + 3, -1)
        peaks[0, :, row] = find_peaks(
            plane, line[:, -PLANE_EXTRAS:].T, rows, columns, allowed=allowed
        )
    return peaks, predicted


def _beyond_self_peak(step: Pass, predicted: np.ndarray, direction: Sequence[float]) -> np.ndarray:
    """A frame matches itself where the whole shift is zero, and equally either side of that."""
    down, across = (
        np.arange(-a.windows.radius, a.windows.radius + 1) for a in (step.rows, step.columns)
    )
    u = predicted[0, :, None, None] + across
    v = predicted[1, :, None, None] + down[:, None]
    return np.asarray(
        (np.hypot(u, v) > _SELF_PEAK_RADIUS) & (u * direction[0] + v * direction[1] > 0)
    )
