"""Raw frames to the images that are correlated. Constants match kernels/core/conditioning.h."""

import numpy as np
from scipy import ndimage

from thermopiv.backends.interface import PAD, Conditioning

FLOOR_WIDTH = 15  # px; whatever is wider than this in both directions is not a particle
TEXTURE_ROW_STEP = 8
TEXTURE_SEGMENT = 64
TEXTURE_LAG = 4  # px, beyond a particle's width
BINNED_CEILING = 2.0


def prepare(
    a: np.ndarray, b: np.ndarray, conditioning: Conditioning
) -> tuple[np.ndarray, np.ndarray]:
    n, height, width = a.shape
    fine = np.zeros((n, 2, height + 2 * PAD, width + 2 * PAD), np.float32)
    binned = np.zeros((n, 2, height // 2 + 2 * PAD, width // 2 + 2 * PAD), np.float32)
    for pair, exposure in np.ndindex(n, 2):
        image = _usable((a, b)[exposure][pair], exposure, conditioning)
        gain, sharpening = texture(image)
        particles = gain * _above_floor(image)
        taps = conditioning.prefilter[0] + sharpening * conditioning.prefilter[1]
        fine[pair, exposure, PAD:-PAD, PAD:-PAD] = _prefilter(particles, taps)
        binned[pair, exposure, PAD:-PAD, PAD:-PAD] = _bin(particles)
    return fine, binned


def _usable(frame: np.ndarray, exposure: int, conditioning: Conditioning) -> np.ndarray:
    """The frame less its background, and NaN where it is masked or not finite."""
    image = frame.astype(float)
    if conditioning.background is not None:
        with np.errstate(invalid="ignore"):
            image -= conditioning.background[exposure]
    image[~np.isfinite(image)] = np.nan
    if conditioning.background is not None:
        image = np.maximum(image, 0)
    if conditioning.mask is not None:
        image[conditioning.mask != 0] = np.nan
    return image


def texture(image: np.ndarray) -> tuple[float, float]:
    """The gain that gives the image unit contrast, and how far to sharpen it.

    Sharpening parts overlapping particles, whose changes of brightness are the main error in
    clean images. It also raises noise and aliasing, so it follows the correlation between
    adjacent pixels, which both lower. Averaging over short segments keeps one bright
    reflection from deciding for the whole image.
    """
    rows = image[TEXTURE_ROW_STEP // 2 :: TEXTURE_ROW_STEP]
    here = rows[:, :-TEXTURE_LAG]
    near, far = rows[:, 1 : 1 - TEXTURE_LAG] - here, rows[:, TEXTURE_LAG:] - here
    usable = ~np.isnan(near + far)
    segments = np.arange(0, here.shape[1], TEXTURE_SEGMENT)
    near_energy, far_energy, count = (
        np.add.reduceat(np.where(usable, term, 0.0), segments, axis=1)
        for term in (near**2, far**2, 1.0)
    )
    live = far_energy > 0
    if not live.any():
        return 1.0, 0.0
    contrast = np.mean(np.sqrt(far_energy[live] / (2 * count[live])))
    smoothness = np.mean(np.maximum(1 - near_energy[live] / far_energy[live], 0))
    return 1 / contrast, float(np.clip(0.8 * (smoothness - 0.38), 0, 0.3))


def _above_floor(image: np.ndarray) -> np.ndarray:
    """Subtract the morphological opening: glare, uneven light and the edges of solid bodies."""
    eroded = ndimage.minimum_filter(np.where(np.isnan(image), np.inf, image), FLOOR_WIDTH)
    above: np.ndarray = image - ndimage.maximum_filter(eroded, FLOOR_WIDTH)
    return above


def _prefilter(particles: np.ndarray, taps: np.ndarray) -> np.ndarray:
    kernel = np.concatenate([taps[:0:-1], taps])
    coefficients = np.nan_to_num(particles)
    for axis in (0, 1):
        coefficients = ndimage.correlate1d(coefficients, kernel, axis, mode="constant")
    return np.where(np.isnan(particles), np.nan, coefficients)


def _bin(particles: np.ndarray) -> np.ndarray:
    """Means of 2 x 2 pixels, compressed so that nothing bright can own a large window."""
    rows, columns = (size // 2 for size in particles.shape)
    mean = particles[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))
    compressed: np.ndarray = mean * BINNED_CEILING / (mean + BINNED_CEILING)
    return compressed
