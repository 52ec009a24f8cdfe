"""Equalising, the scatter and summed planes: against `numpy`, and that against plain loops."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import cases
from agreement import assert_agrees
from cases import NUMPY, batches, image_shapes, seeds
from test_agreement_vectors import check_correlate, scene, self_peak_of, window_counts, window_sizes
from thermopiv.backends.interface import PAD, PLANE_EXTRAS, Conditioning, plane_length
from thermopiv.backends.reference.conditioning import texture
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import Recording, particle_pair
from thermopiv.velocimetry.plan import spline_prefilter


def padded(images):
    return np.pad(images, ((0, 0), (0, 0), (PAD, PAD), (PAD, PAD))).astype(np.float32)


def test_prepare_compressed_and_capped(target):
    a, b = (
        frame[None] for frame in particle_pair(uniform(), (75, 141), 0, Recording(density=0.08))
    )
    assert texture(a[0].astype(float))[1] > 0.5
    mask = np.zeros(a.shape[1:], np.uint8)
    mask[20:31, 50:77] = 1
    for cap in (np.inf, 1.5):
        arguments = (a, b, Conditioning(None, mask, spline_prefilter(5), cap))
        for actual, expected in zip(
            target.call("prepare", *arguments), NUMPY.prepare(*arguments), strict=True
        ):
            assert_agrees("prepare", actual, expected)


@given(seeds, batches, image_shapes, st.sampled_from([3, 9, 21]), st.booleans())
@example(1, 1, (9, 2071), 21, True)
def test_equalize(target, seed, pairs, shape, width, normalize):
    random = np.random.default_rng(seed)
    images = random.gamma(1, 1, (pairs, 2, *shape))
    images[cases.patches(random, images.shape)] = np.nan
    arguments = (padded(images), width, normalize)
    assert_agrees("prepare", target.call("equalize", *arguments), NUMPY.equalize(*arguments))


@given(seeds, batches, window_sizes, window_counts)
def test_scatter_and_planes(target, seed, pairs, sizes, counts):
    random, sizes = np.random.default_rng(seed), target.affordable(sizes)
    warped, *axes = scene(random, pairs, sizes, counts, random.uniform(-0.3, 0.3, 2))
    warped[cases.patches(random, warped.shape, 0.02)] = np.nan
    assert_agrees("scatter", target.call("scatter", warped, *axes), NUMPY.scatter(warped, *axes))
    area = np.float32(pairs * sizes[0] * sizes[1])
    shape = (*counts, plane_length(*axes))
    expected = np.ones(shape, np.float32)
    total = target.upload(expected.copy())
    NUMPY.add_planes(warped, *axes, expected)
    target.operations.add_planes(target.upload(warped), *axes, total)
    assert_agrees("planes", target.operations.to_host(total) / area, expected / area)
    expected -= 1
    for self_peak in (None, self_peak_of(random, 1, axes)):
        check_correlate(target, expected, *axes, self_peak, operation="search_sums")


def test_equalize_is_a_local_standard_score():
    images = np.random.default_rng(0).normal(5, 2, (1, 2, 12, 15))
    images[0, 1, 4, 6] = np.nan
    box = images[0, 1, 3:8, 5:10]
    score = (images[0, 1, 5, 7] - np.nanmean(box)) / np.sqrt(np.nanvar(box) + 0.1)
    result = NUMPY.equalize(padded(images), 5, True)[0, 1, PAD:-PAD, PAD:-PAD]
    np.testing.assert_allclose(result[5, 7], score, rtol=1e-5)
    assert np.isnan(result).sum() == 1


def test_a_plane_holds_the_circular_correlation():
    warped = np.random.default_rng(0).normal(size=(1, 2, 16, 16)).astype(np.float32)
    axis = cases.windows(16, 16, 1, "none", 3)
    a, b = (image - image.mean() for image in warped[0])
    shifts = range(-4, 5)
    expected = [[np.sum(a * np.roll(b, (-y, -x), (0, 1))) for x in shifts] for y in shifts]
    total = np.zeros((1, 1, plane_length(axis, axis)), np.float32)
    NUMPY.add_planes(warped, axis, axis, total)
    plane = total[0, 0, :-PLANE_EXTRAS].reshape(9, 9)
    np.testing.assert_allclose(plane, expected, atol=1e-4)
