"""The refinement's oracle, against answers that share no code with it."""

from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import cases
from cases import NUMPY
from thermopiv.backends.interface import PAD
from thermopiv.backends.reference.refinement import evidence, multigrid, penalty, whitening
from thermopiv.backends.refinement import CELL, MARGIN, TAPS, TERMS, cells_of
from thermopiv.velocimetry import knots

VALUE, SLOPE = np.array([1, 4, 1]) / 6, np.array([-1, 0, 1]) / 2
LIMITS = knots.compliance_limits(False)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def single(array):
    """A batch of one pair."""
    return np.asarray(array, np.float32)[None]


def difference(order):
    return [(-1) ** (order - k) * comb(order, k) for k in range(order + 1)]


def matrices(along_y, along_x):
    """Of each term, and of the value of one component. `along` makes a stencil's matrix."""

    def both(down, across):
        return sparse.kron(along_y(down), along_x(across), "csr")

    thirds = [both(difference(k), difference(3 - k)) for k in range(4)]
    terms = [sparse.kron(np.eye(2)[c : c + 1], third) for c in (0, 1) for third in thirds]
    return [*terms, sparse.hstack([both(VALUE, SLOPE), both(SLOPE, VALUE)])], both(VALUE, VALUE)


def test_roughness_of_polynomials():
    y, x = np.indices((9, 11)) - 4.0
    u = x**3 + 2 * x * x * y + 3 * x * y * y + 4 * y**3
    inner = (0, ..., slice(MARGIN, -MARGIN), slice(MARGIN, -MARGIN))
    found = NUMPY.measure_roughness(single([u, u / 2 + x * y]))[inner]
    thirds = np.array([6, 4, 6, 24, 3, 2, 3, 12])
    assert_allclose(found[:8].T / thirds**2, 1)
    found = NUMPY.measure_roughness(single([3 * x + 7 * y, 5 * x - y]))
    assert_allclose(found[inner][8], 2**2)
    assert found.sum() == pytest.approx(found[inner][8].sum())


@pytest.mark.parametrize("shape", [(6, 6), (9, 14)], ids=str)
def test_transposes(random, shape):
    field, forces = random.normal(size=(2, *shape)), random.normal(size=(TERMS, *shape))
    back = multigrid._gathered(forces)
    assert np.sum(penalty.terms(field) * forces) == pytest.approx(np.sum(field * back))
    halved = multigrid._halved(field, multigrid._SUBDIVISION)
    coarse = random.normal(size=halved.shape)
    back = multigrid._subdivided(coarse, *shape)
    assert np.sum(halved * coarse) == pytest.approx(np.sum(field * back))


@pytest.mark.parametrize(("cut_off", "holed"), [(12, False), (40, False), (40, True), (150, False)])
def test_the_solver_against_a_direct_one(random, cut_off, holed):
    """One call leaves little of the error, in the measure that the fit minimises."""
    shape = (31, 38)
    tensor = 50 * np.exp(0.4 * cases.speckle(random, (4, *shape))).astype(float)
    tensor[1] = 0.4 * np.sqrt(tensor[0] * tensor[2])
    if holed:
        tensor[:, 8:19, 20:33] = 0
    coherence = random.uniform(0.8, 1, shape)
    compliance = np.exp(0.3 * cases.speckle(random, (TERMS, *shape))) / 20
    compliance[:8] *= (2 * np.pi * CELL / cut_off) ** 6
    start = 2 + 1e-3 * cases.speckle(random, (2, *shape))
    off = 0.2 * np.sin(np.indices(shape)[::-1] / 9) + 0.02 * random.normal(size=(2, *shape))
    pull = (tensor[:2] * off[0] + tensor[1:3] * off[1])[:, 1:-1, 1:-1].reshape(2, -1)

    def fitting(size):
        return lambda taps: sparse.diags(
            np.array(taps, float), range(len(taps)), (size - len(taps) + 1, size)
        )

    terms, value = matrices(*map(fitting, shape))
    score, stiffness = (pull @ value).reshape(2, *shape), 0
    reaches = [(k + 1, 4 - k) for k in range(4)] * 2 + [(3, 3)]
    for term, own, reach in zip(terms, compliance, reaches, strict=True):
        own = own[tuple(slice((n - 1) // 2, -(n // 2) or None) for n in reach)]
        stiffness += term.T @ sparse.diags(1 / own.ravel().astype(float)) @ term
    trust = evidence.trust(coherence)
    data = trust * coherence * tensor[:3] + evidence.LEAST_INFORMATION * np.c_[[1, 0, 1]][..., None]
    xx, xy, yy = (value.T @ sparse.diags(part[1:-1, 1:-1].ravel()) @ value for part in data)
    matrix = (stiffness + sparse.bmat([[xx, xy], [xy, yy]])).tocsc()
    exact = spsolve(matrix, -(trust * score).ravel() - stiffness @ start.ravel())

    given = (start, score, tensor, [coherence, coherence], compliance)
    error = (NUMPY.improve_knots(*map(single, given))[0] - start).ravel() - exact
    left = 0.03 if cut_off > 100 else 2e-3  # the coarsest level is smoothed, not solved
    assert error @ matrix @ error < left * (exact @ matrix @ exact)


def every_wave(size):
    """The rows of a wave table for all the waves that change sign after `size` knots."""
    down, across = (np.indices((size, size)).reshape(2, -1) + 0.5) * 2 * np.pi / size

    def symbol(taps_y, taps_x):
        y, x = np.polyval(taps_y, np.exp(1j * down)), np.polyval(taps_x, np.exp(1j * across))
        return np.abs(y * x) ** 2

    thirds = [symbol(difference(k), difference(3 - k)) for k in range(4)]
    rest = symbol(VALUE, SLOPE), symbol(SLOPE, VALUE), symbol(VALUE, VALUE)
    return np.stack([np.full(size**2, size**-2.0), *thirds, *rest], axis=1)


def freedom_of(compliance, information, waves):
    given = (np.reshape(part, (-1, 1, 1)) for part in (compliance, [information, 1]))
    return [part.ravel() for part in NUMPY.count_freedom(*map(single, given), waves)]


def test_freedom_and_variances_against_dense_traces(random):
    """On a grid that wraps round with a change of sign, so that the penalty has an inverse."""
    size, information = 8, 3.0
    compliance = np.exp(random.normal(size=TERMS))
    step = np.eye(size, k=1) - np.eye(size, k=1 - size)

    def wrapped(taps):
        return sum(tap * np.linalg.matrix_power(step, k) for k, tap in enumerate(taps))

    terms, value = matrices(wrapped, wrapped)
    parts = [(term.T @ term).toarray() / own for term, own in zip(terms, compliance, strict=True)]
    value = np.kron(np.eye(2), value.toarray())
    data = information * value.T @ value
    before, after = np.linalg.inv(sum(parts)), np.linalg.inv(sum(parts) + data)
    freedom, variances = freedom_of(compliance, information, every_wave(size))
    assert_allclose(freedom, [np.sum(part * (before - after)) / size**2 for part in parts], 1e-5)
    spreads = [np.diag(value @ inner @ value.T) for inner in (after, after @ data @ after)]
    assert_allclose(variances, np.reshape(spreads, (4, -1)).mean(axis=1), 1e-5)


@pytest.mark.parametrize("cut_off", [10, 20, 60, 120])
def test_the_few_waves_stand_for_all(cut_off):
    compliance = np.append(np.tile((2 * np.pi * CELL / cut_off) ** 6 / np.r_[1, 3, 3, 1], 2), 3)
    few, every = (freedom_of(compliance, 1, w) for w in (knots.wave_table(), every_wave(200)))
    assert_allclose(np.concatenate(few), np.concatenate(every), rtol=0.2)


def test_a_compliance_rests_where_the_field_pays_for_its_freedom():
    nodes = np.ones((1, 1, 4, 5), np.float32)
    known = np.concatenate([7 * nodes, nodes], axis=1)
    compliance = NUMPY.adapt_compliance(known, None, LIMITS)
    assert_allclose(compliance[0, :, 2, 3], LIMITS[0] / 7, 1e-6)
    freedom, _ = NUMPY.count_freedom(compliance, known, knots.wave_table())

    def adapted(excess):
        before = (compliance, freedom, excess * compliance * freedom)
        return NUMPY.adapt_compliance(known, before, LIMITS)

    assert_allclose(adapted(1), compliance, 1e-5)
    assert np.all(adapted(0.5) < 0.6 * compliance)
    assert np.all(adapted(2)[:, :8] > 1.7 * compliance[:, :8])
    assert_allclose(adapted(1e9)[0, :, 2, 3], LIMITS[2] / 7, 1e-6)


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_compression_follows_the_noise_of_the_dark_pixels(random, noise):
    scene = np.where(np.indices((200, 200))[1] % 50 < 20, 10.0, 1.0)
    warped = scene * (1 + noise * random.normal(size=(2, 200, 200)))
    warped[:, 50:90, 30:120] = np.nan
    mean_step = 2 * noise / np.sqrt(np.pi)
    excess = max(mean_step - whitening.INTERPOLATION_NOISE, 0)
    knee = whitening.LEAST_KNEE + whitening.KNEE_OVER_NOISE * excess
    assert NUMPY.choose_compression(single(warped))[0] == pytest.approx(1 / knee, rel=0.05)


FREQUENCY = np.linspace(0, np.pi, 17)


def whitened(random, grain, noise, noise_grain=0):
    """The filter's gain over `FREQUENCY` along y and x, for white noise under Gaussians."""

    def grains(width):
        return ndimage.gaussian_filter(random.normal(size=(400, 400)), width, mode="wrap")

    shared = grains(grain)
    warped = single([5 + shared + noise * grains(noise_grain) for _ in "ab"])
    taps = NUMPY.choose_whitening(warped, knots.whitening_table())[0]
    waves = np.cos(np.outer(FREQUENCY, np.arange(TAPS))) * np.where(np.arange(TAPS), 2, 1)
    return waves @ taps @ waves.T


@pytest.mark.parametrize(("grain", "noise"), [((1.2, 1.2), 0.3), ((1.8, 0.9), 0.3), ((1, 1), 0.1)])
def test_whitening_approaches_the_likeliest_filter(random, grain, noise):
    signal = np.outer(*(np.exp(-((FREQUENCY * width) ** 2)) for width in grain))
    likeliest = np.sqrt(signal / (2 * signal + noise**2))
    gain = whitened(random, grain, noise)
    assert np.sum(gain * likeliest) > 0.92 * np.linalg.norm(gain) * np.linalg.norm(likeliest)
    assert abs(gain[-1, -1]) < 0.2 * gain[0, 0]
    assert (gain[9, 0] < 0.7 * gain[0, 9]) == (grain[0] > grain[1])


def test_whitening_damps_smooth_noise_and_aliased_particles(random):
    gain = whitened(random, 0.9, 3, noise_grain=2)
    assert gain[0, 0] < 0.3 * gain[0, 8]
    gain = whitened(random, 0, 0.3)
    assert_allclose(gain[0] / gain[0, 0], np.cos(FREQUENCY / 2) ** 2, atol=0.08)


def test_the_filter_mirrors_its_quadrant_and_keeps_holes(random):
    images, taps = np.zeros((1, 2, 11, 13), np.float32), single(random.normal(size=(TAPS, TAPS)))
    images[0, 0, 5, 6], images[0, 1, 2, 3] = 1, np.nan
    found = NUMPY.filter_images(cases.padded(images), taps)[..., PAD:-PAD, PAD:-PAD]
    for down, across in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        assert_allclose(found[0, 0, 5::down, 6::across][:TAPS, :TAPS], taps[0])
    assert_array_equal(found[0, 1], images[0, 1])


def test_the_regression_finds_bent_particles_and_unequal_light(random):
    """Warping a Gaussian of variance s² by ±G/2 adds s² G : ∇∇ I + (∇·u) I to the mismatch."""
    shape, width = (96, 96), 2.5
    gradient = np.array([[0.04, 0.05], [0.01, -0.04]])
    y, x = np.indices(shape)
    warped = np.zeros((2, *shape))
    for centre in random.uniform(0, 96, (60, 2)):
        apart = np.stack([x, y], axis=-1) - centre
        for image, half in zip(warped, (-0.5, 0.5), strict=True):
            seen = apart @ (np.eye(2) + half * gradient).T
            image += (1 + 0.1 * half) * np.exp(-np.sum(seen**2, axis=-1) / 2 / width**2)
    y, x = np.indices((cells_of(96) + 2 * MARGIN, 96))
    shifts = single(np.tensordot(gradient, [x, CELL * y], 1))
    fit = NUMPY.regress_mismatch(single(warped), shifts)
    assert_allclose(fit[0, [0, 2]], [-(width**2), 0.1], rtol=0.1)
    residual, counted = NUMPY.find_residual(single(warped), shifts, fit)
    assert np.mean(residual**2) < 0.01 * fit[0, 3]
    assert_allclose(counted.sum(axis=(0, 2, 3)), [np.sum(residual**2), 92 * 94], 1e-5)


def weighed(a, b):
    """The score and the tensor, as means over the frame for one knot."""
    warped = single([a, b])
    fit = NUMPY.regress_mismatch(warped, None)
    residual, counted = NUMPY.find_residual(warped, None, fit)
    wide = np.broadcast_to(counted.mean(axis=(2, 3), keepdims=True), counted.shape)
    parts = NUMPY.weigh_pixels(warped, residual, wide, fit)
    return [part.sum(axis=(2, 3), keepdims=True) * CELL**2 / a.size for part in parts]


def test_score_and_tensor_give_a_small_shift(random):
    scene = cases.speckle(random, (64, 64)).astype(float)
    spectrum = ndimage.fourier_gaussian(np.fft.fft2(scene), 1)
    moved = (ndimage.fourier_shift(spectrum, (-0.1 * k, 0.2 * k)) for k in (-0.5, 0.5))
    score, tensor = weighed(*(np.fft.ifft2(image).real for image in moved))
    xx, xy, yy, _ = tensor.ravel()
    assert_allclose(np.linalg.solve([[xx, xy], [xy, yy]], -score.ravel()), [0.2, -0.1], rtol=0.07)


@pytest.mark.parametrize("noise", [0.2, 1, 30])
def test_coherence_is_the_share_of_the_mean_image_that_is_signal(random, noise):
    shared, *own = cases.speckle(random, (3, 200, 200))
    _, tensor = weighed(*(shared + noise * part for part in own))
    share = 1 / (1 + noise**2 / 2)
    coherence = NUMPY.judge_evidence(tensor, tensor)[0, 1].item()
    # The weights favour pixels that agree by chance, so unrelated images keep a little.
    assert share - 0.02 < coherence < share + 0.2 * (1 - share) + 0.02
    half_usable = np.full((1, 2, 1, 1), CELL**2 / 2, np.float32)
    agreement = NUMPY.measure_agreement(tensor, half_usable, np.float32([[[[3]], [[4]]]]))
    assert_allclose(agreement.ravel(), [coherence / 2, 0.5, 25, tensor[0, ::2].sum()], 1e-6)
