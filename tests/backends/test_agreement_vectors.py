"""The operations on windows and vectors, against `numpy`."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cases
from agreement import assert_agrees
from cases import NUMPY, batches, grid_shapes, seeds
from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import FFT_SIZES, Peak, SelfPeak, Validation
from thermopiv.backends.reference.correlation import LARGEST_RATIO
from thermopiv.velocimetry.settings import WEIGHTINGS

CHANNELS = {
    "shift": [Peak.U, Peak.V],
    "second shift": [Peak.SECOND_U, Peak.SECOND_V],
    "height": [Peak.HEIGHT],
    "ratio": [Peak.RATIO],
    "significance": [Peak.SIGNIFICANCE],
}
# Binning halves a window, which may leave it odd.
window_sizes = st.tuples(st.integers(8, 50), st.integers(8, 50))
window_counts = st.tuples(st.integers(1, 5), st.integers(1, 19))


def check_correlate(target, *arguments, operation="correlate"):
    actual, expected = target.call(operation, *arguments), getattr(NUMPY, operation)(*arguments)
    # Where the correlation is zero all round the first peak, a second one is rounding alone.
    alone = expected[:, Peak.RATIO] >= LARGEST_RATIO
    for channel in CHANNELS["second shift"]:
        actual[:, channel][alone] = expected[:, channel][alone]
    for name, channels in CHANNELS.items():
        assert_agrees(f"correlate {name}", actual[:, channels], expected[:, channels])
    return expected


def scene(random, pairs, sizes, counts, shift, weighting="mild", narrow=False):
    shape = [
        size + random.integers(count - 1, 6 * count)
        for size, count in zip(sizes, counts, strict=True)
    ]
    axes = [
        cases.windows(extent, size, count, weighting, max(3, size // 3) if narrow else None)
        for extent, size, count in zip(shape, sizes, counts, strict=True)
    ]
    return cases.exposures(random, pairs, shape, shift), *axes


@pytest.mark.parametrize("size", FFT_SIZES)
def test_correlate_at_each_fft_size(target, size):
    random = np.random.default_rng(size)
    oblong = [(size, 12), (16, size)]
    if target.fft_shapes:  # each is compiled on its own
        del oblong[FFT_SIZES.index(size) // 2 % 2]
    for sizes in ((size, size), *oblong, (max(size - 2, 8), max(size - 3, 8))):
        shift = random.uniform(-1, 1, 2) * sizes[::-1] / 4
        check_correlate(target, *scene(random, 1, sizes, (1, 3), shift))


@given(seeds, batches, window_sizes, window_counts, st.sampled_from(WEIGHTINGS), st.booleans())
def test_correlate(target, seed, pairs, sizes, counts, weighting, narrow):
    random, sizes = np.random.default_rng(seed), target.affordable(sizes)
    # Up to shifts beyond the search, where the best peak is noise or lies on the rim.
    shift = random.uniform(-1, 1, 2) * sizes[::-1] * random.choice([0.02, 0.25, 0.55])
    check_correlate(target, *scene(random, pairs, sizes, counts, shift, weighting, narrow))


@given(seeds, batches, window_sizes, window_counts)
def test_correlate_with_missing_pixels(target, seed, pairs, sizes, counts):
    random, sizes = np.random.default_rng(seed), target.affordable(sizes)
    warped, *axes = scene(random, pairs, sizes, counts, random.uniform(-2, 2, 2))
    warped[cases.patches(random, warped.shape, 0.02)] = np.nan
    check_correlate(target, warped, *axes)


def self_peak_of(random, pairs, axes):
    """Some predictors lead so far against the direction that no shift is allowed."""
    predicted = random.normal(0, 4, (pairs, 2, *(len(axis.starts) for axis in axes)))
    known = predicted.astype(np.float32) if random.random() < 0.7 else None
    return SelfPeak(*random.normal(size=2).tolist(), known)


@given(seeds, batches, window_sizes, window_counts)
def test_correlate_beyond_the_self_peak(target, seed, pairs, sizes, counts):
    random, sizes = np.random.default_rng(seed), target.affordable(sizes)
    warped, *axes = scene(random, pairs, sizes, counts, random.uniform(-3, 3, 2), narrow=True)
    check_correlate(target, warped, *axes, None, self_peak_of(random, pairs, axes))


def test_a_window_never_settles_on_the_self_peak(target):
    warped, *axes = scene(np.random.default_rng(0), 1, (16, 16), (3, 19), (0.1, -0.2), narrow=True)
    predicted = np.zeros((1, 2, 3, 19), np.float32)
    predicted[0, 0] = [[6], [1], [-6]]  # beyond the self peak, on it, and against the flow
    previous = np.full((1, len(Peak), 3, 19), 77, np.float32), np.zeros((1, 3, 19), np.uint8)
    peaks = check_correlate(target, warped, *axes, previous, SelfPeak(1, 0, predicted))
    kept = peaks[0, Peak.RATIO] == 77
    assert kept[0].all()
    assert not kept[1:].any()


@pytest.mark.parametrize("level", [0, 3, np.nan])
def test_correlate_beside_blank_windows(target, level):
    warped = cases.exposures(np.random.default_rng(0), 2, (48, 16 * 19), (1.3, -0.6))
    warped[0, 0, :, 16:48] = warped[0, 1, 16:32] = warped[1] = level
    expected = check_correlate(
        target, warped, cases.windows(48, 16, 3), cases.windows(16 * 19, 16, 19)
    )
    assert np.isfinite(expected[:, Peak.U]).sum() == 2 * 17


@given(seeds, batches, window_sizes, window_counts, st.sampled_from([0, 0.3, 1]))
@example(1, 2, (16, 16), (7, 23), 0.3)
def test_correlate_after_a_pass_on_the_same_grid(target, seed, pairs, sizes, counts, rejected):
    random, sizes = np.random.default_rng(seed), target.affordable(sizes)
    # Near half a pixel, some windows peak at zero shift and others beside it.
    warped, *axes = scene(random, pairs, sizes, counts, (0.47, -0.2), narrow=True)
    warped[cases.patches(random, warped.shape)] = np.nan
    flags = np.zeros((pairs, *counts), np.uint8)
    cases.spoil(random, flags, [Flag.MASKED, Flag.OUTLIER | Flag.REPLACED], rejected)
    check_correlate(target, warped, *axes, (cases.peaks(random, pairs, counts), flags))


def predictor(random, pairs, grid):
    return random.normal(3, 0.1, (pairs, 2, *grid)).astype(np.float32)


@given(seeds, batches, grid_shapes, st.booleans(), st.sampled_from([1, 2]), st.floats(1, 4))
@example(1, 2, (37, 67), True, 2, 2.0)
def test_validate(target, seed, pairs, grid, predicted, binning, threshold):
    random = np.random.default_rng(seed)
    masked = cases.patches(random, grid, random.choice([0, 0.1, 0.6])).astype(np.uint8)
    arguments = (
        cases.peaks(random, pairs, grid),
        predictor(random, pairs, grid) if predicted else None,
        Validation(masked, binning, threshold, 0.15 * binning, random.uniform(0.05, 0.8)),
    )
    field, flags = target.call("validate", *arguments)
    expected_field, expected_flags = NUMPY.validate(*arguments)
    np.testing.assert_array_equal(flags, expected_flags, strict=True)
    assert_agrees("validate", field, expected_field)


@given(
    seeds,
    batches,
    grid_shapes,
    st.booleans(),
    st.integers(1, 45),
    st.sampled_from([0, 0.2, 0.9, 1]),
)
@example(1, 2, (37, 67), True, 6, 0.5)
def test_fill(target, seed, pairs, grid, predicted, reach, gap_share):
    random = np.random.default_rng(seed)
    gaps = cases.patches(random, (pairs, *grid), gap_share)
    reasons = random.choice([Flag.MASKED, Flag.NO_SIGNAL, Flag.OUTLIER], gaps.shape)
    field = np.where(gaps[:, None], np.nan, random.uniform(-8, 8, (pairs, 2, *grid)))
    arguments = (
        field.astype(np.float32),
        (gaps * reasons).astype(np.uint8),
        predictor(random, pairs, grid) if predicted else None,
        reach,
    )
    filled, flags = target.call("fill", *arguments)
    expected_filled, expected_flags = NUMPY.fill(*arguments)
    np.testing.assert_array_equal(flags, expected_flags, strict=True)
    assert_agrees("fill", filled, expected_filled)
