"""Particle images of a known flow, as a camera would record them."""

from dataclasses import dataclass

import numpy as np
import scipy

from thermopiv.synthetic.flows import Flow

_MARGIN = 40  # px seeded outside the frame, so that particles also enter it


@dataclass(frozen=True)
class Recording:
    """Seeding, light sheet and camera. Levels are shares of the camera's full scale."""

    density: float = 0.05  # particles a pixel within the sheet's e^-2 thickness
    diameter: float = 2.5  # px, at e^-2 of the peak
    diameter_spread: float = 0.1  # relative
    brightness: float = 0.6
    out_of_plane: float = 0.1  # shift through the sheet, as a share of its thickness
    dark_level: float = 0.03
    noise: float = 0.01
    bits: int = 12


def particle_pair(
    flow: Flow, shape: tuple[int, int], seed: int = 0, recording: Recording | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Two exposures in which each particle moves by `flow` at the midpoint of its path."""
    recording = recording or Recording()
    random = np.random.default_rng(seed)
    height, width = shape
    depth = 1.5 + recording.out_of_plane
    count = round(recording.density * depth * (height + 2 * _MARGIN) * (width + 2 * _MARGIN))
    x = random.uniform(-_MARGIN, width + _MARGIN, count)
    y = random.uniform(-_MARGIN, height + _MARGIN, count)
    z = random.uniform(-depth / 2, depth / 2, count)
    sigma = recording.diameter / 4 * random.lognormal(0, recording.diameter_spread, count)
    u, v = flow(x, y)

    def expose(half: float) -> np.ndarray:
        light = recording.brightness * np.exp(-8 * (z + half * recording.out_of_plane) ** 2)
        image = _render(x + half * u, y + half * v, sigma, light, shape)
        image += random.normal(recording.dark_level, recording.noise, shape)
        counts = np.rint(np.clip(image, 0, 1) * (2**recording.bits - 1))
        return counts.astype(np.uint8 if recording.bits <= 8 else np.uint16)

    return expose(-0.5), expose(0.5)


def _render(
    x: np.ndarray, y: np.ndarray, sigma: np.ndarray, light: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Gaussian spots, integrated over each pixel."""
    reach = int(np.ceil(3.5 * sigma.mean())) + 1 if sigma.size else 1
    offsets = np.arange(-reach, reach + 1)

    def profile(centre: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        pixels = np.rint(centre).astype(int)[:, None] + offsets
        edges = np.append(pixels - 0.5, pixels[:, -1:] + 0.5, axis=1) - centre[:, None]
        share = np.diff(scipy.special.erf(edges / (np.sqrt(2) * sigma[:, None])), axis=1) / 2
        inside = (pixels >= 0) & (pixels < size)
        return pixels * inside, share * inside * np.sqrt(2 * np.pi) * sigma[:, None]

    rows, down = profile(y, shape[0])
    columns, across = profile(x, shape[1])
    index = rows[:, :, None] * shape[1] + columns[:, None, :]
    values = (light[:, None] * down)[:, :, None] * across[:, None, :]
    image = np.bincount(index.ravel(), values.ravel(), shape[0] * shape[1])
    return image.reshape(shape).astype(float)
