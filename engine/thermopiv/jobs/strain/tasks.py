"""A strain job's increments: each frame against the one before it, then their sum in order."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import ndimage

from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Run, Ticket
from thermopiv.execution.runner import Batch
from thermopiv.extensometry import extensometer, gauge, measures
from thermopiv.extensometry.direct import Fit
from thermopiv.extensometry.flags import Flag
from thermopiv.extensometry.history import History
from thermopiv.extensometry.increments import Increments
from thermopiv.extensometry.outline import standing_still
from thermopiv.extensometry.pattern import Pattern
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.results import Store
from thermopiv.stacks import Stack, UnreadableFrame
from thermopiv.velocimetry.selfcheck import choose_backend

LOOK_BACK = 8  # frames; across a longer gap every point is lost
INCREMENTS = ("increment_u", "increment_v", "increment_flag")
TRACKED = ("u", "v", "flag")  # what a fit starts from


@dataclass(frozen=True)
class StrainContext:
    ticket: Ticket
    settings: StrainSettings
    pattern: Pattern
    shape: tuple[int, int]

    def build(self) -> tuple[Increments, Store]:
        backend = choose_backend(self.ticket.backend)
        return Increments(self.settings, self.pattern, self.shape, backend), self.ticket.store()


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
    increments, store = resident(context.ticket.key, context.build)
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


def add_up(
    run: Run,
    history: History,
    batches: Sequence[Batch],
    names: Collection[str],
    fits: Iterator[Fit | None],
) -> None:
    """Write these maps, one batch at a time."""
    for batch in batches:
        increments = _frames(run.store, INCREMENTS, [batch])
        frames = [history.add(u, v, flags, next(fits)) for u, v, flags in increments]
        run.store.write({name: np.array([f[name] for f in frames]) for name in names}, batch.start)
        run.observer.advance(len(batch))


def accumulate(
    run: Run,
    history: History,
    axes: tuple[np.ndarray, np.ndarray],
    settings: StrainSettings,
    batches: Sequence[Batch],
    fits: Iterator[Fit | None],
) -> dict[str, Any]:
    """Write the maps and the extensometer. `axes` are x and y, in px."""
    store, scale = run.store, settings.scale or 1.0
    names = [*TRACKED, *measures.LONG_NAMES, *(gauge.NAMES if settings.refine else ())]
    run.observer.begin("Strain", batches[-1].stop, "frames")
    add_up(run, history, batches, names, fits)

    maps = history.last_maps
    still = standing_still(maps["u"] / scale, maps["v"] / scale)
    # The windows and the strain patches beside a backdrop see it too.
    beside = ndimage.maximum_filter(
        still, settings.strain_window + 2 * round(1 / (1 - settings.overlap))
    )
    given = settings.extensometer or extensometer.default_ends(*axes, maps, beside)
    ends = np.reshape(given, (2, 2))
    lengths = [
        scale * extensometer.gauge_length(*axes, u / scale, v / scale, ends)
        for u, v in _frames(store, ("u", "v"), batches)
    ]
    series = history.series(np.array(lengths))
    if settings.dt:
        series["time"] = settings.dt * np.arange(len(lengths))
    for batch in batches:
        store.write({k: s[batch.start : batch.stop] for k, s in series.items()}, batch.start)
    return {
        "extensometer_pixels": ends.ravel().tolist(),
        "last_followed_frame": history.last_frame,
        "direct_share": float(history.direct_share),
        "gauge_size": gauge.spread(maps) if history.last_frame else {},
        "still_share": float(still.sum() / np.count_nonzero(maps["flag"] == 0)),
    }


def _frames(
    store: Store, names: Sequence[str], batches: Sequence[Batch]
) -> Iterator[tuple[np.ndarray, ...]]:
    for batch in batches:
        yield from zip(*(store.read(n, slice(batch.start, batch.stop)) for n in names), strict=True)
