"""One batch of a temperature job: read frames, convert them, write their chunk, sum them up."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from thermopiv.backends.interface import Array, Backend, Kept
from thermopiv.backends.thermal import Moments, ResidentThermal
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Ticket
from thermopiv.jobs.temperature.inputs import frame_or_none, kept_by
from thermopiv.results import Store
from thermopiv.stacks import Stack, UnreadableFrame
from thermopiv.stacks.python_arrays import GpuStack
from thermopiv.thermography.conversion import Conversion, Curve
from thermopiv.thermography.radiometry import Flag
from thermopiv.thermography.repeats import find_repeats
from thermopiv.thermography.selfcheck import choose_backend


@dataclass(frozen=True)
class TemperatureContext:
    ticket: Ticket
    maps: tuple[str, ...]  # auxiliary arrays in the store
    conversion: Conversion
    still: bool  # the recording is one image throughout

    def build(self) -> tuple[Backend, Store, dict[str, np.ndarray]]:
        store = self.ticket.store()
        maps = {name: store.auxiliary(name) for name in self.maps}
        return choose_backend(self.ticket.backend), store, maps


@dataclass
class TemperatureSummary:
    moments: Moments
    flagged: np.ndarray  # pixels with each bit of Flag
    unreadable: dict[int, str]
    repeated: list[int] = field(default_factory=list)

    def merge(self, later: Self) -> Self:
        self.moments = self.moments.merge(later.moments)
        # An older checkpoint counts fewer bits.
        self.flagged = np.pad(self.flagged, (0, len(Flag) - len(self.flagged))) + later.flagged
        self.repeated += later.repeated
        self.unreadable |= later.unreadable
        return self


def convert_batch(
    context: TemperatureContext,
    stack: Stack,
    start: int,
    before: Stack | None,
    curves: list[Curve],
    conditions: dict[str, np.ndarray],
    threads: int,
) -> TemperatureSummary:
    """`stack`, `curves` and `conditions` are this batch's alone. `before` precedes it."""
    backend, store, maps = resident(context.ticket.key, context.build)
    counts, faults = _read(stack, backend)
    repeated = np.zeros(len(counts), bool)
    if not context.still:
        repeated = find_repeats(counts, None if before is None else frame_or_none(before, 0))
    marks = repeated * np.uint8(Flag.REPEATED)
    marks[list(faults)] |= np.uint8(Flag.UNREADABLE)
    kept = {name: whole[start : start + len(stack)] for name, whole in kept_by(stack).items()}

    def work(there: ResidentThermal, part: slice, batch: Array) -> tuple[Any, ...]:
        own = {name: series[part] for name, series in conditions.items()}
        kelvin, flag = context.conversion(there, maps, batch, curves[part], own, threads)
        there.mark(kelvin, flag, marks[part])
        moments = there.accumulate(kelvin, repeated[part], workers=threads)
        if kept:
            return moments, flag, Kept(kept["temperature"], kelvin), Kept(kept["flag"], flag)
        return moments, flag, kelvin

    moments, flag, *kelvin = backend.thermal.run(work, counts)
    if not kept:
        store.write({"temperature": kelvin[0], "flag": flag}, start)
    present = int(np.bitwise_or.reduce(flag, axis=None))
    flagged = [np.count_nonzero(flag & int(bit)) if present & bit else 0 for bit in Flag]
    return TemperatureSummary(
        moments,
        np.array(flagged),
        {start + index: why for index, why in faults.items()},
        (start + np.flatnonzero(repeated)).tolist(),
    )


def _read(stack: Stack, backend: Backend) -> tuple[Array, dict[int, str]]:
    """The counts, and why any of their frames is lost."""
    on_gpu = stack.on_gpu() if isinstance(stack, GpuStack) and backend.name == "cuda" else None
    if on_gpu is not None:
        return on_gpu, {}
    shape, faults = (len(stack), *stack.shape), {}
    counts = backend.staging(shape, stack.dtype)
    if counts is None:
        counts = np.empty(shape, stack.dtype)
    for index, frame in enumerate(counts):
        try:
            stack.read_into(index, frame)
        except UnreadableFrame as error:
            frame[...], faults[index] = 0, str(error)
    return counts, faults
