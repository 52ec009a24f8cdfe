"""One batch of a heat job: average its frames, or balance each of them and write its chunk."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from thermopiv.backends.thermal import Moments
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Ticket
from thermopiv.jobs.heat.sources import Temperatures
from thermopiv.results import Store
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.rectification import View
from thermopiv.thermography.scene import Scene, unreadable
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.settings import HeatSettings


@dataclass
class FrameSummary:
    moments: Moments
    unreadable: list[int]
    repeated: list[int] = field(default_factory=list)

    def merge(self, later: Self) -> Self:
        self.moments = self.moments.merge(later.moments)
        self.repeated += later.repeated
        self.unreadable += later.unreadable
        return self


@dataclass
class BalanceSummary:
    count: np.ndarray  # of the frames with an h
    sums: dict[str, np.ndarray]  # of each variable, over those frames
    unreadable: list[int]
    attrs: dict[str, Any]  # of the first batch that has an h
    repeated: list[int] = field(default_factory=list)

    def merge(self, later: Self) -> Self:
        self.attrs = self.attrs if self.count.any() else later.attrs
        self.count += later.count
        self.repeated += later.repeated
        for name, total in self.sums.items():
            total += later.sums[name]
        self.unreadable += later.unreadable
        return self


@dataclass(frozen=True)
class HeatContext:
    """All that a process needs to set itself up. The images that it needs are in the store."""

    ticket: Ticket
    settings: HeatSettings
    view: View
    images: tuple[str, ...]
    zones: dict[str, np.ndarray]

    def build(self, threads: int) -> tuple[Scene, Store]:
        store = self.ticket.store()
        images = {name: store.auxiliary(name) for name in self.images}
        backend = choose_backend(self.ticket.backend)
        return Scene(self.settings, self.view, images, self.zones, backend, threads), store


def average_batch(backend: str, part: Temperatures, start: int, threads: int) -> FrameSummary:
    frames, repeated = part.read_with_repeats()
    moments = choose_backend(backend).thermal.accumulate(frames, workers=threads)
    return FrameSummary(moments, *_left_out(frames, repeated, start))


def balance_batch(
    context: HeatContext,
    part: Temperatures,
    times: np.ndarray,
    keep: slice,
    start: int,
    threads: int,
) -> BalanceSummary:
    """`part` and `times` reach beyond `keep`, this batch's own frames, for the sake of dT/dt."""
    scene, store = resident(context.ticket.key, lambda: context.build(threads))
    frames, repeated = part.read_with_repeats()
    fields = scene.unsteady(frames, times, keep)
    arrays = fields.arrays
    arrays["flag"][repeated[keep]] = HeatFlag.REPEATED
    rows = [
        scene.zone_averages({name: values[index] for name, values in arrays.items()})
        for index in range(len(arrays["h"]))
    ]
    series = {
        f"zone_series_{name}": np.array([row[name] for row in rows])
        for name in ("h", "h_uncertainty")
    }
    store.write(arrays | series, start)
    valid = np.isfinite(arrays["h"])
    sums = {
        name: values.sum(axis=0, dtype=float, where=valid)
        for name, values in arrays.items()
        if name != "flag"
    }
    backend = scene.balance.backend
    attrs = {**fields.attrs, "backend": backend.name, "backend_description": backend.description}
    attrs.pop("replaced_pixels", None)  # of one frame only
    lost, copies = _left_out(frames[keep], repeated[keep], start)
    return BalanceSummary(valid.sum(axis=0), sums, lost, attrs, copies)


def _left_out(frames: np.ndarray, repeated: np.ndarray, start: int) -> tuple[list[int], list[int]]:
    """The numbers of the frames that are unreadable, and of those that are copies."""
    copies = np.flatnonzero(repeated)
    return (start + np.setdiff1d(unreadable(frames), copies)).tolist(), (start + copies).tolist()
