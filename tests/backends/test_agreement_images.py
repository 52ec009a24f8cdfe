"""The operations on pixels, against `numpy`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cases
from agreement import assert_agrees
from cases import NUMPY, batches, dtypes, grid_shapes, image_shapes, seeds
from thermopiv.backends.interface import FRAME_DTYPES, Conditioning
from thermopiv.backends.reference import NumpyBackend
from thermopiv.velocimetry.plan import spline_prefilter

NOT_FINITE = (np.nan, np.inf, -np.inf)
WILD = (*NOT_FINITE, 1e30, -1e30, 3e38, 2.0**31, -(2.0**31), 1e6, -999999.5, -1e-10, -0.0)
orders = st.sampled_from([1, 3, 5])
strips = st.sampled_from([1, 2, 4])


@pytest.mark.parametrize("dtype", [*FRAME_DTYPES, np.dtype(np.int16)], ids=str)
def test_minimum(target, dtype):
    random = np.random.default_rng(0)
    for shape in ((1, 1, 1), (2, 7, 9), (5, 33, 67)):
        frames = random.uniform(0, 255, (2, *shape)) * (1 if dtype == np.uint8 else 257)
        frames = frames.astype(int).astype(dtype)
        if dtype.kind == "f":
            cases.spoil(random, frames, NOT_FINITE, 0.5)
        untouched = frames.copy()
        lowest = target.backend.minimum(frames[0])
        np.testing.assert_array_equal(lowest, NumpyBackend().minimum(frames[0]), strict=True)
        assert target.backend.minimum(frames[1], lowest) is lowest
        np.testing.assert_array_equal(lowest, np.fmin.reduce(untouched, axis=(0, 1)))
        np.testing.assert_array_equal(frames, untouched)


@given(seeds, st.integers(1, 6), grid_shapes, dtypes)
def test_minimum_of_a_strided_stack(target, seed, count, shape, dtype):
    frames = np.random.default_rng(seed).uniform(0, 255, (count, *shape)).astype(dtype)
    frames = frames[::-1, :, ::2]
    np.testing.assert_array_equal(target.backend.minimum(frames), frames.min(axis=0), strict=True)


def check_prepare(target, *arguments):
    actual = target.call("prepare", *arguments)
    for level, expected in zip(actual, NUMPY.prepare(*arguments), strict=True):
        assert_agrees("prepare", level, expected)


@given(seeds, batches, image_shapes, dtypes, st.booleans(), st.booleans(), st.booleans())
@example(1, 2, (131, 301), np.uint8, True, True, False)
@example(2, 1, (9, 1031), np.uint16, True, False, False)
@example(3, 2, (203, 9), np.float32, True, True, True)
@example(4, 2, (77, 131), np.float32, False, False, True)
def test_prepare(target, seed, pairs, shape, dtype, masked, subtracted, spoilt):
    random = np.random.default_rng(seed)
    a, b = (cases.frames(random, (pairs, *shape), dtype) for _ in "ab")
    background = cases.frames(random, (2, *shape), dtype) // 3 if subtracted else None
    mask = None
    if masked:
        mask = cases.patches(random, shape) * random.integers(1, 256, shape, np.uint8)
    if spoilt and dtype == np.float32:
        a[cases.patches(random, a.shape)] = np.nan
        for image in (a, b, background) if subtracted else (a, b):
            cases.spoil(random, image, NOT_FINITE, 0.01)
    prefilter = spline_prefilter(int(random.choice([3, 5])))
    check_prepare(target, a, b, Conditioning(background, mask, prefilter))


@pytest.mark.parametrize("level", [0, 65535, np.nan, np.inf])
def test_prepare_of_featureless_frames(target, level):
    blank = np.full((2, 21, 37), level, np.float32)
    check_prepare(target, blank, blank, Conditioning(None, None, spline_prefilter(5)))


@pytest.mark.parametrize("grounds", [0, 1, 2])
def test_prepare_of_frames_that_were_exposed_twice(target, grounds):
    random = np.random.default_rng(grounds)
    frames = cases.frames(random, (2, 131, 37), np.uint16)
    background = cases.frames(random, (2, 131, 37), np.uint16) // 3 if grounds else None
    if grounds == 1:
        background[1] = background[0]
    check_prepare(target, frames, frames, Conditioning(background, None, spline_prefilter(5)))


@pytest.mark.parametrize("binning", [1, 2])
def test_prepare_for_one_binning(target, binning):
    a, b = cases.frames(np.random.default_rng(binning), (2, 2, 75, 37), np.uint16)
    whole = Conditioning(None, None, spline_prefilter(5))
    actual = target.call("prepare", a, b, replace(whole, binnings=(binning,)))
    assert_agrees("prepare", actual[binning - 1], NUMPY.prepare(a, b, whole)[binning - 1])


def test_prepare_with_a_given_compression(target):
    a, b = cases.frames(np.random.default_rng(0), (2, 3, 21, 37), np.uint16)
    conditioning = Conditioning(None, None, spline_prefilter(5))
    check_prepare(target, a, b, conditioning, np.array([0, 3, 50], np.float32))


@given(seeds, batches, st.integers(1, 9), grid_shapes, st.integers(0, 40), st.integers(1, 150))
def test_resample(target, seed, pairs, channels, grid, out_rows, out_columns):
    random = np.random.default_rng(seed)
    field = random.uniform(-8, 8, (pairs, channels, *grid)).astype(np.float32)
    rows = cases.random_taps(random, out_rows, grid[0]) if out_rows else None
    arguments = (field, rows, cases.random_taps(random, out_columns, grid[1]))
    assert_agrees("resample", target.call("resample", *arguments), NUMPY.resample(*arguments))


def check_warp(target, random, pairs, shape, shifts, rows, order, strip=1):
    images = cases.speckle(random, (pairs, 2, *shape))
    if random.random() < 0.5:
        images[cases.patches(random, images.shape, 0.001)] = np.nan
    arguments = (cases.padded(images), shifts, rows, order, strip)
    assert_agrees("warp", target.call("warp", *arguments), NUMPY.warp(*arguments))


@given(seeds, batches, image_shapes, orders, strips)
def test_warp_without_a_predictor(target, seed, pairs, shape, order, strip):
    check_warp(target, np.random.default_rng(seed), pairs, shape, None, None, order, strip)


@given(seeds, batches, image_shapes, orders, strips, st.sampled_from([0.02, 0.2, 1]))
@example(1, 1, (23, 531), 5, 4, 0.1)
@example(2, 2, (41, 257), 3, 2, 0.1)
def test_warp(target, seed, pairs, shape, order, strip, gradient):
    random = np.random.default_rng(seed)
    nodes = random.integers(1, 9)
    walk = random.normal(0, gradient, (pairs, 2, nodes, shape[1])).cumsum(axis=-1)
    # Exact sums, since rounding across a whole pixel moves the edge of what is missing.
    shifts = np.rint(256 * (walk + random.uniform(-3, 3, (pairs, 2, 1, 1)))) / 256
    rows = cases.random_taps(random, -(-shape[0] // strip), nodes, widest=4)
    check_warp(target, random, pairs, shape, shifts.astype(np.float32), rows, order, strip)


@given(seeds, batches, image_shapes, orders, strips, st.sampled_from([1.5, 8, 80]), st.floats(0, 1))
@example(1, 1, (8, 8), 5, 1, 4, 0.1)
@example(2, 1, (19, 301), 5, 4, 8, 0.1)
def test_warp_by_a_wild_predictor(target, seed, pairs, shape, order, strip, scatter, wild_share):
    random = np.random.default_rng(seed)
    rows = cases.identity_taps(-(-shape[0] // strip))
    shifts = random.uniform(-scatter, scatter, (pairs, 2, len(rows.first), shape[1])).astype("f4")
    cases.spoil(random, shifts, WILD, wild_share)
    check_warp(target, random, pairs, shape, shifts, rows, order, strip)


@pytest.mark.parametrize(("shape", "strip"), [((8, 8), 1), ((9, 35), 2), ((10, 19), 4)], ids=str)
def test_warp_by_shifts_that_reach_the_edges(target, shape, strip):
    down, across = (np.arange(-(size // 2) - 1, size // 2 + 1) + 0.5 for size in shape)
    uniform = np.stack(np.meshgrid(across, down), axis=-1).reshape(-1, 2, 1, 1)
    rows = cases.identity_taps(-(-shape[0] // strip))
    shifts = np.broadcast_to(uniform, (len(uniform), 2, len(rows.first), shape[1]))
    shifts = shifts.astype(np.float32, order="C")[::3]
    images = cases.padded(cases.speckle(np.random.default_rng(0), (1, 2, *shape)))
    # A pair at a time, so that a stray read leaves the array.
    actual = [target.call("warp", images, shift[None], rows, 5, strip).copy() for shift in shifts]
    expected = NUMPY.warp(images.repeat(len(actual), axis=0), shifts, rows, 5, strip)
    assert_agrees("warp", np.concatenate(actual), expected)


@pytest.mark.parametrize(
    ("size", "count", "strip"), [(16, 15, 4), (10, 40, 2), (48, 4, 1), (8, 3, 4)], ids=str
)
def test_a_postponed_warp_gives_the_same_windows(target, size, count, strip):
    random, shape = np.random.default_rng(size), (131, 53)
    images = target.upload(cases.padded(cases.exposures(random, 2, shape, (1.3, -2.2))))
    shifts = target.upload(random.normal(0, 0.5, (2, 2, 5, shape[1])).astype(np.float32))
    deformation = (images, shifts, cases.random_taps(random, -(-shape[0] // strip), 5), 5, strip)
    axes = cases.windows(shape[0], size, count), cases.windows(shape[1], size, 3)
    operations = target.operations
    later, now = (
        operations.to_host(operations.correlate(warp(*deformation), *axes))
        for warp in (operations.deform, operations.warp)
    )
    assert np.isfinite(now[:, 0]).mean() > 0.9
    np.testing.assert_allclose(later, now, atol=1e-4)
