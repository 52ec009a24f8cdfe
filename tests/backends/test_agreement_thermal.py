"""The infrared operations, against `numpy`."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cases
from agreement import assert_agrees
from cases import dtypes, seeds
from thermopiv.backends.reference import NumpyBackend
from thermopiv.backends.thermal import Conditions, Foil, Planck, TemperatureFlag

NUMPY = NumpyBackend().thermal
NOT_FINITE = (np.nan, np.inf, -np.inf)
LARGE = (3, 35, 131)  # more than one run of pixels, band of rows and block of vectors
shapes = st.tuples(st.integers(1, 5), st.integers(1, 20), st.integers(1, 70))
reaches = st.integers(0, 30)


def some(random, low, high, *shapes):
    """A number, or an array of one of the shapes."""
    choices = [(), *shapes]
    return random.uniform(low, high, choices[random.integers(len(choices))])


def spoilt(random, shape, level, spread, share):
    frames = random.normal(level, spread, shape).astype(np.float32)
    cases.spoil(random, frames, NOT_FINITE, share)
    return frames


@given(seeds, shapes, dtypes)
@example(0, LARGE, np.dtype(np.uint16))
@example(1, (7, 5, 19), np.dtype(np.uint8))
@example(2, (7, 5, 19), np.dtype(np.float32))
def test_temperature(target, seed, shape, dtype):
    random, image = np.random.default_rng(seed), shape[1:]
    full = 255 if dtype == np.uint8 else 65535
    counts = random.uniform(0, full, shape).astype(dtype)
    if dtype.kind == "f":
        cases.spoil(random, counts, (*NOT_FINITE, -1e9, 1e30), 0.05)
    b = random.uniform(1000, 4000)
    r = 0.3 * full * np.exp(b / 300)
    ranges = ((0.9 * r, 1.1 * r), (0.98 * b, 1.02 * b), (0.5, 1.6), (-0.2 * full, 0.1 * full))
    planck = Planck(*(some(random, *limits, image) for limits in ranges))
    emissivity = some(random, 0.05, 1, image)
    if np.ndim(emissivity):
        cases.spoil(random, emissivity, (1, 0, -0.5, np.nan), 0.1)
    table = np.vstack([random.uniform(250, 330, (3, 3)), random.choice([1, 0.9, 0.6], (2, 3))])
    conditions = Conditions(*table[:, np.sort(random.integers(3, size=shape[0]))])  # some repeat
    arguments = (counts, planck, emissivity, conditions)
    count_limits = (0.1 * full, 0.9 * full)
    kelvin, flags = target.backend.thermal.temperature(
        *arguments, limits=(280, 340), count_limits=count_limits, workers=target.workers
    )
    expected = NUMPY.temperature(*arguments, limits=(280, 340), count_limits=count_limits)
    assert_agrees("temperature", kelvin, expected[0])
    clear = (kelvin == expected[0]) | np.isnan(kelvin)  # else rounding may cross a limit
    np.testing.assert_array_equal(flags[clear], expected[1][clear], strict=True)


@pytest.mark.parametrize(("b", "f"), [(1428.0, 1.0), (3900.0, 1.35), (14000.0, 0.0), (40.0, 1.0)])
@pytest.mark.parametrize("emissivity", [1.0, 0.02])
def test_temperature_stays_close_to_float64(target, b, f, emissivity):
    """From a cold mirror in a hot room to a furnace, where float32 arithmetic would not."""

    def black_body(kelvin):
        return 1e4 * (np.exp(b / 300) - f) / (np.exp(b / kelvin) - f)

    stray = 0.9 * (1 - emissivity) * black_body(330) + 0.1 * black_body(295)
    signal = 0.9 * emissivity * black_body(np.linspace(260, 3000, 2000))
    counts = (signal + stray + 7340.123).astype(np.float32)
    exact = (counts.astype(float) - 7340.123 - stray) / (0.9 * emissivity)
    planck = Planck(1e4 * (np.exp(b / 300) - f), b, f, -7340.123)
    kelvin, flags = target.backend.thermal.temperature(
        counts[None, None], planck, emissivity, Conditions(330, 295, air_transmission=0.9)
    )
    assert np.abs(kelvin[0, 0] - b / np.log(planck.r / exact + f)).max() < 3e-4
    assert not flags.any()


@given(seeds, shapes, dtypes, st.sampled_from([0.1, 0.9]))
@example(0, LARGE, np.dtype(np.uint16), 0.9)
def test_the_steps_of_a_run(target, seed, shape, dtype, bad_share):
    random = np.random.default_rng(seed)
    counts = random.integers(0, 256, shape).astype(dtype)
    limits = np.sort(random.uniform(0, 256, (2, *shape[1:])), axis=0).astype(np.float32)
    bad = (random.random(shape[1:]) < bad_share).astype(np.uint8)
    marks = random.choice([0, 0, TemperatureFlag.UNREADABLE, TemperatureFlag.REPEATED], shape[0])

    def work(thermal, part, batch):
        kelvin, flags = thermal.rescale(batch, 0.5, -4.0)  # exact, and so is all that follows
        thermal.screen(batch, kelvin, flags, limits, 250)
        kelvin = thermal.mend(kelvin, flags, bad)
        thermal.mark(kelvin, flags, marks[part].astype(np.uint8))
        others = thermal.join(
            [thermal.rescale(batch[k : k + 1], 2, 1)[0] for k in range(len(batch))]
        )
        moments = thermal.accumulate(kelvin, marks[part] == TemperatureFlag.REPEATED)
        return kelvin, flags, thermal.subtract(kelvin, others, 1 + seed % 3), moments

    *arrays, moments = target.backend.thermal.run(work, counts)
    *expected, _ = NUMPY.run(work, counts)
    for ours, theirs in zip(arrays, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    counted = expected[0][marks != TemperatureFlag.REPEATED]
    np.testing.assert_array_equal(moments.count, np.isfinite(counted).sum(axis=0))
    total = np.nan_to_num(moments.mean) * moments.count
    np.testing.assert_allclose(total, np.nansum(counted, axis=0, dtype=float))


def test_one_odd_pixel_in_a_plain_scene_is_flagged(target):
    counts = np.full((6, 3, 100), 18000, np.uint16)
    counts[[1, 2, 3, 4, 5], 1, 70] = 7000, 15000, 21000, 16500, 19500
    planck = Planck(1.68e6, 1501.0, 1.0, -7340.0)
    for limits, expected in (
        ({"limits": (285, 308)}, [0, 4, 1, 2, 0, 0]),
        ({"count_limits": (17000, 19000)}, [0, 5, 1, 2, 1, 2]),
    ):
        _, flags = target.backend.thermal.temperature(counts, planck, **limits)
        assert flags[:, 1, 70].tolist() == flags.sum(axis=(1, 2)).tolist() == expected


def test_only_a_temperature_that_has_weight_is_used(target):
    counts, planck = np.full((4, 1, 2), 9000, np.uint16), Planck(1.7e6, 1428.0, 1.0, -100.0)
    conditions = Conditions(
        [np.nan, 0, 290, 290], np.nan, np.nan, [1, 1, 0.9, 1], [1, 1, 1, np.nan]
    )
    arguments = (counts, planck, np.array([[1, 0.9]]), conditions)
    kelvin, _ = target.backend.thermal.temperature(*arguments)
    assert np.isfinite(kelvin).ravel().tolist() == [1, 0, 1, 1, 0, 0, 0, 0]
    assert_agrees("temperature", kelvin, NUMPY.temperature(*arguments)[0])


@given(seeds, shapes, st.sampled_from([0, 0.1, 0.7]))
@example(0, LARGE, 0.5)
def test_accumulate(target, seed, shape, missing):
    frames = spoilt(np.random.default_rng(seed), shape, 300, 0.04, missing)
    actual = target.backend.thermal.accumulate(frames, workers=target.workers)
    expected = NUMPY.accumulate(frames)
    np.testing.assert_array_equal(actual.count, expected.count, strict=True)
    assert_agrees("moments", actual.mean, expected.mean)
    assert_agrees("moments", actual.squares, expected.squares)


@given(seeds, shapes, st.sampled_from([1, 3, 5, 7, 9]), st.sampled_from([0, 0.1, 0.9]))
@example(0, (2, 35, 41), 9, 0.1)
@example(0, (1, 9, 33), 7, 0)
@example(0, (4, 9, 33), 5, 0)  # more frames than a GPU has lanes, so some share a launch
def test_median(target, seed, shape, size, missing):
    random = np.random.default_rng(seed)
    frames = spoilt(random, (min(shape[0], 4), *shape[1:]), 0, 1, missing)
    for only in (None, random.random(shape[1:]) < random.choice([0.02, 0.3])):
        actual = target.backend.thermal.median(frames, size, only, workers=target.workers)
        np.testing.assert_array_equal(actual, NUMPY.median(frames, size, only), strict=True)


def check_filter(target, name, frames, *arguments):
    actual = getattr(target.backend.thermal, name)(frames, *arguments, workers=target.workers)
    assert_agrees("separable", actual, getattr(NUMPY, name)(frames, *arguments))


def filter_case(seed, shape, *reaches):
    """Lopsided taps, so that a mirrored kernel shows; in odd seeds, a NaN to spread."""
    random = np.random.default_rng(seed)
    frames = random.uniform(-1, 1, shape).astype(np.float32)
    if seed % 2:
        frames.flat[random.integers(frames.size)] = np.nan
    taps = [random.uniform(-1, 1, 2 * reach + 1) for reach in reaches]
    return frames, *(row / np.abs(row).sum() for row in taps)


@given(seeds, shapes, reaches, reaches)
@example(1, LARGE, 3, 17)
@example(0, (1, 3, 2100), 1, 100)
@example(0, (1, 230, 3), 100, 0)
def test_separable_filter(target, seed, shape, y_reach, x_reach):
    check_filter(target, "correlate", *filter_case(seed, shape, y_reach, x_reach))


@given(seeds, shapes, reaches)
@example(1, LARGE, 4)
@example(0, (1, 5, 1100), 125)
def test_laplacian(target, seed, shape, reach):
    check_filter(target, "laplacian", *filter_case(seed, shape, reach, reach), 0.7, -0.3)


@given(seeds, shapes, st.booleans(), st.booleans())
@example(0, LARGE, True, True)
def test_balance(target, seed, shape, conducts, stores):
    random = np.random.default_rng(seed)
    frames = spoilt(random, shape, 305, 3, 0.05)
    ranges = ((0, 2e3), (300, 305), (280, 300), (0, 1), (1, 2), (0, 5), (0, 1e3), (0, 1e-3), (0, 2))
    layouts = (shape[1:], (shape[0], 1, 1), shape)
    foil = Foil(*(some(random, *limits, *layouts) for limits in ranges))
    for field in fields(foil):
        if np.ndim(values := getattr(foil, field.name)) == 2:
            cases.spoil(random, values, [np.nan], 0.02)
    conduction = spoilt(random, shape, 0, 100, 0.02) if conducts else None
    rate = spoilt(random, shape, 0, 0.1, 0.02) if stores else None
    actual = target.backend.thermal.balance(frames, foil, conduction, rate, workers=target.workers)
    expected = NUMPY.balance(frames, foil, conduction, rate)
    np.testing.assert_array_equal(actual.flags, expected.flags, strict=True)
    assert np.array_equal(np.isnan(actual.h), actual.flags != 0)
    for ours, theirs in zip(actual[:-1], expected[:-1], strict=True):
        assert_agrees("balance", *(np.where(np.isinf(x), np.nan, x) for x in (ours, theirs)))


def test_a_wall_at_exactly_the_fluids_temperature_has_no_h(target):
    frames = np.array([[[300, 300.5, 299.5, 301]]], np.float32)
    for threshold, flagged in ((0, [1, 0, 0, 0]), (-1, [1, 0, 0, 0]), (0.5, [1, 1, 1, 0])):
        found = target.backend.thermal.balance(frames, Foil(650, 300, 300, 0, threshold=threshold))
        assert found.flags.ravel().tolist() == flagged
        assert found.h[0, 0, 3] == 650
