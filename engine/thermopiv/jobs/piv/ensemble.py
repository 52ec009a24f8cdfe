"""Ensemble correlation of a recording: one stage for each pass, and one field at the end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from thermopiv import backends
from thermopiv.convergence.moments import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import read_batch, with_lead
from thermopiv.jobs.piv.tasks import PivContext, PivSummary
from thermopiv.stacks import Pairs
from thermopiv.velocimetry import ensemble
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
        self.planes = ensemble.added(self.planes, later.planes)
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

    runs = ensemble.runs(batches, len(pairs))
    inside = {Batch(own[0].start, own[-1].stop): own for own in runs}

    def task_for(number: int, name: str | None, whole: Batch) -> Task[PlaneSum]:
        parts = [(*with_lead(pairs, batch, context.gap), batch.start) for batch in inside[whole]]
        return partial(_sum_run, context, parts, number, name)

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
            list(inside),
            partial(task_for, number, name),
            PlaneSum,
            checkpoint_seconds=_CHECKPOINT_SECONDS,
        )
        unreadable.update(total.unreadable)
        repeated[:] = total.repeated
        return total.planes

    # The sums meet in this process, which may have no GPU even if its workers do.
    searcher = None if context.ticket.backend == "numpy" else backends.best_host()
    vectors = grid.from_planes(planes, searcher)
    return vectors, dict(sorted(unreadable.items())), repeated


def _sum_run(
    context: PivContext,
    parts: Sequence[tuple[Pairs, int, int]],
    number: int,
    name: str | None,
    threads: int,
) -> PlaneSum:
    """Each part is what `with_lead` gave for a batch, and the batch's start.

    `name` is that of the stored shifts that deform the images, if any do.
    """
    correlator, store, _ = resident(context.ticket.key, context.build)
    shifts = store.auxiliary(name)[None] if name else None
    unreadable, repeats = dict[int, str](), list[int]()

    def read() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for pairs, lead, start in parts:
            a, b, faults, repeated = read_batch(pairs, lead, correlator, context.gap)
            numbers = start + np.delete(np.arange(len(pairs) - lead), list(faults))
            unreadable.update({start + i: why for i, why in faults.items()})
            repeats.extend(numbers[repeated].tolist())
            yield (a[~repeated], b[~repeated]) if repeated.any() else (a, b)

    planes = correlator.sum_planes(read(), parts[0][0].dtype, number, shifts, threads)
    return PlaneSum(planes, unreadable, repeats)
