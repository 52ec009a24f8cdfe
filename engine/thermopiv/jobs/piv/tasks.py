"""One batch of a PIV job: read pairs, correlate them, write their chunk, sum them up."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.convergence.moments import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Ticket
from thermopiv.jobs.piv.masks import PairMasks
from thermopiv.jobs.piv.reading import read_pairs
from thermopiv.results import Store
from thermopiv.stacks import Pairs, last_pass
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.reference import subtract
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings


@dataclass(frozen=True)
class PivContext:
    """All that a process needs to set itself up. The arrays that it needs are in the store."""

    ticket: Ticket
    settings: PivSettings
    shape: tuple[int, int]
    has_mask: bool
    has_background: bool
    has_reference: bool

    def build(self) -> tuple[Correlator, Store, np.ndarray | None]:
        store = self.ticket.store()
        mask = store.auxiliary("mask").astype(bool) if self.has_mask else None
        background = tuple(store.auxiliary("background")) if self.has_background else None
        reference = store.auxiliary("reference") if self.has_reference else None
        backend = choose_backend(self.ticket.backend)
        return Correlator(self.settings, self.shape, backend, mask, background), store, reference


@dataclass
class PivSummary:
    moments: Moments  # of u and v, over the vectors with flag 0
    unmasked: int  # vectors of the readable pairs
    far_sum: float  # of the readable pairs' far shares
    unreadable: dict[int, str]  # pair: why
    noise_sum: np.ndarray | None  # (component, y, x): error variances of those same vectors

    def merge(self, later: Self) -> Self:
        self.moments.merge(later.moments)
        self.unmasked += later.unmasked
        self.far_sum += later.far_sum
        self.unreadable |= later.unreadable
        if self.noise_sum is not None and later.noise_sum is not None:
            self.noise_sum += later.noise_sum
        return self


def blank(name: str) -> float:
    """What a variable holds for a pair that was not read, or not yet."""
    return int(Flag.UNREADABLE) if name == "flag" else np.nan


def correlate_batch(
    context: PivContext, pairs: Pairs, masks: PairMasks, start: int, threads: int
) -> PivSummary:
    """`pairs` and `masks` are this batch's alone; `start` is its place in the result."""
    correlator, store, reference = resident(context.ticket.key, context.build)
    with last_pass():
        a, b, faults = read_pairs(pairs)
    measured: dict[str, np.ndarray] = {}
    unmasked, far_sum = 0, 0.0
    grid = (len(correlator.y), len(correlator.x))
    noise_sum = np.zeros((2, *grid)) if context.settings.uncertainty else None
    if len(a):
        if masks:
            readable = (pair for pair in range(len(pairs)) if pair not in faults)
            each = [masks.read(pair, pairs.shape) for pair in readable]
            vectors = correlator.with_masks(a, b, each, threads)
        else:
            vectors = correlator(a, b, workers=threads)
        measured = vectors.arrays
        if reference is not None:
            subtract(measured, reference)
        unmasked = int(np.count_nonzero((measured["flag"] & int(Flag.MASKED)) == 0))
        far_sum = float(np.nansum(vectors.far_share, dtype=np.float64))
        if vectors.noise is not None:
            valid = measured["flag"][:, None] == 0
            noise_sum = np.where(valid, vectors.noise, 0).sum(axis=0, dtype=np.float64)

    arrays = measured
    if faults:
        shape = (len(pairs), *grid)
        arrays = {
            name: np.full(shape, blank(name), dtype)
            for name, (dtype, _) in correlator.variables.items()
        }
        for name, values in measured.items():
            arrays[name][[i not in faults for i in range(len(pairs))]] = values

    store.write(arrays, start)
    moments = Moments.of({"u": arrays["u"], "v": arrays["v"]}, arrays["flag"] == 0)
    unreadable = {start + i: why for i, why in faults.items()}
    return PivSummary(moments, unmasked, far_sum, unreadable, noise_sum)
