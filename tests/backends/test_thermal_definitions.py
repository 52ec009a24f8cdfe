"""The infrared operations against SciPy and known answers, and what they refuse."""

import numpy as np
import pytest
from scipy import constants, ndimage

from thermopiv import backends
from thermopiv.backends.thermal import BalanceFlag, Conditions, Foil, Planck, TemperatureFlag

PLANCK = Planck(1.68e6, 1501.0, 1.0, -7340.0)
FRAMES = np.random.default_rng(0).normal(size=(3, 23, 37)).astype(np.float32)


@pytest.fixture
def thermal(backend):
    return backends.select(backend).thermal


def black_body(kelvin):
    return PLANCK.r / (np.exp(PLANCK.b / kelvin) - PLANCK.f)


def test_temperature_undoes_the_camera(thermal):
    truth = 320 + 10 * FRAMES.astype(float)
    reflected, air = np.array([280.0, 300, 350]), np.array([0.9, 0.95, 1])
    surface = 0.8 * black_body(truth) + 0.2 * black_body(reflected)[:, None, None]
    through = air[:, None, None]
    seen = 0.7 * (through * surface + (1 - through) * black_body(290)) + 0.3 * black_body(310)
    conditions = Conditions(reflected, 290, 310, air, 0.7)
    kelvin, flags = thermal.temperature(seen - PLANCK.o, PLANCK, 0.8, conditions)
    np.testing.assert_allclose(kelvin, truth, atol=3e-4, rtol=0)
    assert not flags.any()


def test_temperature_flags(thermal):
    counts = np.array([[[7000, 7340, 8000, 18000, 40000, 65535]]], ">u2")
    kelvin, flags = thermal.temperature(counts, PLANCK, limits=(233.15, 350))
    below, above, none, *_ = TemperatureFlag
    assert flags.ravel().tolist() == [none, none, below, 0, above, above]
    assert np.array_equal(np.isnan(kelvin), flags == none)
    _, flags = thermal.temperature(counts, PLANCK, count_limits=(7340, 65534))
    assert flags.ravel().tolist() == [none | below, none, 0, 0, 0, above]


def test_moments_merge_to_those_of_the_whole(thermal):
    frames = np.random.default_rng(1).normal(300, 0.01, (9, 2, 3)).astype(np.float32)
    frames[:4, 0, 0] = frames[4:, 0, 1] = frames[:, 0, 2] = frames[2, 1, 0] = np.nan
    merged = thermal.accumulate(frames[:4]).merge(thermal.accumulate(frames[4:]))
    known = np.ma.masked_invalid(frames.astype(float))
    assert merged.count.tolist() == [[5, 4, 0], [8, 9, 9]]
    np.testing.assert_allclose(merged.mean, known.mean(0).filled(np.nan), rtol=1e-14)
    np.testing.assert_allclose(merged.squares, known.var(0).filled(0) * merged.count, rtol=1e-9)


@pytest.mark.parametrize("size", [3, 9])
def test_median_is_scipys_over_the_pixels_that_count(thermal, size):
    frame, bad = FRAMES[0].copy(), FRAMES[1] > 1
    frame[FRAMES[2] > 1.5] = np.nan

    def median(image):
        return ndimage.generic_filter(image, np.nanmedian, size, mode="constant", cval=np.nan)

    np.testing.assert_allclose(thermal.median(frame[None], size)[0], median(frame), atol=1e-6)
    repaired = np.where(bad, median(np.where(bad, np.nan, frame)), frame)
    np.testing.assert_allclose(thermal.median(frame[None], size, bad)[0], repaired, atol=1e-6)


def test_correlate_is_scipys_even_with_taps_longer_than_the_frame(thermal):
    along_y, along_x = FRAMES.ravel()[:61], FRAMES.ravel()[-5:]
    expected = ndimage.correlate1d(FRAMES.astype(float), along_y, 1, mode="constant")
    expected = ndimage.correlate1d(expected, along_x, 2, mode="constant")
    np.testing.assert_allclose(thermal.correlate(FRAMES, along_y, along_x), expected, atol=2e-5)


def test_laplacian_of_a_paraboloid_keeps_x_and_y_apart(thermal):
    y, x = np.mgrid[:9, :12]
    found = thermal.laplacian((3 * x**2 + 5 * y**2)[None], [0.25, 0.5, 0.25], [1, -2, 1], 10, 0.5)
    np.testing.assert_allclose(found[0, 1:-1, 1:-1], 10 * 6 + 0.5 * 10)


def test_balance_recovers_h(thermal):
    seen, conduction, rate = 320 + FRAMES, 50 * FRAMES[::-1], FRAMES[:, ::-1] / 10
    seen[0, 0, 0] = np.nan
    radiation = 2 * 0.9 * constants.sigma * (seen.astype(float) ** 4 - 295.0**4)
    wall = seen - (2000 - radiation) * 1e-3
    convection = 2000 - radiation - 3 * (seen - 295.0) + conduction - 700 * rate
    foil = Foil(2000, wall - convection / 80, 295, 0.9, 2, 3, 700, 1e-3)
    found = thermal.balance(seen, foil, conduction, rate)
    np.testing.assert_allclose(found.h.ravel()[1:], 80, rtol=1e-6)
    np.testing.assert_allclose(found.radiation, radiation, rtol=1e-6)
    np.testing.assert_allclose(found.wall_temperature, wall, rtol=1e-6)
    assert found.flags[0, 0, 0] == found.flags.sum() == BalanceFlag.MISSING


@pytest.mark.parametrize(
    ("words", "operation", "arguments"),
    [
        ("counts has shape", "temperature", (FRAMES[0], PLANCK)),
        ("emissivity has shape", "temperature", (FRAMES, PLANCK, np.ones((37, 23)))),
        ("emissivity has shape", "temperature", (FRAMES, PLANCK, np.ones(37))),
        ("reflected_temperature", "temperature", (FRAMES, PLANCK, 1, Conditions(np.ones(2)))),
        ("frames has shape", "accumulate", (FRAMES[:0],)),
        ("size is 4", "median", (FRAMES, 4)),
        ("size is 11", "median", (FRAMES, 11)),
        ("only has shape", "median", (FRAMES, 3, np.ones((2, 2), bool))),
        ("odd number", "correlate", (FRAMES, np.ones(4), np.ones(3))),
        ("finite", "correlate", (FRAMES, np.ones(3), [np.nan])),
        ("curvature has shape", "laplacian", (FRAMES, np.ones(3), np.ones(5))),
        ("heat_flux has shape", "balance", (FRAMES, Foil(np.ones(3), 1, 1, 1))),
        ("rate has shape", "balance", (FRAMES, Foil(1, 1, 1, 1), None, FRAMES[:1])),
    ],
)
def test_a_misfit_is_refused(words, operation, arguments):
    with pytest.raises(ValueError, match=words):
        getattr(backends.select("numpy").thermal, operation)(*arguments)
