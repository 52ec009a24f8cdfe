"""A heated plate with a known h: a finite-volume solution, and what a camera makes of it.

Nothing here is shared with the code that it tests.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.constants import Stefan_Boltzmann
from scipy.sparse.linalg import splu


@dataclass(frozen=True)
class Plate:
    """By default the reference plate: 3 mm of aluminium, 200 x 100 mm, with insulated edges."""

    shape: tuple[int, int] = (120, 240)
    pixel_size: float = 0.2 / 240
    conductance: Any = 0.6  # W/K, or (along x, along y)
    heat_flux: Any = 650.0
    fluid_temperature: Any = 295.0
    ambient_temperature: float = 295.0
    emissivity: Any = 0.95
    radiating_sides: int = 1
    back_loss: float = 0.0

    @property
    def keywords(self) -> dict[str, Any]:
        """What `thermopiv.heat_transfer` needs to know of this plate."""
        return {name: value for name, value in vars(self).items() if name != "shape"}

    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of each pixel's centre, from the plate's corner, in lengths of the plate."""
        row, column = np.indices(self.shape) + 0.5
        return column / self.shape[1], row / self.shape[1]

    def boundary_layer(self) -> np.ndarray:
        """A laminar layer that starts ahead of the plate: h falls from 31 to 15 along x."""
        return 31.0 / np.sqrt(1 + ((31 / 15) ** 2 - 1) * self.grid()[0])

    def jet(
        self, radius: float = 0.2, peak: float = 45.0, centre: tuple[float, float] = (0.5, 0.5)
    ) -> np.ndarray:
        """A bell on a floor of 15. `radius` is in lengths, `centre` in shares of each side."""
        x, y = self.grid()
        aspect = self.shape[0] / self.shape[1]
        square = (x - centre[0]) ** 2 + (y - centre[1] * aspect) ** 2
        return 15.0 + (peak - 15.0) * np.exp(-square / radius**2)

    def solve(self, h: Any) -> np.ndarray:
        """The steady temperature under this h."""
        return self._settle(h, 0.0, 0.0)

    def march(
        self, h: Callable[[float], Any], times: np.ndarray, heat_capacity: float, substeps: int = 4
    ) -> np.ndarray:
        """The temperature at evenly spaced times under h(t), from the steady state at the first."""
        step = (times[1] - times[0]) / substeps
        now = before = self.solve(h(times[0]))
        frames = [now]
        for count in range(1, substeps * (len(times) - 1) + 1):
            # Second-order backward differences.
            inertia, anchor = 1.5 * heat_capacity / step, (4 * now - before) / 3
            before, now = now, self._settle(h(times[0] + count * step), inertia, anchor)
            if count % substeps == 0:
                frames.append(now)
        return np.array(frames)

    def _settle(self, h: Any, inertia: float, anchor: Any) -> np.ndarray:
        ambient = self.ambient_temperature
        glow = self.radiating_sides * self.emissivity * Stefan_Boltzmann
        loss = np.broadcast_to(h + self.back_loss + inertia, self.shape)
        gain = self.heat_flux + h * self.fluid_temperature + self.back_loss * ambient
        gain = gain + inertia * anchor + glow * ambient**4
        level = ambient
        for _ in range(20):  # the uniform plate, about which radiation is linearised
            excess = np.mean(gain - loss * level - glow * level**4)
            level += excess / np.mean(loss + 4 * glow * level**3)
        faces = self._faces()
        matrix = faces + sparse.diags((loss + 4 * glow * level**3).ravel())
        factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")
        temperature = np.full(self.shape, level)
        for _ in range(200):
            excess = (gain - loss * temperature - glow * temperature**4).ravel()
            change = factors.solve(excess - faces @ (temperature - level).ravel())
            temperature += change.reshape(self.shape)
            if np.abs(change).max() < 1e-9:
                return temperature
        raise ArithmeticError("the plate's temperature does not settle")

    def _faces(self) -> Any:
        """Heat that each cell loses through its faces, for each kelvin and square metre."""
        rows, columns = self.shape
        along_x, along_y = np.broadcast_to(self.conductance, 2) / self.pixel_size**2
        step_x, step_y = (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in (columns, rows))
        return along_x * sparse.kron(sparse.eye(rows), step_x.T @ step_x) + along_y * sparse.kron(
            step_y.T @ step_y, sparse.eye(columns)
        )


def record(
    temperature: np.ndarray,
    frames: int = 30,
    noise: float = 0.04,
    fixed_pattern: float = 0.015,
    bad_share: float = 0.002,
    seed: int = 0,
) -> np.ndarray:
    """`frames` views of an image, or one of each frame of a stack, through an imperfect camera.

    Bad pixels are off by 0.5 to 10 K either way.
    """
    random = np.random.default_rng(seed)
    shape = temperature.shape[-2:]
    offset = random.normal(0, fixed_pattern, shape)
    fault = random.uniform(0.5, 10, shape) * random.choice([-1, 1], shape)
    offset += fault * (random.random(shape) < bad_share)
    count = frames if temperature.ndim == 2 else len(temperature)
    return temperature + offset + random.normal(0, noise, (count, *shape))
