"""Conditioning the images for the fit: how far to compress them, and a filter that whitens them."""

import numpy as np
import scipy

from thermopiv.backends.interface import PAD
from thermopiv.backends.reference.refinement.planes import filtered, inside, sampled
from thermopiv.backends.refinement import FREQUENCIES, LAGS, TAPS

# The square root takes over at the knee, in units of contrast. The least one gives small particles
# the least peak locking, and the error in noisy images is flat from half the slope to twice.
LEAST_KNEE, KNEE_OVER_NOISE = 0.06, 20.0
INTERPOLATION_NOISE = 0.05  # what linear interpolation alone leaves of a clean pair
NOISE_FLOOR = 1e-5  # of the mean spectrum
LOW_FREQUENCIES = 4
# The signal at the Nyquist frequency over that at low ones; particles under 2 px exceed both.
UNALIASED, ALIASED = 0.05, 0.08


def choose_compression(warped: np.ndarray) -> np.ndarray:
    """Dark pixels are those below the mean, and then below the mean of those."""
    levels = sampled(filtered(warped.mean(axis=1), (1, 1, 1), (1, 1, 1)), 1)
    steps = sampled(np.abs(warped[:, 1] - warped[:, 0]), 1)
    noise = np.zeros(len(warped))
    for pair, (level, step) in enumerate(zip(levels, steps, strict=True)):
        ceiling = np.inf
        for _ in range(3):
            dark = (level > 0) & (level <= ceiling)
            ceiling, noise[pair] = (z[dark].sum() / max(dark.sum(), 1) for z in (level, step))
    knee = LEAST_KNEE + KNEE_OVER_NOISE * np.maximum(noise - INTERPOLATION_NOISE, 0)
    return (1 / knee).astype(np.float32)


def _covariances(image: np.ndarray) -> np.ndarray:
    """Each lag's added to its mirror image's."""
    count = max(np.count_nonzero(~np.isnan(sampled(image, LAGS - 1))), 1)
    image = np.nan_to_num(image - np.nansum(sampled(image, LAGS - 1)) / count)
    found = np.empty((LAGS, LAGS))
    for down, across in np.ndindex(found.shape):
        others = sampled(image, LAGS - 1, down, across) + sampled(image, LAGS - 1, down, -across)
        found[down, across] = np.sum(sampled(image, LAGS - 1) * others) / count
    return found


def choose_whitening(warped: np.ndarray, table: np.ndarray) -> np.ndarray:
    """With shared signal S and noise N, the squared gain S / (N (2 S + N)) is the likeliest."""
    analysis, synthesis, low_pass = np.split(table, FREQUENCIES * np.cumsum([LAGS, TAPS]))
    analysis, synthesis = analysis.reshape(-1, LAGS), synthesis.reshape(TAPS, -1)
    copies = np.where(np.arange(TAPS), 2, 1)
    out = np.zeros((len(warped), TAPS, TAPS), np.float32)
    for taps, (a, b) in zip(out, warped.astype(float), strict=True):
        covariances = np.array([_covariances(b + a), _covariances(b - a)])
        total, noise = analysis @ covariances @ analysis.T
        noise = np.maximum(noise, 0) + NOISE_FLOOR * covariances[0, 0, 0]
        signal = np.maximum(total - noise, 0) / 2
        low = slice(LOW_FREQUENCIES)
        edge, centre = (signal[-1, low] + signal[low, -1]).mean() / 2, signal[low, low].mean()
        aliased = np.interp(edge / centre if centre else 0, (UNALIASED, ALIASED), (0, 1))
        roll = 1 + aliased * (low_pass - 1)
        with np.errstate(invalid="ignore"):
            gain = np.sqrt(np.where(signal > 0, signal / (2 * signal + noise) / noise, 0))
        found = synthesis @ (gain * np.outer(roll, roll)) @ synthesis.T
        if energy := copies @ found**2 @ copies:
            taps[:] = found / np.sqrt(energy)
        else:
            taps[0, 0] = 1
    return out


def filter_images(images: np.ndarray, taps: np.ndarray) -> np.ndarray:
    mirrored = np.abs(np.arange(1 - TAPS, TAPS))
    out = np.array(
        [
            scipy.ndimage.correlate(
                pair, quadrant[np.ix_(mirrored, mirrored)][None], mode="constant"
            )
            for pair, quadrant in zip(np.nan_to_num(images), taps, strict=True)
        ]
    )
    return np.where(inside(images.shape, PAD, PAD), np.where(np.isnan(images), np.nan, out), 0)
