"""The heat that each pixel gains from its neighbours: the filtered Laplacian, and its noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from thermopiv.backends.thermal import Thermal
from thermopiv.thermography.local_fit import LocalFit, regrid, regrid_positive
from thermopiv.thermography.noise import Noise
from thermopiv.thermography.widths import descend

_SMALLEST_REGION = 9  # px

Factors = tuple[float, float]  # conductance / pixel_size², along x and along y


class Conduction(NamedTuple):
    """Maps; NaN where there is no fit."""

    flux: np.ndarray  # W/m²
    deviation: np.ndarray  # of the flux, from noise
    width: np.ndarray  # px


def adaptive(
    image: np.ndarray,
    noise: Noise,
    factors: Factors,
    plausible: float,
    thermal: Thermal,
    workers: int = 1,
    uniform: bool = False,
) -> Conduction:
    """With the width that the data ask for at each place, or if `uniform` in each whole region.

    `plausible` is the size of the other terms of the balance, in W/m².
    """
    result = _blank(image.shape)
    for box, valid in _regions(np.isfinite(image)):
        levelled = _levelled(image[box], valid)
        part = descend(levelled, valid, noise, factors, plausible, thermal, workers, uniform)
        for whole, values in zip(result, part, strict=True):
            np.copyto(whole[box], values, where=valid)
    return result


class FixedFilter:
    """One width everywhere. Building it is the larger cost, so keep it while `valid` holds."""

    def __init__(self, valid: np.ndarray, width: float, factors: Factors) -> None:
        self.valid, self.width = valid, min(width, max(valid.shape))
        self._fits = [(box, LocalFit(part, self.width, factors)) for box, part in _regions(valid)]

    def __call__(
        self, image: np.ndarray, noise: Noise, thermal: Thermal, workers: int = 1
    ) -> Conduction:
        result = _blank(image.shape)
        for box, fit in self._fits:
            flux = fit(_levelled(image[box], fit.valid), thermal, workers)
            deviation = regrid_positive(fit.deviation(noise), fit.grid, fit.pixels)
            np.copyto(result.flux[box], regrid(flux, fit.grid, fit.pixels), where=fit.valid)
            np.copyto(result.deviation[box], deviation, where=fit.valid)
        result.width[np.isfinite(result.flux)] = self.width
        return result


def classic(
    image: np.ndarray, noise: Noise, factors: Factors, thermal: Thermal, workers: int = 1
) -> Conduction:
    """A 9 x 9 median, a 5 x 5 Gaussian, and a 25 x 25 Gaussian between two central differences.

    It has no rule for edges and masks, so it gives nothing within its reach of them, 20 px.
    """
    valid = np.isfinite(image)
    smoothing = np.convolve(_bell(5, 1.1), _bell(25, 4.1))
    curvature = np.convolve(smoothing, [0.25, 0, -0.5, 0, 0.25])
    smoothing = np.pad(smoothing, 2)
    median = thermal.median(_levelled(image, valid)[None], 9, workers=workers)
    flux = thermal.laplacian(median, smoothing, curvature, *factors, workers=workers)[0]
    # To slow noise a median is a mean with pi / 2 times the variance.
    along_x = np.outer(*(np.convolve(taps, np.ones(9) / 9) for taps in (smoothing, curvature)))
    kernel = factors[0] * along_x + factors[1] * along_x.T
    width = np.sqrt(1.1**2 + 4.1**2 + 80 / 12)
    deviation = np.sqrt(np.pi / 2 * noise.through(kernel, width) * np.sum(kernel**2))
    clear = ndimage.minimum_filter(valid, len(along_x), mode="constant")
    return Conduction._make(np.where(clear, values, np.nan) for values in (flux, deviation, width))


def _regions(valid: np.ndarray) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """Parts that a mask separates are fitted apart, since their temperatures need not join."""
    labels, _ = ndimage.label(valid)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        part = labels[box] == label
        if part.sum() >= _SMALLEST_REGION:
            yield box, part


def _levelled(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return np.where(valid, image - np.mean(image, where=valid), 0)


def _blank(shape: tuple[int, ...]) -> Conduction:
    return Conduction._make(np.full(shape, np.nan, np.float32) for _ in Conduction._fields)


def _bell(size: int, deviation: float) -> np.ndarray:
    taps = np.exp(-0.5 * ((np.arange(size) - size // 2) / deviation) ** 2)
    return taps / taps.sum()
