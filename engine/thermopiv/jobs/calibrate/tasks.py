"""The mean and the spread of a black body's recording."""

from functools import partial

import numpy as np

from thermopiv.backends.thermal import Moments
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.jobs.temperature.inputs import full_scale
from thermopiv.stacks import Stack
from thermopiv.thermography.selfcheck import choose_backend

_CHECKPOINT_SECONDS = 5.0


def average(run: Run, number: int, stack: Stack) -> Moments:
    def task_for(batch: Batch) -> Task[Moments]:
        return partial(_accumulate, stack.take(range(batch.start, batch.stop)), run.ticket.backend)

    batches = split(len(stack), 4 * stack.shape[0] * stack.shape[1])
    return run.stage(
        f"Point {number}", "frames", batches, task_for, Moments, (), _CHECKPOINT_SECONDS
    )


def _accumulate(stack: Stack, backend: str, threads: int) -> Moments:
    frames = np.stack(list(stack))
    if (saturated := frames >= full_scale(stack)).any():
        frames = np.where(saturated, np.float32(np.nan), frames)
    return choose_backend(backend).thermal.accumulate(frames, workers=threads)
