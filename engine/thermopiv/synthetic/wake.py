"""A turbulent wake behind a cylinder, in pixels. It looks the part, and solves no equation."""

import numpy as np

from thermopiv.synthetic import flows
from thermopiv.synthetic.flows import Flow

SHAPE = (176, 288)
CENTRE = (68.0, 87.5)
RADIUS = 28.0
SPEED = 3.5  # of the oncoming stream
_EDDY = (1.95 + 0.72j) * RADIUS  # from the cylinder's centre
_CORE = 0.7 * RADIUS


def body() -> np.ndarray:
    rows, columns = np.indices(SHAPE)
    return np.hypot(columns - CENTRE[0], rows - CENTRE[1]) <= RADIUS


def snapshot(seed: int, strength: float = 1.0) -> Flow:
    """The stream, two standing eddies, and turbulence that differs with each seed."""
    stream = flows.cylinder(CENTRE, RADIUS, SPEED)
    turbulence = flows.turbulence(seed, rms=0.45, smallest=72, largest=300, modes=16)

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (x - CENTRE[0]) + 1j * (y - CENTRE[1])
        eddies = 0j
        for centre, turn in ((_EDDY, -1j), (np.conj(_EDDY), 1j)):
            offset = (z - centre) / _CORE
            eddies += turn * offset * np.exp(-(np.abs(offset) ** 2) / 3)
        eddies *= strength * 0.8 * SPEED
        inside = np.exp(-((z.imag / (1.9 * RADIUS)) ** 2)) / (1 + np.exp(5 - 2.5 * z.real / RADIUS))
        level = 0.15 + strength * inside
        (u, v), (du, dv) = stream(x, y), turbulence(x, y)
        return u + eddies.real + level * du, v + eddies.imag + level * dv

    return flow
