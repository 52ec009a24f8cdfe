"""A displacement as a cubic B-spline. Points are (x, y) along their first axis."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from thermopiv.backends.reference.deformation import bspline

_STEP = 0.01  # px, of the central differences


@dataclass(frozen=True)
class Spline:
    knots: np.ndarray  # (2, rows, columns)
    first: float  # where the first knot lies, along both axes
    spacing: float

    def __call__(self, points: np.ndarray) -> np.ndarray:
        index = (points[::-1] - self.first) / self.spacing
        return np.array(
            [
                ndimage.map_coordinates(part, index, float, mode="nearest", prefilter=False)
                for part in self.knots
            ]
        )

    def gradient(self, points: np.ndarray) -> np.ndarray:
        """(y, x, 2, 2), at a grid of points."""
        steps = _STEP * np.eye(2)[..., None, None]
        slopes = [(self(points + step) - self(points - step)) / (2 * _STEP) for step in steps]
        return np.moveaxis(np.array(slopes), (1, 0), (2, 3))

    def at_pixels(self, shape: tuple[int, ...]) -> np.ndarray:
        rows, columns = (
            bspline((np.arange(side)[:, None] - self.first) / self.spacing - np.arange(count), 3)
            for side, count in zip(shape, self.knots.shape[1:], strict=True)
        )
        return np.array([csr_array(rows) @ (csr_array(columns) @ part.T).T for part in self.knots])
