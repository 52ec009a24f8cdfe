"""Known flows. Each maps positions in pixels to the displacement of a path centred there."""

from collections.abc import Callable

import numpy as np

Flow = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def uniform(u: float = 3.3, v: float = -1.7) -> Flow:
    return lambda x, y: (u + 0 * (x + y), v + 0 * (x + y))


def vortices(wavelength: float = 256, speed: float = 4) -> Flow:
    """A Taylor-Green lattice of counter-rotating cells."""
    k = 2 * np.pi / wavelength
    return lambda x, y: (
        speed * np.sin(k * x) * np.cos(k * y),
        -speed * np.cos(k * x) * np.sin(k * y),
    )


def shear_layer(row: float, thickness: float = 24, speed: float = 3) -> Flow:
    """A tanh profile between two streams, `thickness` being the vorticity thickness."""
    return lambda x, y: (1 + speed * np.tanh(2 * (y - row) / thickness) + 0 * x, 0.3 + 0 * (x + y))


def turbulence(
    seed: int, rms: float = 1.5, smallest: float = 48, largest: float = 512, modes: int = 48
) -> Flow:
    """Divergence-free random Fourier modes with a -5/3 spectrum; `rms` is per component."""
    random = np.random.default_rng(seed)
    k = 2 * np.pi / np.geomspace(smallest, largest, modes)
    direction, phase = random.uniform(0, 2 * np.pi, (2, modes))
    amplitude = k ** (-1 / 3)
    amplitude *= 2 * rms / np.sqrt(np.sum(amplitude**2))

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, v = np.zeros((2, *np.broadcast_shapes(np.shape(x), np.shape(y))))
        for k_i, angle, phase_i, size in zip(k, direction, phase, amplitude, strict=True):
            wave = size * np.cos(k_i * (np.cos(angle) * x + np.sin(angle) * y) + phase_i)
            u -= np.sin(angle) * wave
            v += np.cos(angle) * wave
        return u, v

    return flow


def cylinder(centre: tuple[float, float], radius: float, speed: float) -> Flow:
    """Potential flow along x past a cylinder, at rest inside it."""

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (x - centre[0]) + 1j * (y - centre[1])
        outside = np.abs(z) >= radius
        conjugate = speed * (1 - radius**2 / np.where(outside, z, radius) ** 2)
        return conjugate.real, -conjugate.imag

    return flow


def no_slip_body(centre: tuple[float, float], radius: float, speed: float) -> Flow:
    """A stream along x that sticks to a cylinder, and runs backwards in its wake.

    The gradient at the wall is 0.8 px a px. It is a test of shear, and conserves no mass.
    """

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along, across = (x - centre[0]) / radius, (y - centre[1]) / radius
        gap = radius * np.maximum(np.hypot(along, across) - 1, 0)
        wake = np.exp(-(across**6)) * (1 + np.tanh(2 * along - 0.7)) / 2
        return speed * np.tanh(0.8 * gap / speed) * (1 - 1.4 * wake), 0 * gap

    return flow


def superpose(*flows: Flow) -> Flow:
    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, v = np.sum([part(x, y) for part in flows], axis=0)
        return u, v

    return flow
