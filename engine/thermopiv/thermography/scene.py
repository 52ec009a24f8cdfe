"""The heated wall as a camera sees it: the balance on the wall's own grid, and its zones."""

from typing import Any

import numpy as np

from thermopiv.backends.interface import Backend
from thermopiv.thermography import zones
from thermopiv.thermography.balance import HeatBalance, HeatFields
from thermopiv.thermography.maps import HeatFlag, HeatMaps
from thermopiv.thermography.outliers import repair
from thermopiv.thermography.rectification import View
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
        self.view, self.outlines, self._mask = view, outlines, images["mask"].astype(bool)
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

    @property
    def masked_share(self) -> float:
        """Of the camera's pixels."""
        return float(self._mask.mean())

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


def unreadable(frames: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.isnan(frames).all(axis=(1, 2)))


def _mark(arrays: dict[str, np.ndarray], replaced: np.ndarray) -> None:
    arrays["flag"][replaced & np.isfinite(arrays["h"])] |= np.uint8(HeatFlag.REPLACED)
