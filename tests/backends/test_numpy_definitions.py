"""The oracle itself, against answers that share no code with it."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import cases
from cases import NUMPY
from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import PAD, Conditioning, Peak, Validation
from thermopiv.backends.reference.correlation import gaussian_offset
from thermopiv.velocimetry.plan import spline_prefilter

INSIDE = (..., slice(PAD, -PAD), slice(PAD, -PAD))


@pytest.fixture
def random():
    return np.random.default_rng(0)


def spot(shape, x, y, sigma=1.0):
    rows, columns = np.indices(shape)
    return np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * sigma**2)).astype(np.float32)


def prepared(frame, background=None, mask=None):
    conditioning = Conditioning(background, mask, spline_prefilter(5))
    return [level[0, 0][INSIDE] for level in NUMPY.prepare(frame[None], frame[None], conditioning)]


def test_prepare_moves_no_particle():
    for image, binning in zip(prepared(spot((41, 53), 30.3, 19.6, 1.5)), (1, 2), strict=True):
        centre = binning * (np.array(ndimage.center_of_mass(image)) + 0.5) - 0.5
        assert_allclose(centre, (19.6, 30.3), atol=0.05)


def test_prepare_is_blind_to_gain_offset_and_background(random):
    frame, glare = (cases.frames(random, (41, 53), np.float32) for _ in range(2))
    plain = prepared(frame)[0]
    assert plain.std() > 0.3
    assert_allclose(prepared(frame / 1000 - 20)[0], plain, atol=1e-4)
    assert_allclose(prepared(frame + glare, np.stack([glare, 0 * glare]))[0], plain, atol=1e-4)


def test_prepare_removes_what_is_wider_than_a_particle():
    frame = spot((70, 90), 20, 28)
    frame[10:60, 45:] += 5
    fine = prepared(frame)[0]
    assert np.abs(fine[:, 35:]).max() < 1e-4 * fine[28, 20]


def test_prepare_marks_missing_pixels_and_no_others(random):
    frame = cases.frames(random, (20, 30), np.float32)
    frame[3, 4], frame[11, 7] = np.nan, np.inf
    mask = cases.patches(random, frame.shape)
    fine, binned = prepared(frame, mask=mask.astype(np.uint8))
    missing = mask | ~np.isfinite(frame)
    assert_array_equal(np.isnan(fine), missing)
    assert_array_equal(np.isnan(binned), missing.reshape(10, 2, 15, 2).any(axis=(1, 3)))


def test_resample_is_a_matrix_product(random):
    def dense(taps, sources):
        matrix = np.zeros((len(taps.first), sources))
        for row, first, weights in zip(matrix, taps.first, taps.weights, strict=True):
            row[first : first + len(weights)] = weights
        return matrix

    field = random.normal(size=(2, 2, 7, 11)).astype(np.float32)
    rows, columns = cases.random_taps(random, 5, 7), cases.random_taps(random, 23, 11)
    across = field @ dense(columns, 11).T
    assert_allclose(NUMPY.resample(field, None, columns), across, atol=1e-6)
    assert_allclose(NUMPY.resample(field, rows, columns), dense(rows, 7) @ across, atol=1e-6)


@pytest.mark.parametrize(("order", "strip"), [(1, 1), (3, 2), (5, 1), (5, 4)])
def test_warp_is_scipys_spline(random, order, strip):
    shape = (23, 31)
    images = cases.speckle(random, (1, 2, *shape))
    rows = cases.identity_taps(-(-shape[0] // strip))
    shifts = random.uniform(-4, 4, (1, 2, len(rows.first), shape[1])).astype(np.float32)
    warped = NUMPY.warp(cases.padded(images), shifts, rows, order, strip)
    shifts = shifts[:, :, np.arange(shape[0]) // strip]
    places = np.array([np.indices(shape) + sign * shifts[0, ::-1] for sign in (-1, 1)])
    inside = ((places >= 0) & (places <= np.reshape(shape, (2, 1, 1)) - 1)).all(axis=(0, 1))
    for image, place, actual in zip(images[0], places, warped[0], strict=True):
        expected = ndimage.map_coordinates(
            image, place, order=order, prefilter=False, mode="grid-constant"
        )
        assert_allclose(actual, np.where(inside, expected, np.nan), atol=1e-5)


def one_window(a, b, weighting="mild", previous=None):
    axes = [cases.windows(size, size, 1, weighting) for size in a.shape]
    return NUMPY.correlate(np.stack([a, b])[None], *axes, previous)[0, :, 0, 0]


@pytest.mark.parametrize("shape", [(16, 16), (24, 32), (32, 12)], ids=str)
@pytest.mark.parametrize("shift", [(2.2, -3.1), (-3.8, 1.3)], ids=str)
def test_correlate_finds_the_peaks_of_direct_sums(random, shape, shift):
    a, b = cases.exposures(random, 1, shape, shift)[0]
    found = one_window(a, b, "none")
    a, b = (a - a.mean()) / a.std(), (b - b.mean()) / b.std()
    lags = product(*(range(1 - size // 2, size // 2) for size in shape))

    def at(j, i):
        return np.mean(a * np.roll(b, (-j, -i), (0, 1)))

    summits = sorted(
        (at(j, i), i, j)
        for j, i in lags
        if at(j, i) >= max(at(j - 1, i), at(j + 1, i), at(j, i - 1), at(j, i + 1))
    )
    first, second = summits[-1], summits[-2]
    assert_allclose(found[[Peak.U, Peak.V]], first[1:], atol=0.6)
    assert_allclose(found[[Peak.SECOND_U, Peak.SECOND_V]], second[1:], atol=1)
    assert found[Peak.HEIGHT] == pytest.approx(first[0], abs=1e-5)
    assert found[Peak.RATIO] == pytest.approx(first[0] / second[0], rel=1e-4)
    assert found[Peak.SIGNIFICANCE] == pytest.approx(first[0] * np.sqrt(a.size), rel=1e-4)


def test_near_zero_shift_the_fit_is_of_the_unwrapped_correlation(random):
    a, b = cases.exposures(random, 1, (24, 24), (0.3, -0.2))[0].astype(float)
    sums = signal.correlate2d(b - b.mean(), a - a.mean())
    plane = np.log((sums / signal.correlate2d(*np.ones((2, 24, 24))))[22:25, 22:25].clip(1e-9))
    parabolas = [np.polyfit([-1, 0, 1], line, 2) for line in (plane[1], plane[:, 1])]
    assert_allclose(one_window(a, b, "none")[:2], [-p[1] / (2 * p[0]) for p in parabolas], 1e-5)


@pytest.mark.parametrize(("u", "v"), [(0.3, -0.4), (5.25, 2.5), (-7.6, 9.1)])
def test_correlate_measures_a_gaussian_spot(u, v):
    a, b = (spot((64, 48), 23.5 + half * u, 31.5 + half * v) for half in (-0.5, 0.5))
    # The correction for lost overlap suits a full window, and pushes a lone spot outwards.
    assert_allclose(one_window(a, b)[:2], (u, v), atol=0.06)


def test_only_an_accepted_window_at_zero_shift_keeps_its_ratio(random):
    peaks = np.full((1, len(Peak), 1, 1), 77, np.float32)
    for u, flag, kept in ((0.2, 0, True), (0.2, Flag.OUTLIER, False), (1.2, 0, False)):
        a, b = cases.exposures(random, 1, (32, 32), (u, 0))[0]
        found = one_window(a, b, previous=(peaks, np.full((1, 1, 1), flag, np.uint8)))
        assert (found[Peak.RATIO] == 77) == kept
        assert_array_equal(found[:2], one_window(a, b)[:2])


@pytest.mark.parametrize("sigma", [1, 1.5, 3])
def test_the_peak_fit_is_exact_for_a_gaussian(sigma):
    centres = np.linspace(-0.5, 0.5, 21)
    samples = [3 * np.exp(-((k - centres) ** 2) / (2 * sigma**2)) for k in (-1, 0, 1)]
    assert_allclose(gaussian_offset(*samples), centres, atol=1e-12)


def linear_field(grid):
    rows, columns = np.indices(grid)
    field = [1 + 0.05 * columns - 0.03 * rows, -2 + 0.02 * columns + 0.04 * rows]
    return np.array([field], np.float32)


def test_validate_gives_each_vector_its_reason():
    grid = (7, 13)
    truth = linear_field(grid)
    peaks = np.full((1, len(Peak), *grid), 50, np.float32)
    peaks[:, :2] = (truth - 1) / 2  # less the predictor, in a binned image
    peaks[0, 2:4, 3, 5] = peaks[0, :2, 3, 5]  # here the second peak is the true one
    peaks[0, Peak.U, 3, [2, 5]] += 2
    peaks[0, Peak.SIGNIFICANCE, 3, 8] = 0.5
    peaks[0, :, 0, 0] = np.nan
    masked, expected = np.zeros((2, *grid), np.uint8)
    masked[5, 11] = 1
    expected[3, 2], expected[5, 11] = Flag.OUTLIER, Flag.MASKED
    expected[3, 8] = expected[0, 0] = Flag.NO_SIGNAL
    field, flags = NUMPY.validate(peaks, np.ones_like(truth), Validation(masked, 2, 2, 0.15, 0.4))
    assert_array_equal(flags[0], expected)
    assert_allclose(field, np.where(expected, np.nan, truth), atol=1e-6)


def test_validate_is_the_normalised_median_test(random):
    peaks = np.full((1, len(Peak), 12, 12), 50, np.float32)
    peaks[:, :2] = random.standard_t(2, (1, 2, 12, 12)) / 5
    test = Validation(np.zeros((12, 12), np.uint8), 1, 2, 0.1, 0.4)
    flags = NUMPY.validate(peaks, None, test)[1][0]
    assert 10 < np.count_nonzero(flags) < 72
    for j, i in np.ndindex(10, 10):
        block = peaks[0, :2, j : j + 3, i : i + 3].reshape(2, 9)
        residuals = np.abs(block - np.median(np.delete(block, 4, 1), 1, keepdims=True))
        normalised = residuals[:, 4] / (np.median(np.delete(residuals, 4, 1), 1) + 0.1)
        assert flags[j + 1, i + 1] == Flag.OUTLIER * (np.hypot(*normalised) > 2)


def test_fill_restores_a_linear_field():
    truth = linear_field((13, 17))
    flags = np.zeros((1, 13, 17), np.uint8)
    flags[0, 2:6, 3:8], flags[0, 9, 12], flags[0, 8:11, 2] = Flag.NO_SIGNAL, Flag.OUTLIER, 1
    filled, marked = NUMPY.fill(np.where(flags[:, None], np.nan, truth), flags, None, 6)
    assert_allclose(filled, truth, atol=1e-5)
    assert_array_equal(marked, np.where(flags > Flag.MASKED, flags + Flag.REPLACED, flags))


def test_beyond_reach_fill_keeps_the_predictor_and_claims_nothing():
    predicted = linear_field((1, 9))
    flags = np.full((1, 1, 9), Flag.NO_SIGNAL, np.uint8)
    flags[..., 0] = 0
    field = np.where(flags[:, None], np.nan, predicted + 5)
    filled, marked = NUMPY.fill(field, flags, predicted, 3)
    assert_allclose(filled[..., 4:], predicted[..., 4:], atol=1e-6)
    assert np.flatnonzero(marked & np.uint8(Flag.REPLACED)).tolist() == [1, 2, 3]
