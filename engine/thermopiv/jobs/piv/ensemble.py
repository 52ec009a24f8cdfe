"""Ensemble correlation of a recording: one stage for each pass, and one field at the end."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from thermopiv.convergence.moments import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import read_batch, with_lead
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
    repeated: list[int] = field(default_factory=list)

    def merge(self, later: Self) -> Self:
        self.repeated += later.repeated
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
    vectors, unreadable, repeated = _measure(context, pairs, batches, grid, run)
    arrays = vectors.arrays
    if reference is not None:
        subtract(arrays, reference)
    run.store.write({name: values[0] for name, values in arrays.items()})
    moments = Moments.of({"u": arrays["u"], "v": arrays["v"]}, arrays["flag"] == 0)
    one = PivSummary.of(
        vectors, np.zeros(1), moments=moments, unreadable=unreadable, noise_sum=None
    )
    return replace(one, uncorrelated=[], repeated=repeated)


def _measure(
    context: PivContext, pairs: Pairs, batches: Sequence[Batch], grid: Correlator, run: Run
) -> tuple[Vectors, dict[int, str], list[int]]:
    """The field, as a batch of one, the pairs that could not be read, and the repeated ones."""

    def task_for(number: int, batch: Batch) -> Task[PlaneSum]:
        return partial(
            _sum_batch, context, *with_lead(pairs, batch, context.gap), number, batch.start
        )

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
    return grid.from_passes(fields), dict(sorted(unreadable.items())), total.repeated


def _shifts_name(passes_done: int) -> str:
    return f"shifts_pass{passes_done}"


def _sum_batch(
    context: PivContext, pairs: Pairs, lead: int, number: int, start: int, threads: int
) -> PlaneSum:
    correlator, store, _ = resident(context.ticket.key, context.build)
    shifts = store.auxiliary(_shifts_name(number))[None] if number else None
    a, b, faults, repeated = read_batch(pairs, lead, correlator, context.gap)
    numbers = start + np.delete(np.arange(len(pairs) - lead), list(faults))
    if repeated.any():
        a, b = a[~repeated], b[~repeated]
    planes = correlator.sum_planes(a, b, number, shifts, threads)
    unreadable = {start + i: why for i, why in faults.items()}
    return PlaneSum(planes, unreadable, numbers[repeated].tolist())
