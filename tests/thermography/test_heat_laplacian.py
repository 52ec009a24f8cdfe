"""The conduction term, against a finite-volume plate and against polynomials."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from thermopiv import ThermopivWarning, heat_transfer
from thermopiv.synthetic.plate import Plate, record
from thermopiv.thermography.maps import HeatFlag

PLATE = Plate()
ROW, COLUMN = np.indices(PLATE.shape)
MASK = ((COLUMN - 70) ** 2 + (ROW - 50) ** 2 < 400) | (ROW + COLUMN < 30)


@cache
def solved(case):
    h = getattr(PLATE, case)()
    return h, PLATE.solve(h)


def inner_error(result, h):
    return np.abs(result.h.values / h - 1)[20:-20, 20:-20].mean()


def test_the_simulated_plate_follows_the_fin_equation():
    x = PLATE.grid()[0]
    plate = Plate(heat_flux=650 + 200 * np.cos(np.pi * x), radiating_sides=0)
    exact = 295 + 650 / 20 + 200 * np.cos(np.pi * x) / (20 + 0.6 * (np.pi / 0.2) ** 2)
    np.testing.assert_allclose(plate.solve(20.0), exact, atol=1e-4)


@pytest.mark.parametrize("case", ["boundary_layer", "jet"])
def test_reference_plate(case):
    h, truth = solved(case)
    frames = record(truth)
    result = heat_transfer(frames, **PLATE.keywords)
    assert inner_error(result, h) < 0.015
    assert np.abs(result.h / h - 1).mean() < 0.03
    assert result.attrs["noise"] == pytest.approx(np.hypot(0.015, 0.04 / 30**0.5), rel=0.05)
    assert 0.04 < inner_error(heat_transfer(frames, **PLATE.keywords, filter="classic"), h) < 0.1


def test_width_follows_the_noise_and_the_field():
    h = PLATE.jet(0.04, 100)
    truth = PLATE.solve(h)
    clean, noisy = (heat_transfer(t, **PLATE.keywords) for t in (truth, record(truth)))
    assert np.abs(clean.h / h - 1).mean() < 0.001
    assert not clean.flag.any()
    assert (
        clean.filter_width[60, 120] < noisy.filter_width[60, 120] < noisy.filter_width[60, 30] / 2
    )


@pytest.mark.parametrize("kind", ["stripes", "enlarged", "blurred", "rounded"])
def test_noise_that_is_not_white_is_not_taken_for_the_field(kind):
    h, truth = solved("jet")
    white = np.random.default_rng(0).normal(0, 0.015, truth.shape)
    image = {
        "stripes": truth + white + white[0] / 2,
        "enlarged": truth + ndimage.zoom(white[:60, :120], 2, order=1),
        "blurred": truth + ndimage.gaussian_filter(white, 1.0),
        "rounded": truth.round(2),
    }[kind]
    assert inner_error(heat_transfer(image, **PLATE.keywords), h) < 0.03


@pytest.mark.parametrize("width", [2, 5, 14, None])
def test_exact_for_a_quartic_up_to_masks_and_edges(width):
    x, y = COLUMN / 100, ROW / 100
    image = np.where(MASK, 900, 320 + 0.2 * x**4 - x * y**3 + x * x * y + 2 * x)
    exact = 0.6 * (2.4 * x * x + 2 * y) + 0.2 * -6 * x * y
    keywords = PLATE.keywords | {"conductance": (0.6, 0.2), "pixel_size": 0.01}
    result = heat_transfer(image, **keywords, mask=MASK, filter_width=width)
    np.testing.assert_allclose(result.q_conduction.values[~MASK], exact[~MASK], atol=0.03)
    assert np.isnan(result.h.values[MASK]).all()
    np.testing.assert_array_equal(result.flag, MASK * HeatFlag.MASKED)


def test_parts_that_a_mask_separates_do_not_see_each_other():
    h, truth = solved("boundary_layer")
    image = record(truth + 8 * (ROW > 60))
    result = heat_transfer(image, **PLATE.keywords, mask=ROW == 60)
    assert np.abs(result.h / h - 1)[:60].mean() < 0.015


def test_only_bad_pixels_are_replaced():
    _, truth = solved("jet")
    good = record(truth, 1, 0.02, bad_share=0)[0]
    image = good.copy()
    image[0, 0], image[50, 50], image[9, 9], image[70, 3] = 0, np.nan, np.inf, truth[70, 3] + 0.3
    image[30:32, 90:93], image[:, 200] = 400, 250
    bad = image != good
    image[80:100, 20:40] = np.nan
    result = heat_transfer(image, **PLATE.keywords)
    gap = np.isnan(result.h.values)
    assert gap[81:99, 21:39].all()
    assert (result.flag.values[gap] == HeatFlag.NO_SIGNAL).all()
    assert (result.flag.values[bad] == HeatFlag.REPLACED).all()
    assert np.abs(result.wall_temperature.values - truth)[bad].max() < 0.1
    untouched = result.flag.values == 0
    assert untouched.sum() >= image.size - bad.sum() - 402
    np.testing.assert_allclose(
        result.wall_temperature.values[untouched], good[untouched], atol=1e-4
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (2, 40), (5, 5), (7, 90)])
def test_tiny_images_are_measured_or_flagged(shape):
    image, keywords = np.full(shape, 320.0), PLATE.keywords | {"radiating_sides": 0}
    if min(shape) > 2:
        np.testing.assert_allclose(heat_transfer(image, **keywords).h, 26, rtol=1e-5)
        return
    with pytest.warns(ThermopivWarning, match="too small for a Laplacian"):
        assert (heat_transfer(image, **keywords).flag == HeatFlag.NO_FIT).all()


def test_back_ends_agree():
    image = record(solved("jet")[1], 2)[:, :60, :90]
    a, b = (heat_transfer(image, **PLATE.keywords, backend=name) for name in ("numpy", "auto"))
    np.testing.assert_allclose(a.h, b.h, rtol=1e-3)
