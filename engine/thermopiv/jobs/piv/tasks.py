"""One batch of a PIV job: read pairs, correlate them, write their chunk, sum them up."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.convergence.moments import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Ticket
from thermopiv.jobs.piv.masks import PairMasks
from thermopiv.jobs.piv.reading import read_batch
from thermopiv.results import Store
from thermopiv.stacks import Pairs, last_pass
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.reference import subtract
from thermopiv.velocimetry.repeats import flag_repeats
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings
from thermopiv.velocimetry.survey import Traits
from thermopiv.velocimetry.verdict import Tally


@dataclass(frozen=True)
class PivContext:
    """All that a process needs to set itself up. The arrays that it needs are in the store."""

    ticket: Ticket
    settings: PivSettings
    shape: tuple[int, int]
    traits: Traits
    gap: int  # of consecutive frames; 0 for other pairings
    has_mask: bool
    has_background: bool
    has_reference: bool

    def build(self) -> tuple[Correlator, Store, np.ndarray | None]:
        store = self.ticket.store()
        mask = store.auxiliary("mask").astype(bool) if self.has_mask else None
        background = tuple(store.auxiliary("background")) if self.has_background else None
        reference = store.auxiliary("reference") if self.has_reference else None
        backend = choose_backend(self.ticket.backend)
        correlator = Correlator(self.settings, self.shape, backend, mask, background, self.traits)
        return correlator, store, reference


@dataclass(kw_only=True)
class PivSummary(Tally):
    moments: Moments  # of u and v, over the vectors with flag 0
    unreadable: dict[int, str]  # pair: why
    noise_sum: np.ndarray | None  # (component, y, x): error variances of those same vectors

    def merge(self, later: Self) -> Self:
        self.moments.merge(later.moments)
        super().merge(later)
        self.unreadable |= later.unreadable
        if self.noise_sum is not None and later.noise_sum is not None:
            self.noise_sum += later.noise_sum
        return self


def blank(name: str) -> float:
    """What a variable holds for a pair that was not read, or not yet."""
    return int(Flag.UNREADABLE) if name == "flag" else np.nan


def correlate_batch(
    context: PivContext, pairs: Pairs, lead: int, masks: PairMasks, start: int, threads: int
) -> PivSummary:
    """`pairs` are `lead` earlier ones, then this batch's; `start` is its place in the result."""
    correlator, store, reference = resident(context.ticket.key, context.build)
    with last_pass():
        a, b, faults, repeated = read_batch(pairs, lead, correlator, context.gap)
    count = len(pairs) - lead
    readable = np.array([pair for pair in range(count) if pair not in faults], int)
    each = np.array([masks.read(pair, pairs.shape) for pair in readable]) if masks else None
    vectors = correlator(a, b, threads, each) if len(a) else correlator.empty(0)
    del a, b  # another task may be waiting for their pinned memory
    flag_repeats(vectors.arrays, repeated)
    arrays = measured = vectors.arrays
    if reference is not None:
        subtract(measured, reference)
    noise_sum = None
    if vectors.noise is not None:
        valid = measured["flag"][:, None] == 0
        noise_sum = np.where(valid, vectors.noise, 0).sum(axis=0, dtype=np.float64)

    if faults:
        arrays = correlator.empty(count).arrays
        for name, values in measured.items():
            arrays[name][:] = blank(name)
            arrays[name][readable] = values

    store.write(arrays, start)
    moments = Moments.of({"u": arrays["u"], "v": arrays["v"]}, arrays["flag"] == 0)
    unreadable = {start + i: why for i, why in faults.items()}
    return PivSummary.of(
        vectors, start + readable, moments=moments, unreadable=unreadable, noise_sum=noise_sum
    )
