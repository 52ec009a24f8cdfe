"""Repeated frames that a lossy codec has stored anew, so that only their vectors give them away."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.convergence.moments import Moments
from thermopiv.execution.resume import Run, Ticket
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.tasks import PivSummary
from thermopiv.stacks import Stack
from thermopiv.stacks.formats import video
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.repeats import REPEATED, flag_repeats, stalled

_NODES = 16  # along each side of a field, that are looked at


@dataclass
class Recount:
    moments: Moments
    unmasked: int
    repeated: list[int]

    def merge(self, later: Self) -> Self:
        self.moments.merge(later.moments)
        self.unmasked += later.unmasked
        self.repeated += later.repeated
        return self


def is_lossy(stack: Stack) -> bool:
    """In any other recording, noise of its own shows that a frame is new."""
    return any(file.lower().endswith((*video.SUFFIXES, ".jpg", ".jpeg")) for file in stack.files)


def leave_out(
    total: PivSummary,
    run: Run,
    batches: Sequence[Batch],
    grid: Correlator,
    reference: np.ndarray | None,
) -> None:
    """Flags them among the stored vectors of consecutive frames, and corrects `total`."""
    sample = np.s_[..., :: len(grid.y) // _NODES + 1, :: len(grid.x) // _NODES + 1]
    spans = [slice(batch.start, batch.stop) for batch in batches]
    fields = [np.stack([run.store.read(n, span)[sample] for n in "uv"], axis=1) for span in spans]
    shifts = (
        np.concatenate(fields) + (0 if reference is None else reference[sample])
    ) / grid.pixel_speed
    found = stalled(shifts)
    # A run that was stopped here has flagged some already.
    gaps = set(np.flatnonzero(np.isnan(shifts).all(axis=(1, 2, 3))).tolist())
    unexplained = gaps - {*total.unreadable, *total.repeated, *total.uncorrelated}

    def task_for(batch: Batch) -> Task[Recount]:
        own = found[batch.start : batch.stop]
        return partial(_recount, run.ticket, list(grid.variables), batch, own)

    if found.any() or unexplained:
        again = run.stage("Repeats", "pairs", batches, task_for, Recount)
        total.moments, total.unmasked, total.repeated = (
            again.moments,
            again.unmasked,
            again.repeated,
        )


def _recount(
    ticket: Ticket, names: list[str], batch: Batch, found: np.ndarray, _threads: int
) -> Recount:
    store = ticket.store()
    arrays = {name: store.read(name, slice(batch.start, batch.stop)) for name in names}
    if found.any():
        flag_repeats(arrays, found)
        store.write({"flag": arrays["flag"]} | arrays, batch.start)  # the flags first
    flag = arrays["flag"]
    return Recount(
        Moments.of({"u": arrays["u"], "v": arrays["v"]}, flag == 0),
        int(np.count_nonzero(flag & (int(Flag.MASKED | Flag.UNREADABLE) | REPEATED) == 0)),
        (batch.start + np.flatnonzero((flag & REPEATED).any(axis=(1, 2)))).tolist(),
    )
