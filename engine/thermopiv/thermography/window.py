"""The Laplacian's filter of one width, away from masks and edges."""

import numpy as np

from thermopiv.backends.interface import Array
from thermopiv.backends.thermal import ResidentThermal

DEGREE = 4
REACH = 11**0.5  # in widths; gives the weights a standard deviation of one width


class Window:
    """The weights of one width along one axis, and the filter that they make in the open."""

    def __init__(self, width: float) -> None:
        self.reach = REACH * width
        self.radius = int(self.reach)
        place = np.arange(-self.radius, self.radius + 1) / self.reach
        self.weights = (1 - place**2) ** 4
        self.weights /= self.weights.sum()
        self.powers = place[:, None] ** np.arange(2 * DEGREE + 1)
        self.taps = self.weights[:, None] * self.powers[:, : DEGREE + 1]
        self.variance = float(self.weights @ place**2) * self.reach**2

    def curvature(self, degree: int) -> np.ndarray:
        """Taps for the second derivative of a 1-D fit."""
        taps = self.taps[:, : degree + 1]
        return 2 * np.linalg.solve(taps.T @ self.powers[:, : degree + 1], taps.T)[2] / self.reach**2

    def kernel(self, factors: tuple[float, float]) -> np.ndarray:
        along_x = np.outer(self.weights, self.curvature(DEGREE))
        cross = sum(factors) * self.variance / 2 * np.outer(self.curvature(2), self.curvature(2))
        return factors[0] * along_x + factors[1] * along_x.T - cross

    def apply(
        self, frames: Array, factors: tuple[float, float], thermal: ResidentThermal, workers: int
    ) -> Array:
        """The kernel's result, which is true only `radius` or more from the frames' edges."""
        bend, fine = self.curvature(2), self.curvature(DEGREE)
        cross = sum(factors) * self.variance / 2
        return thermal.subtract(
            thermal.laplacian(frames, self.weights, fine, *factors, workers=workers),
            thermal.correlate(frames, bend, cross * bend, workers=workers),
        )
