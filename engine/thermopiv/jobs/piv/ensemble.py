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

    def task_for(number: int, name: str | None, batch: Batch) -> Task[PlaneSum]:
        own = with_lead(pairs, batch, context.gap)
        return partial(_sum_batch, context, *own, number, name, batch.start)

    passes, unreadable = len(grid.settings.windows), dict[int, str]()
    repeated: list[int] = []

    def planes(number: int, shifts: np.ndarray | None) -> np.ndarray:
        name = None
        if shifts is not None:
            name = f"shifts_pass{number}"
            dims = ("component", f"y_pass{number}", f"x_pass{number}")
            run.store.save_auxiliary(name, shifts[0], dims)
        total = run.stage(
            f"Pass {number + 1}" if number < passes else f"Search {number - passes}",
            "pairs",
            batches,
            partial(task_for, number, name),
            PlaneSum,
            checkpoint_seconds=_CHECKPOINT_SECONDS,
        )
        unreadable.update(total.unreadable)
        repeated[:] = total.repeated
        return total.planes

    vectors = grid.from_planes(planes)
    return vectors, dict(sorted(unreadable.items())), repeated


def _sum_batch(
    context: PivContext,
    pairs: Pairs,
    lead: int,
    number: int,
    name: str | None,
    start: int,
    threads: int,
) -> PlaneSum:
    """`name` is that of the stored shifts that deform the images, if any do."""
    correlator, store, _ = resident(context.ticket.key, context.build)
    shifts = store.auxiliary(name)[None] if name else None
    a, b, faults, repeated = read_batch(pairs, lead, correlator, context.gap)
    numbers = start + np.delete(np.arange(len(pairs) - lead), list(faults))
    if repeated.any():
        a, b = a[~repeated], b[~repeated]
    planes = correlator.sum_planes(a, b, number, shifts, threads)
    unreadable = {start + i: why for i, why in faults.items()}
    return PlaneSum(planes, unreadable, numbers[repeated].tolist())
