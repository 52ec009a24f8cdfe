"""From each frame's increment to its maps, and to the extensometer's series."""

import numpy as np

from thermopiv.extensometry import measures
from thermopiv.extensometry.flags import Flag
from thermopiv.extensometry.tracking import Tracker

_FEWEST_FOLLOWED = 0.1  # share of the points; a frame with fewer is not worth showing


class History:
    """Takes the frames in their order. Lengths are pixels times `scale`."""

    def __init__(self, tracker: Tracker, scale: float) -> None:
        self._tracker, self._scale = tracker, scale
        self._points = np.count_nonzero(tracker.flags == 0)
        self.shares: list[float] = []  # of those points, in each frame
        self.last_frame = 0  # in which enough of them are followed
        self.last_maps: dict[str, np.ndarray] = {}

    def add(self, u: np.ndarray, v: np.ndarray, flags: np.ndarray) -> dict[str, np.ndarray]:
        """The maps of the frame with this increment."""
        tracker, unreadable = self._tracker, (flags == Flag.UNREADABLE_FRAME).all()
        if self.shares and not unreadable:
            tracker.advance(np.array([u, v], float) / self._scale, flags)
        maps = measures.strains(tracker.deformation_gradient)
        maps["u"], maps["v"] = np.moveaxis(self._scale * tracker.displacement, -1, 0)
        maps = {name: (m * np.nan if unreadable else m).astype("f4") for name, m in maps.items()}
        maps["flag"] = tracker.flags | np.uint8(Flag.UNREADABLE_FRAME if unreadable else 0)
        self.shares.append(float(np.count_nonzero(maps["flag"] == 0) / self._points))
        if self.shares[-1] >= _FEWEST_FOLLOWED:
            self.last_maps, self.last_frame = maps, len(self.shares) - 1
        return maps

    def series(self, lengths: np.ndarray) -> dict[str, np.ndarray]:
        """From the extensometer's length in each frame."""
        stretch = lengths / (lengths[0] or np.nan)
        strains = {"engineering_strain": stretch - 1, "true_strain": np.log(stretch)}
        return {"gauge_length": lengths, **strains, "valid_share": np.array(self.shares)}
