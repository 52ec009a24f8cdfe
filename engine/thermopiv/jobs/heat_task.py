"""One batch of a heat job: average its frames, or balance each of them and write its chunk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from thermopiv.backends.interface import Backend
from thermopiv.backends.thermal import Moments
from thermopiv.jobs.heat_sources import Temperatures
from thermopiv.jobs.resident import resident
from thermopiv.results import Store
from thermopiv.thermography import zones
from thermopiv.thermography.balance import HeatBalance, HeatFields
from thermopiv.thermography.maps import HeatFlag, HeatMaps
from thermopiv.thermography.outliers import repair
from thermopiv.thermography.rectification import View
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.settings import HeatSettings

_TEMPERATURES = ("fluid_temperature", "no_flow")


class Scene:
    """The balance on the wall's grid, fed with images as the camera sees them."""

    def __init__(
        self,
        settings: HeatSettings,
        view: View,
        images: dict[str, np.ndarray],
        outlines: dict[str, np.ndarray],
        backend: Backend,
        workers: int,
    ) -> None:
        self.view, self._mask = view, images["mask"].astype(bool)
        self._thermal, self._workers = backend.thermal, workers
        maps = {
            name: self.rectified(image[None])[0][0]
            if name in _TEMPERATURES
            else view.nearest(image, np.nan)
            for name, image in images.items()
            if name != "mask"
        }
        # Every cell that lacks a pixel: as a mere gap, the rim would be filled by extrapolation.
        maps["mask"] = np.isnan(view(np.where(self._mask, np.nan, 0)))
        shape = (len(view.y), len(view.x))
        self.balance = HeatBalance(settings, shape, backend, HeatMaps(**maps), workers)
        self.cells = [zones.members(corners, view.x, view.y) for corners in outlines.values()]

    @property
    def emissivity(self) -> Any:
        given = self.balance.maps.emissivity
        return self.balance.settings.emissivity if given is None else given

    def rectified(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frames on the grid, and where a bad pixel was replaced on the way."""
        if self.view.to_image is None:
            return self.view(frames), np.broadcast_to(False, frames.shape)
        shape = (len(frames), len(self.view.y), len(self.view.x))
        out, replaced = np.full(shape, np.nan, frames.dtype), np.zeros(shape, bool)
        for index, frame in enumerate(frames):
            if np.isfinite(frame[~self._mask]).any():
                # Once interpolated, a bad pixel would pass for a feature of the wall.
                mended, where = repair(frame, self._mask, self._thermal, self._workers)
                out[index], replaced[index] = self.view(mended), self.view.nearest(where, False)
        return out, replaced

    def steady(self, mean: np.ndarray, error: np.ndarray, frames: int) -> HeatFields:
        image, replaced = self.rectified(mean[None])
        fields = self.balance.steady(image[0], self.view.nearest(error, np.nan), frames)
        _mark(fields.arrays, replaced[0])
        return fields

    def unsteady(self, frames: np.ndarray, times: np.ndarray, keep: slice) -> HeatFields:
        images, replaced = self.rectified(frames)
        fields = self.balance.unsteady(images, times, keep)
        _mark(fields.arrays, replaced[keep])
        fields.arrays["flag"][unreadable(frames[keep])] = HeatFlag.UNREADABLE
        return fields

    def zone_averages(self, fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        shifts = zones.systematic_shifts(fields, self.balance.settings, self.emissivity)
        return zones.averages(fields, shifts, self.cells)


@dataclass
class FrameSummary:
    moments: Moments
    unreadable: list[int]

    def merge(self, later: Self) -> Self:
        self.moments = self.moments.merge(later.moments)
        self.unreadable += later.unreadable
        return self


@dataclass
class BalanceSummary:
    count: np.ndarray  # of the frames with an h
    sums: dict[str, np.ndarray]  # of each variable, over those frames
    unreadable: list[int]
    attrs: dict[str, Any]  # of the first batch that has an h

    def merge(self, later: Self) -> Self:
        self.attrs = self.attrs if self.count.any() else later.attrs
        self.count += later.count
        for name, total in self.sums.items():
            total += later.sums[name]
        self.unreadable += later.unreadable
        return self


@dataclass(frozen=True)
class HeatContext:
    """All that a process needs to set itself up. The images that it needs are in the store."""

    key: str
    output: Path
    drafts: Path
    settings: HeatSettings
    view: View
    images: tuple[str, ...]
    zones: dict[str, np.ndarray]
    backend: str

    def build(self, threads: int) -> tuple[Scene, Store]:
        store = Store(self.output, self.drafts)
        images = {name: store.auxiliary(name) for name in self.images}
        backend = choose_backend(self.backend)
        return Scene(self.settings, self.view, images, self.zones, backend, threads), store


def unreadable(frames: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.isnan(frames).all(axis=(1, 2)))


def average_batch(backend: str, part: Temperatures, start: int, threads: int) -> FrameSummary:
    frames = part.read()
    moments = choose_backend(backend).thermal.accumulate(frames, workers=threads)
    return FrameSummary(moments, (start + unreadable(frames)).tolist())


def balance_batch(
    context: HeatContext,
    part: Temperatures,
    times: np.ndarray,
    keep: slice,
    start: int,
    threads: int,
) -> BalanceSummary:
    """`part` and `times` reach beyond `keep`, this batch's own frames, for the sake of dT/dt."""
    scene, store = resident(context.key, lambda: context.build(threads))
    frames = part.read()
    fields = scene.unsteady(frames, times, keep)
    arrays = fields.arrays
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
    return BalanceSummary(
        valid.sum(axis=0), sums, (start + unreadable(frames[keep])).tolist(), attrs
    )


def _mark(arrays: dict[str, np.ndarray], replaced: np.ndarray) -> None:
    arrays["flag"][replaced & np.isfinite(arrays["h"])] |= np.uint8(HeatFlag.REPLACED)
