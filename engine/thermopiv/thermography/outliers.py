"""Bad pixels, found in the image itself and replaced. Every other pixel keeps its value."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from thermopiv.backends.thermal import Thermal
from thermopiv.thermography.noise import pixel_noise

_THRESHOLD = 4.5  # standard deviations
_RADIUS = 3
_ROW, _COLUMN = np.indices((2 * _RADIUS + 1,) * 2).reshape(2, -1) / _RADIUS - 1
_CUBIC = np.array([_ROW**j * _COLUMN ** (n - j) for n in range(4) for j in range(n + 1)]).T
_PRODUCTS = (_CUBIC[:, :, None] * _CUBIC[:, None]).reshape(len(_CUBIC), -1)
_RIDGE = np.diag([1e-12] * 3 + [1e-6] * 7)


def repair(
    image: np.ndarray, mask: np.ndarray, thermal: Thermal, workers: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The image in float64, and where it was replaced. Masks and larger gaps come back as NaN."""
    usable = np.isfinite(image) & (image > 0) & ~mask
    image = np.where(usable, image, np.nan).astype(float)
    noise = pixel_noise(image)
    residual = np.abs(image - thermal.median(image[None], 5, workers=workers)[0])
    # A smooth peak stands out from the median too, but so do the pixels around it.
    at = np.nonzero(residual > _THRESHOLD * noise + 1e-4)
    around = np.sort(_patches(residual, at, 2))
    typical = around[np.arange(len(around)), np.isfinite(around).sum(axis=1) // 2]
    suspect = np.zeros(image.shape, bool)
    suspect[at] = residual[at] > 3 * typical
    gaps = ~usable & ~mask
    if gaps.any():
        share = ndimage.uniform_filter(gaps.astype(np.float32), 5)
        suspect |= gaps & ndimage.binary_erosion(share < 0.38, border_value=1)

    at = np.nonzero(suspect)
    value, doubt, scatter = _predict(_patches(np.where(suspect, np.nan, image), at, _RADIUS))
    limit = _THRESHOLD * np.maximum(scatter, noise) * np.sqrt(1 + doubt)
    # The crest of a ridge is far from the median, but the cubic comes near it.
    limit = np.fmax(limit, 0.7 * residual[at])
    bad = ~(np.abs(image[at] - value) <= limit)
    at = at[0][bad], at[1][bad]
    image[at] = value[bad]
    replaced = np.zeros(image.shape, bool)
    replaced[at] = np.isfinite(value[bad])
    return image, replaced


def _patches(image: np.ndarray, at: tuple[np.ndarray, ...], radius: int) -> np.ndarray:
    size = 2 * radius + 1
    padded = np.pad(image, radius, constant_values=np.nan)
    return sliding_window_view(padded, (size, size))[at].reshape(-1, size * size)


def _predict(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A cubic's value at each patch's centre, its variance for unit noise, and the misfit."""
    known = np.isfinite(patches)
    count = known.sum(axis=1)
    level = np.nansum(patches, axis=1) / np.maximum(count, 1)
    values = np.where(known, patches - level[:, None], 0)
    inverse = np.linalg.inv((known @ _PRODUCTS).reshape(-1, *_RIDGE.shape) + _RIDGE)
    terms = np.einsum("nij,nj->ni", inverse, values @ _CUBIC)
    misfit = np.sum(known * (values - terms @ _CUBIC.T) ** 2, axis=1)
    doubt = np.abs(inverse[:, 0, 0])
    value = np.where((count > 12) & (doubt < 25), level + terms[:, 0], np.nan)
    return value, doubt, np.sqrt(misfit / np.maximum(count - len(_RIDGE), 1))
