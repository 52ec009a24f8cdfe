"""A strain job's fit of each frame to the first. Fits wait beside the checkpoints for the sum."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from thermopiv.errors import ThermopivError
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.extensometry.direct import Direct, Fit
from thermopiv.jobs.strain.tasks import TRACKED, StrainContext
from thermopiv.results import checkpoints
from thermopiv.stacks import Stack, UnreadableFrame


@dataclass
class Fits:
    frames: list[Fit | None]  # None where there is nothing to fit


@dataclass
class Done:
    def merge(self, _later: Self) -> Self:
        return self


def fit_all(
    run: Run,
    context: StrainContext,
    stack: Stack,
    mask: np.ndarray | None,
    batches: Sequence[Batch],
) -> Iterator[Fit | None]:
    """Runs the stage, and then gives each frame's fit in turn."""
    if mask is not None:
        run.store.save_auxiliary("mask", mask.astype(np.uint8), ("row", "column"))

    def task_for(batch: Batch) -> Task[Done]:
        frames = stack.take([0, *range(batch.start, batch.stop)])
        return partial(fit_frames, context, frames, mask is not None, batch.start)

    def stored(batch: Batch) -> Fits:
        load = partial(checkpoints.load, run.store, _name(batch.start), Fits)
        if (fits := load()[1]) is None:  # a power cut has lost it
            run.executor.execute(task_for, [batch], lambda *_: None)
            if (fits := load()[1]) is None:
                raise ThermopivError(f"What was just written to {run.store.path} cannot be read.")
        return fits

    run.stage("Fits", "frames", batches, task_for, Done)
    return (fit for batch in batches for fit in stored(batch).frames)


def fit_frames(
    context: StrainContext, stack: Stack, masked: bool, start: int, threads: int
) -> Done:
    """`stack` holds the first frame, then this batch's, which begins at `start`."""
    grid, store = resident(context.ticket.key, context.build)
    direct = Direct(grid, stack[0], store.auxiliary("mask") != 0 if masked else None)
    stop = start + len(stack) - 1
    u, v, flags = (store.read(name, slice(start, stop)) for name in TRACKED)
    fits: list[Fit | None] = [None] * len(flags)
    for row, own in enumerate(flags):
        if start + row and not own.all():
            tracked = np.array([u[row], v[row]], float) / (context.settings.scale or 1)
            with suppress(UnreadableFrame):  # since its increment, which then stands alone
                fits[row] = direct(stack[row + 1], tracked, own, threads)
    checkpoints.save(store, _name(start), stop, Fits(fits))
    return Done()


def _name(start: int) -> str:
    return f"fits-from-{start}"
