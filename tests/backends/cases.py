"""Inputs for the operations. Hypothesis draws sizes and a seed; the seed gives the pixels."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage

from thermopiv.backends.interface import FRAME_DTYPES, PAD, Peak, Taps
from thermopiv.backends.reference import NumpyOperations
from thermopiv.velocimetry.plan import window_axis, window_weight

NUMPY = NumpyOperations()

seeds = st.integers(0, 2**32 - 1)
batches = st.integers(1, 3)
dtypes = st.sampled_from(FRAME_DTYPES)
image_shapes = st.tuples(st.integers(8, 90), st.integers(8, 150))
grid_shapes = st.tuples(st.integers(1, 21), st.integers(1, 41))


def speckle(random, shape):
    """Grains about as wide as particles, with unit variance."""
    grains = ndimage.gaussian_filter(random.normal(size=shape), 0.8, axes=(-2, -1))
    return (grains / grains.std()).astype(np.float32)


def frames(random, shape, dtype):
    """Grains over the type's whole range, clipped at both ends."""
    full = 255 if dtype == np.uint8 else 65535
    return (full * np.clip(0.3 + 0.25 * speckle(random, shape), 0, 1)).astype(dtype)


def patches(random, shape, specks=0.005):
    """True in one rectangle of each image, and at scattered pixels."""
    where = random.random(shape) < specks
    for index in np.ndindex(shape[:-2]):
        top, left = random.integers(0, shape[-2:])
        height, width = 1 + random.integers(0, np.add(shape[-2:], 1) // 2)
        where[index][top : top + height, left : left + width] = True
    return where


def spoil(random, array, values, share):
    where = random.random(array.shape) < share
    array[where] = random.choice(values, where.sum())


def padded(images):
    return np.pad(images, ((0, 0), (0, 0), (PAD, PAD), (PAD, PAD)))


def identity_taps(count):
    return Taps(np.arange(count, dtype=np.int32), np.ones((count, 1), np.float32))


def random_taps(random, outputs, sources, widest=9):
    """Rows that sum to one. Sixteenths keep sums exact, whatever their order."""
    band = random.integers(1, min(sources, widest) + 1)
    first = np.sort(random.integers(0, sources - band + 1, outputs)).astype(np.int32)
    weights = (1 + random.multinomial(16 - band, np.full(band, 1 / band), outputs)) / 16
    return Taps(first, weights.astype(np.float32))


def windows(extent, size, count, weighting="mild", radius=None):
    """Windows from one edge of the image to the other."""
    starts = np.rint(np.linspace(0, extent - size, count)).astype(np.int32)
    radius = size // 2 - 1 if radius is None else radius
    return window_axis(starts, window_weight(size, weighting), radius)


def exposures(random, pairs, shape, shift):
    """(pairs, 2, y, x) in which the second exposure is the first, moved by (u, v), plus noise."""
    a = speckle(random, (pairs, *shape))
    b = ndimage.shift(a, (0, *shift[::-1]), order=1, mode="grid-wrap")
    return np.stack([a, b + 0.3 * speckle(random, a.shape)], axis=1) + np.float32(1)


def peaks(random, pairs, grid):
    """A smooth field with outliers, rescuing second peaks, weak peaks and blank windows."""
    shape = (pairs, 2, *grid)
    good = 0.05 * np.indices(grid) + random.normal(1, 0.1, shape)
    stray = random.random((2, pairs, 1, *grid)) < np.reshape([0.2, 0.6], (2, 1, 1, 1, 1))
    first, second = np.where(stray, good + random.normal(0, 2, (2, *shape)), good)
    second = np.where(random.random((pairs, 1, *grid)) < 0.2, np.nan, second)
    result = np.empty((pairs, len(Peak), *grid), np.float32)
    result[:, [Peak.U, Peak.V]], result[:, [Peak.SECOND_U, Peak.SECOND_V]] = first, second
    for channel, low, high in ((Peak.HEIGHT, 0, 1), (Peak.RATIO, 1, 3), (Peak.SIGNIFICANCE, 2, 10)):
        result[:, channel] = random.uniform(low, high, (pairs, *grid))
    return np.where(patches(random, (pairs, 1, *grid), 0.05), np.nan, result)
