"""One batch of a strain job: each frame against the readable one before it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from thermopiv.jobs.resident import resident
from thermopiv.results import Store
from thermopiv.stacks import Stack, UnreadableFrame
from thermopiv.strain.flags import Flag
from thermopiv.strain.increments import Increments
from thermopiv.strain.pattern import Pattern
from thermopiv.strain.settings import StrainSettings
from thermopiv.velocimetry.selfcheck import choose_backend

LOOK_BACK = 8  # frames; across a longer gap every point is lost
INCREMENTS = ("increment_u", "increment_v", "increment_flag")


@dataclass(frozen=True)
class StrainContext:
    key: str
    output: Path
    drafts: Path
    settings: StrainSettings
    pattern: Pattern
    shape: tuple[int, int]
    backend: str

    def build(self) -> tuple[Increments, Store]:
        increments = Increments(
            self.settings, self.pattern, self.shape, choose_backend(self.backend)
        )
        return increments, Store(self.output, self.drafts)


@dataclass
class StrainSummary:
    unreadable: dict[int, str]  # frame: why

    def merge(self, later: Self) -> Self:
        self.unreadable |= later.unreadable
        return self


def correlate_frames(
    context: StrainContext, stack: Stack, lead: int, start: int, threads: int
) -> StrainSummary:
    """`stack` holds `lead` earlier frames, then this batch's, which begins at `start`."""
    increments, store = resident(context.key, context.build)
    grid = (len(increments.y), len(increments.x))
    shifts = np.full((len(stack) - lead, 2, *grid), np.nan, np.float32)
    flags = np.full((len(shifts), *grid), Flag.LOST_CORRELATION, np.uint8)
    before, before_index, faults = None, 0, {}
    for before_index in reversed(range(lead)):
        try:
            before = context.pattern.spots(stack[before_index])
            break
        except UnreadableFrame:
            continue  # its own batch reports it
    for row, index in enumerate(range(lead, len(stack))):
        try:
            spots = context.pattern.spots(stack[index])
        except UnreadableFrame as error:
            faults[start + row], flags[row] = str(error), Flag.UNREADABLE_FRAME
            continue
        if start + row == 0:
            shifts[row], flags[row] = 0, 0
        elif before is not None and index - before_index <= LOOK_BACK:
            shifts[row], flags[row] = increments(before, spots, threads)
        before, before_index = spots, index
    shifts *= context.settings.scale or 1
    store.write(dict(zip(INCREMENTS, (shifts[:, 0], shifts[:, 1], flags), strict=True)), start)
    return StrainSummary(faults)
