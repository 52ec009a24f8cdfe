"""Ensemble correlation of a recording: one stage for each pass, and one field at the end."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from thermopiv import backends
from thermopiv.convergence.moments import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, joined
from thermopiv.jobs.piv.reading import read_batch, read_pairs, with_lead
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


class _Part(NamedTuple):
    pairs: Pairs  # `lead` earlier ones, then the batch's
    lead: int
    batch: Batch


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

    on_gpu = context.ticket.backend == "cuda"
    runs = ensemble.runs(joined(batches) if on_gpu else batches, len(pairs))
    inside = {Batch(own[0].start, own[-1].stop): own for own in runs}
    passes, unreadable = len(grid.settings.windows), dict[int, str]()
    repeated: list[int] = []

    def task_for(number: int, name: str | None, whole: Batch) -> Task[PlaneSum]:
        parts = [_Part(*with_lead(pairs, batch, context.gap), batch) for batch in inside[whole]]
        known = [pair for pair in repeated if whole.start <= pair < whole.stop]
        return partial(_sum_run, context, parts, number, name, known if number else None)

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
        if not number:
            repeated.extend(total.repeated)
        return total.planes

    # The sums meet in this process, which may have no GPU even if its workers do.
    searcher = None if context.ticket.backend == "numpy" else backends.best_host()
    vectors = grid.from_planes(planes, searcher)
    return vectors, dict(sorted(unreadable.items())), repeated


def _sum_run(
    context: PivContext,
    parts: Sequence[_Part],
    number: int,
    name: str | None,
    known_repeats: list[int] | None,
    threads: int,
) -> PlaneSum:
    """`name` is that of the stored shifts that deform the images, if any do.

    Only the first pass looks for repeated frames, and the others are told which it found.
    """
    correlator, store, _ = resident(context.ticket.key, context.build)
    shifts = store.auxiliary(name)[None] if name else None
    unreadable, repeats = dict[int, str](), list[int]()

    def read(part: _Part) -> tuple[np.ndarray, np.ndarray]:
        pairs, lead, batch = part
        if known_repeats is None:
            a, b, faults, repeated = read_batch(pairs, lead, correlator, context.gap)
        else:
            a, b, faults = read_pairs(pairs.subset(lead, len(pairs)), correlator.backend)
        numbers = np.delete(np.arange(batch.start, batch.stop), list(faults))
        if known_repeats is not None:
            repeated = np.isin(numbers, known_repeats)
        unreadable.update({batch.start + i: why for i, why in faults.items()})
        repeats.extend(numbers[repeated].tolist())
        return (a[~repeated], b[~repeated]) if repeated.any() else (a, b)

    planes = correlator.sum_planes(map(read, parts), parts[0].pairs.dtype, number, shifts, threads)
    return PlaneSum(planes, unreadable, repeats)
