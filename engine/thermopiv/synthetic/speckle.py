"""Speckled specimens under a known deformation. A motion maps first-frame (x, y) to later ones."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import ndimage, special

Points = tuple[np.ndarray, np.ndarray]
Origin = Callable[[np.ndarray, np.ndarray], Points]  # where the material at (x, y) came from

_FINE = 2  # samples of the pattern for each pixel


def speckle_frames(
    origins: Iterable[Origin],
    shape: tuple[int, int],
    size: float = 4.0,
    dark: bool = True,
    noise: float = 1.0,
    seed: int = 0,
) -> np.ndarray:
    """8-bit frames of paint blots about `size` px wide that cover a third of the surface."""
    random = np.random.default_rng(seed)
    blots = random.standard_normal((_FINE * shape[0], _FINE * shape[1]))
    blots = ndimage.gaussian_filter(blots, _FINE * size / 3, mode="wrap")
    paint = special.expit(4 * (blots / blots.std() - 0.45))
    paint = ndimage.gaussian_filter(paint, _FINE * 0.6, mode="wrap")  # the lens
    spline = ndimage.spline_filter(
        220 - 190 * paint if dark else 30 + 190 * paint, mode="grid-wrap"
    )
    y, x = np.indices(shape, float)
    light = 1 - 0.2 * x / shape[1]  # stands still while the specimen moves
    frames = []
    for origin in origins:
        at = _FINE * np.array(origin(x, y)[::-1])
        image = light * ndimage.map_coordinates(spline, at, mode="grid-wrap", prefilter=False)
        frames.append(np.rint(image + random.normal(0, noise, shape)).clip(0, 255))
    return np.array(frames, np.uint8)


def rotation(degrees: float, centre: tuple[float, float]) -> Origin:
    """Clockwise in the image."""

    def origin(x: np.ndarray, y: np.ndarray) -> Points:
        z = (x + 1j * y - complex(*centre)) * np.exp(-1j * np.radians(degrees)) + complex(*centre)
        return z.real, z.imag

    return origin


class Tension:
    """A pull along x about `centre`, with a Gaussian neck there, and an anisotropy ratio of 1.

    The stretch is 1 + `uniform` + `neck` exp(-X² / 2 `width`²), and its root narrows the specimen.
    """

    def __init__(
        self, uniform: float, neck: float, width: float, centre: tuple[float, float]
    ) -> None:
        self.uniform, self.neck, self.width, self.centre = uniform, neck, width, centre

    def moved(self, x: np.ndarray, y: np.ndarray) -> Points:
        along = x - self.centre[0]
        extra = self.width * np.sqrt(np.pi / 2) * special.erf(along / self.width / np.sqrt(2))
        across = (y - self.centre[1]) / np.sqrt(self._stretch(x))
        return x + self.uniform * along + self.neck * extra, self.centre[1] + across

    def gradient(self, x: np.ndarray, y: np.ndarray, step: float = 1e-3) -> np.ndarray:
        """F, (..., 2, 2)."""
        columns = [
            np.subtract(self.moved(x + dx, y + dy), self.moved(x - dx, y - dy)) / (2 * step)
            for dx, dy in ((step, 0), (0, step))
        ]
        return np.moveaxis(np.array(columns), (1, 0), (-2, -1))

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Points:
        table = np.arange(x.min() - 1, x.max() + 1, 0.05)
        first = np.interp(x, self.moved(table, table)[0], table)
        return first, self.centre[1] + (y - self.centre[1]) * np.sqrt(self._stretch(first))

    def _stretch(self, x: np.ndarray) -> np.ndarray:
        bell = np.exp(-0.5 * ((x - self.centre[0]) / self.width) ** 2)
        return np.asarray(1 + self.uniform + self.neck * bell)
