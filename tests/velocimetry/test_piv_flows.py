"""`thermopiv.piv` recovers known flows, whatever the settings."""

import numpy as np
import pytest
import xarray as xr

from scenes import DRIFT, SHAPE, SWIRL, assert_measures, errors, pair, rms_error, stack
from thermopiv import ThermopivWarning, piv
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair


@pytest.mark.parametrize(
    ("flow", "rms"),
    [
        pytest.param(flows.uniform(0, 0), 0.1, id="rest"),
        pytest.param(DRIFT, 0.1, id="drift"),
        pytest.param(flows.uniform(-11.4, 9.8), 0.15, id="beyond the last window's reach"),
        pytest.param(SWIRL, 0.14, id="vortices"),
        pytest.param(flows.shear_layer(65, thickness=40), 0.16, id="shear layer"),
        pytest.param(flows.turbulence(1, smallest=96), 0.18, id="turbulence"),
    ],
)
def test_default_settings(flow, rms):
    assert_measures(piv(*pair(flow)), flow, rms, valid=0.85)


@pytest.mark.parametrize("fraction", [0.15, 0.35, 0.5, 0.8])
def test_no_locking_to_whole_pixels(fraction):
    field = piv(*pair(flows.uniform(2 + fraction, -fraction)))
    assert float(field.u.median()) == pytest.approx(2 + fraction, abs=0.015)
    assert float(field.v.median()) == pytest.approx(-fraction, abs=0.015)


@pytest.mark.parametrize(
    ("windows", "last", "rms"),
    [
        ((32,), (32, 32), 0.12),
        (128, (128, 128), 0.05),
        ((48, 24, 12, 12), (12, 12), 0.16),
        ((32, 16, 8, 8), (8, 8), 0.3),
        ((70, 38, 22, 22), (22, 22), 0.08),
        (((96, 32), (48, 12), (48, 12)), (48, 12), 0.08),
        ("34x62,18x26", (18, 26), 0.1),
        (np.array([32, 48]), (48, 48), 0.05),
    ],
    ids=str,
)
def test_windows(backend, windows, last, rms):
    field = piv(*pair(), windows=windows, backend=backend)
    assert_measures(field, rms=rms, valid=0.8)
    for centres, size, extent in zip((field.x, field.y), last, SHAPE[::-1], strict=True):
        starts = np.arange(0, extent - size + 1, size // 2)
        np.testing.assert_array_equal(centres, starts + (size - 1) / 2)


@pytest.mark.parametrize("side", [32, 256])
def test_a_window_as_large_as_the_image(backend, side):
    field = piv(*pair(shape=(side, side)), windows=(side, side), backend=backend)
    assert field.u.shape == (1, 1)
    assert_measures(field)


@pytest.mark.parametrize(("overlap", "step"), [(0, 24), (0.3, 17), (0.75, 6), (0.999, 1)])
def test_overlap(overlap, step):
    field = piv(*pair(shape=(72, 90)), windows=(48, 24, 24), overlap=overlap)
    assert set(np.diff(field.x)) == set(np.diff(field.y)) == {step}
    assert_measures(field)


def test_a_coarse_grid_keeps_the_good_vectors_of_a_smooth_flow():
    assert_measures(piv(*pair(SWIRL), windows=(48, 24, 24), overlap=0), SWIRL, rms=0.2, valid=0.9)


@pytest.mark.parametrize(
    "setting", [{"weighting": "none"}, {"weighting": "gaussian"}, {"spline_order": 3}], ids=str
)
def test_other_methods_give_other_but_good_vectors(setting):
    field = piv(*pair(SWIRL), **setting)
    assert_measures(field, SWIRL, rms=0.16)
    assert not field.u.equals(piv(*pair(SWIRL)).u)


def test_a_lower_outlier_threshold_rejects_more():
    strict, usual = (piv(*pair(), outlier_threshold=limit).flag for limit in (0.3, 2))
    assert (strict != 0).sum() > (usual != 0).sum() + 20


def test_deformation_beats_a_single_pass():
    single, iterated = (piv(*pair(SWIRL), windows=(32,) * passes) for passes in (1, 3))
    assert rms_error(iterated, SWIRL) < 0.8 * rms_error(single, SWIRL)


def test_a_tolerance_repeats_the_last_pass_until_it_is_met():
    def run(windows, **settings):
        return piv(*pair(SWIRL), windows=windows, **settings)

    xr.testing.assert_equal(run((32, 16), tolerance=10), run((32, 16, 16)))
    xr.testing.assert_equal(run((32, 16), tolerance=1e-9, max_passes=4), run((32, 16, 16, 16)))


def test_many_passes_do_not_diverge():
    assert_measures(piv(*pair(SWIRL), tolerance=1e-9, max_passes=25), SWIRL, rms=0.16)


@pytest.mark.parametrize("tolerance", [None, 0.02])
@pytest.mark.filterwarnings("ignore:The exposures do not correlate")
def test_each_pair_of_a_stack_stands_alone(tolerance):
    settings = {"windows": (32, 16), "tolerance": tolerance}
    pairs = [pair(), pair(SWIRL), 0 * pair()]
    together = piv(*np.stack(pairs, axis=1), workers=2, **settings)
    assert together.u.dims == ("pair", "y", "x")
    for index, exposures in enumerate(pairs):
        xr.testing.assert_identical(together.isel(pair=index), piv(*exposures, **settings))


@pytest.mark.parametrize("flow", [flows.uniform(10, 0), flows.uniform(1, -10)], ids=["x", "y"])
def test_shifts_beyond_a_quarter_window_are_warned_of(flow):
    with pytest.warns(ThermopivWarning, match="quarter of its 32 x 32.*larger window") as caught:
        piv(*pair(flow), windows=(32, 16))
    assert [warning.filename for warning in caught] == [__file__]
    piv(*pair(flow), windows=(48, 16))


def test_the_quarter_window_is_judged_along_each_axis():
    exposures = pair(flows.uniform(10, 0))
    piv(*exposures, windows=[(64, 32)])
    with pytest.warns(ThermopivWarning, match="32 x 64"):
        piv(*exposures, windows=[(32, 64)])


def test_a_background_is_subtracted_from_each_exposure(backend):
    # Deposits on the window: they look like particles, and stand still.
    deposits = 2 * np.stack(particle_pair(flows.uniform(0, 0), SHAPE, seed=99))
    a, b = stack(5) + deposits[:, None]

    def run(a, b, background):
        return piv(a, b, (32, 16), background=background, backend=backend)

    assert np.nanmedian(errors(run(a[0], b[0], "none"))) > 3
    assert_measures(run(a, b, "min"), rms=0.15)
    xr.testing.assert_equal(run(a[0], b[0], deposits), run(*pair(), None))
    xr.testing.assert_equal(run(*(pair() + deposits[0]), deposits[0] * 1.0), run(*pair(), None))
