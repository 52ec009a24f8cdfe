"""Ensemble correlation of a recording: one stage for each pass, and one field at the end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.convergence.moments import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import read_pairs
from thermopiv.jobs.piv.tasks import PivContext, PivSummary
from thermopiv.stacks import Pairs
from thermopiv.velocimetry.correlator import Correlator, Vectors
from thermopiv.velocimetry.multipass import Field
from thermopiv.velocimetry.reference import subtract

_CHECKPOINT_SECONDS = 30.0  # the planes outweigh a batch of images


@dataclass
class PlaneSum:
    planes: np.ndarray  # one for each window
    unreadable: dict[int, str]  # pair: why

    def merge(self, later: Self) -> Self:
        self.planes += later.planes
        self.unreadable |= later.unreadable
        return self


def summarise(
    context: PivContext,
    pairs: Pairs,
    batches: Sequence[Batch],
    grid: Correlator,
    reference: np.ndarray | None,
    run: Run,
) -> PivSummary:
    """Measures and stores the field, which is the one sample of the summary."""
    vectors, unreadable = _measure(context, pairs, batches, grid, run)
    arrays = vectors.arrays
    if reference is not None:
        subtract(arrays, reference)
    run.store.write({name: values[0] for name, values in arrays.items()})
    moments = Moments.of({"u": arrays["u"], "v": arrays["v"]}, arrays["flag"] == 0)
    unmasked = int(np.count_nonzero((arrays["flag"] & int(Flag.MASKED)) == 0))
    far_sum = float(vectors.far_share[0]) * (len(pairs) - len(unreadable))
    return PivSummary(moments, unmasked, far_sum, unreadable, None)


def _measure(
    context: PivContext, pairs: Pairs, batches: Sequence[Batch], grid: Correlator, run: Run
) -> tuple[Vectors, dict[int, str]]:
    """The field, as a batch of one, and the pairs that could not be read."""

    def task_for(number: int, batch: Batch) -> Task[PlaneSum]:
        own = pairs.subset(batch.start, batch.stop)
        return partial(_sum_batch, context, own, number, batch.start)

    fields: list[Field] = []
    unreadable: dict[int, str] = {}
    for number in range(len(grid.settings.windows)):
        shifts = fields[-1].shifts if fields else None
        if shifts is not None:
            dims = ("component", f"y_pass{number}", f"x_pass{number}")
            run.store.save_auxiliary(_shifts_name(number), shifts[0], dims)
        total = run.stage(
            f"Pass {number + 1}",
            "pairs",
            batches,
            partial(task_for, number),
            PlaneSum,
            checkpoint_seconds=_CHECKPOINT_SECONDS,
        )
        fields.append(grid.search_planes(total.planes, number, shifts))
        unreadable |= total.unreadable
    return grid.from_passes(fields), dict(sorted(unreadable.items()))


def _shifts_name(passes_done: int) -> str:
    return f"shifts_pass{passes_done}"


def _sum_batch(
    context: PivContext, pairs: Pairs, number: int, start: int, threads: int
) -> PlaneSum:
    correlator, store, _ = resident(context.ticket.key, context.build)
    shifts = store.auxiliary(_shifts_name(number))[None] if number else None
    a, b, faults = read_pairs(pairs)
    planes = correlator.sum_planes(a, b, number, shifts, threads)
    return PlaneSum(planes, {start + i: why for i, why in faults.items()})
