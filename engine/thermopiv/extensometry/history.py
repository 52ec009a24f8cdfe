"""From each frame's increment to its maps, and to the extensometer's series."""

import numpy as np

from thermopiv.extensometry import gauge, measures
from thermopiv.extensometry.direct import Fit
from thermopiv.extensometry.flags import Flag
from thermopiv.extensometry.tracking import Tracker

_FEWEST_FOLLOWED = 0.1  # share of the points; a frame with fewer is not worth showing


class History:
    """Takes the frames in their order. Lengths are pixels times `scale`.

    `sizes` are the gauge sizes of the increments, in px.
    """

    def __init__(self, tracker: Tracker, scale: float, sizes: np.ndarray) -> None:
        self._tracker, self._scale, self._sizes = tracker, scale, sizes
        self._points = np.count_nonzero(tracker.flags == 0)
        self.shares: list[float] = []  # of those points, in each frame
        self.last_frame = 0  # in which enough of them are followed
        self.last_maps: dict[str, np.ndarray] = {}
        self.direct_share = 0.0  # of the points in those maps: measured against the first frame

    def add(
        self, u: np.ndarray, v: np.ndarray, flags: np.ndarray, fit: Fit | None
    ) -> dict[str, np.ndarray]:
        """The maps of the frame with this increment, which counts only where the fit is NaN."""
        tracker, unreadable = self._tracker, (flags == Flag.UNREADABLE_FRAME).all()
        if self.shares and not unreadable:
            tracker.advance(np.array([u, v], float) / self._scale, flags)
        sizes = np.full((*flags.shape, len(gauge.NAMES)), self._sizes)
        if fit:
            tracker.correct(fit.displacement, fit.gradient)
            sizes = np.where(np.isnan(fit.gauge), sizes, fit.gauge)
        sizes[(tracker.flags != 0) | (not self.shares)] = np.nan
        maps = measures.strains(tracker.deformation_gradient)
        maps.update(zip(gauge.NAMES, np.moveaxis(self._scale * sizes, -1, 0), strict=True))
        maps["u"], maps["v"] = np.moveaxis(self._scale * tracker.displacement, -1, 0)
        maps = {name: (m * np.nan if unreadable else m).astype("f4") for name, m in maps.items()}
        maps["flag"] = tracker.flags | np.uint8(Flag.UNREADABLE_FRAME if unreadable else 0)
        self.shares.append(float(np.count_nonzero(maps["flag"] == 0) / self._points))
        if self.shares[-1] >= _FEWEST_FOLLOWED:
            self.last_maps, self.last_frame = maps, len(self.shares) - 1
            self.direct_share = np.isfinite(fit.gauge[maps["flag"] == 0]).mean() if fit else 0.0
        return maps

    def series(self, lengths: np.ndarray) -> dict[str, np.ndarray]:
        """From the extensometer's length in each frame."""
        stretch = lengths / (lengths[0] or np.nan)
        strains = {"engineering_strain": stretch - 1, "true_strain": np.log(stretch)}
        return {"gauge_length": lengths, **strains, "valid_share": np.array(self.shares)}
