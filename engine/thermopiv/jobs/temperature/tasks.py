"""One batch of a temperature job: read frames, convert them, write their chunk, sum them up."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from thermopiv.backends.thermal import Moments, Thermal
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Ticket
from thermopiv.jobs.temperature.inputs import frame_or_none
from thermopiv.results import Store
from thermopiv.stacks import Stack, UnreadableFrame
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

    def build(self) -> tuple[Thermal, Store, dict[str, np.ndarray]]:
        store = self.ticket.store()
        maps = {name: store.auxiliary(name) for name in self.maps}
        return choose_backend(self.ticket.backend).thermal, store, maps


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
    thermal, store, maps = resident(context.ticket.key, context.build)
    counts = np.empty((len(stack), *stack.shape), stack.dtype)
    faults = {}
    for index, frame in enumerate(counts):
        try:
            stack.read_into(index, frame)
        except UnreadableFrame as error:
            frame[...], faults[index] = 0, str(error)
    kelvin, flag = context.conversion(thermal, maps, counts, curves, conditions, threads)
    kelvin[list(faults)], flag[list(faults)] = np.nan, Flag.UNREADABLE
    repeated = np.zeros(len(counts), bool)
    if not context.still:
        repeated = find_repeats(counts, None if before is None else frame_or_none(before, 0))
    flag[repeated] |= np.uint8(Flag.REPEATED)

    store.write({"temperature": kelvin, "flag": flag}, start)
    kelvin[repeated] = np.nan
    present = int(np.bitwise_or.reduce(flag, axis=None))
    flagged = [np.count_nonzero(flag & int(bit)) if present & bit else 0 for bit in Flag]
    return TemperatureSummary(
        thermal.accumulate(kelvin, workers=threads),
        np.array(flagged),
        {start + index: why for index, why in faults.items()},
        (start + np.flatnonzero(repeated)).tolist(),
    )
