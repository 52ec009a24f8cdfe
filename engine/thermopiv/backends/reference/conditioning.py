"""Raw frames to the images that are correlated. Constants match kernels/core/conditioning.h."""

from dataclasses import replace

import numpy as np
import scipy

from thermopiv.backends.interface import PAD, Conditioning

FLOOR_WIDTH = 15  # px; whatever is wider than this in both directions is not a particle
TEXTURE_ROW_STEP = 8
TEXTURE_SEGMENT = 64
TEXTURE_LAG = 4  # px, beyond a particle's width
MOST_COMPRESSION = 2.8
BINNED_CEILING = 2.0
LEAST_LOCAL_VARIANCE = 0.1


def prepare(
    a: np.ndarray,
    b: np.ndarray,
    conditioning: Conditioning,
    compression: np.ndarray | None = None,
    masks: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    n, height, width = a.shape
    fine = np.zeros((n, 2, height + 2 * PAD, width + 2 * PAD), np.float32)
    binned = np.zeros((n, 2, height // 2 + 2 * PAD, width // 2 + 2 * PAD), np.float32)
    for pair, exposure in np.ndindex(n, 2):
        own = conditioning if masks is None else replace(conditioning, mask=masks[pair])
        image = _usable((a, b)[exposure][pair], exposure, own)
        gain, strength, sharpening = texture(image)
        if compression is not None:
            strength, sharpening = float(compression[pair]), 0
        particles = _compress(np.minimum(gain * _above_floor(image), conditioning.cap), strength)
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


def texture(image: np.ndarray) -> tuple[float, float, float]:
    """The gain that gives the image unit contrast, and how far to compress and to sharpen it.

    Sharpening parts overlapping particles, whose changes of brightness are the main error in
    clean images. It also raises noise and aliasing, so it follows the correlation between
    adjacent pixels, which both lower. Compression widens small particles, which unlocks their
    peaks from whole pixels. It also raises the noise between them, so it is kept to images that
    are clean and densely seeded. Averaging over short segments keeps one bright reflection from
    deciding for the whole image.
    """
    rows = image[TEXTURE_ROW_STEP // 2 :: TEXTURE_ROW_STEP]
    here = rows[:, :-TEXTURE_LAG]
    near, far = np.abs(rows[:, 1 : 1 - TEXTURE_LAG] - here), np.abs(rows[:, TEXTURE_LAG:] - here)
    usable = ~np.isnan(near + far)
    segments = np.arange(0, here.shape[1], TEXTURE_SEGMENT)
    sums = np.array(
        [
            np.add.reduceat(np.where(usable, term, 0.0), segments, axis=1)
            for term in (near**2, far**2, np.minimum(near, far), far, np.ones_like(far))
        ]
    )
    live = sums[1] > 0
    if not live.any():
        return 1.0, 0.0, 0.0
    near_energy, far_energy, least_step, far_step = sums[:4, live] / sums[4, live]
    contrast = np.sqrt(far_energy / 2)
    smoothness = np.mean(np.maximum(1 - near_energy / far_energy, 0))
    roughness = np.mean(least_step / contrast)  # about 0.7 for pure noise
    density = np.mean(far_step / contrast)  # 1.13 for Gaussian values, less for sparse spots
    compression = (
        MOST_COMPRESSION
        * _ramp(roughness, 0.52, 0.44)
        * _ramp(density, 0.78, 0.93)
        * _ramp(smoothness, 0.8, 0.35)
    )
    return (
        1 / np.mean(contrast),
        compression,
        0.3 * _ramp(smoothness + 0.04 * compression, 0.38, 0.755),
    )


def _ramp(x: float, zero: float, one: float) -> float:
    return float(np.clip((x - zero) / (one - zero), 0, 1))


def _compress(particles: np.ndarray, compression: float) -> np.ndarray:
    """Linear for the faint and a square root for the bright; the contrast stays near one."""
    return 2 * np.sqrt(1 + compression) * particles / (1 + np.sqrt(1 + compression * particles))


def _above_floor(image: np.ndarray) -> np.ndarray:
    """Subtract the morphological opening: glare, uneven light and the edges of solid bodies."""
    eroded = scipy.ndimage.minimum_filter(np.where(np.isnan(image), np.inf, image), FLOOR_WIDTH)
    above: np.ndarray = image - scipy.ndimage.maximum_filter(eroded, FLOOR_WIDTH)
    return above


def _prefilter(particles: np.ndarray, taps: np.ndarray) -> np.ndarray:
    kernel = np.concatenate([taps[:0:-1], taps])
    coefficients = np.nan_to_num(particles)
    for axis in (0, 1):
        coefficients = scipy.ndimage.correlate1d(coefficients, kernel, axis, mode="constant")
    return np.where(np.isnan(particles), np.nan, coefficients)


def _bin(particles: np.ndarray) -> np.ndarray:
    """Means of 2 x 2 pixels, compressed so that nothing bright can own a large window."""
    rows, columns = (size // 2 for size in particles.shape)
    mean = particles[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))
    compressed: np.ndarray = mean * BINNED_CEILING / (mean + BINNED_CEILING)
    return compressed


def equalize(images: np.ndarray, width: int, normalize: bool) -> np.ndarray:
    inner = images[..., PAD:-PAD, PAD:-PAD].astype(float)
    values = np.nan_to_num(inner)
    count, total, squares = (
        scipy.ndimage.uniform_filter(term, width, mode="constant", axes=(2, 3))
        for term in (1.0 - np.isnan(inner), values, values**2)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        inner -= mean
        if normalize:
            inner /= np.sqrt(np.maximum(squares / count - mean**2, 0) + LEAST_LOCAL_VARIANCE)
    return np.pad(inner.astype(np.float32), ((0, 0), (0, 0), (PAD, PAD), (PAD, PAD)))
