"""Presets, uncertainty, conditioning, ensembles and double exposures, against known flows."""

import numpy as np
import pytest
import xarray as xr

from scenes import SWIRL, errors, pair, stack
from thermopiv import piv
from thermopiv.backends.flags import Flag
from thermopiv.errors import InputError, SettingError
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

SHAPE = (256, 256)


def mean_error(field, flow):
    return float(np.mean(errors(field, flow)))


def test_fine_resolves_small_eddies():
    flow = flows.turbulence(11, rms=1.2, smallest=16, largest=256)
    frames = particle_pair(flow, SHAPE, 1, Recording(density=0.08, brightness=0.5))
    fine, standard = (mean_error(piv(*frames, preset=name), flow) for name in ("fine", "standard"))
    assert fine < 0.55 * standard


def test_fine_stays_smooth_on_a_smooth_flow():
    flow = flows.vortices()
    frames = particle_pair(flow, SHAPE, 2)
    fine, raw = (mean_error(piv(*frames, preset="fine", denoise=d), flow) for d in (None, False))
    assert fine < mean_error(piv(*frames), flow)
    assert fine < 0.6 * raw


def test_a_keyword_overrides_its_preset():
    xr.testing.assert_equal(
        piv(*pair(), preset="fast", windows=(64, 32, 16, 16), spline_order=5), piv(*pair())
    )
    assert mean_error(piv(*pair(SWIRL), preset="fast"), SWIRL) < 0.15


@pytest.mark.parametrize(
    "recording",
    [
        Recording(noise=0.005, out_of_plane=0),
        Recording(noise=0.06, dark_level=0.15),
        Recording(density=0.015),
        Recording(out_of_plane=0.25),
    ],
    ids=["clean", "noisy", "sparse", "out of plane"],
)
def test_one_sigma_holds_two_thirds_of_the_errors(recording):
    flow = flows.superpose(flows.uniform(2.3, 1.1), flows.vortices(300, 3))
    field = piv(*particle_pair(flow, (384, 384), 5, recording), uncertainty=True)
    held = [
        (abs(field[name] - truth) < field[f"{name}_uncertainty"]).values[field.flag.values == 0]
        for name, truth in zip("uv", flow(*np.meshgrid(field.x, field.y)), strict=True)
    ]
    assert 0.60 <= np.mean(held) <= 0.76


def test_uncertainty_follows_the_units_and_axes_and_changes_no_vector():
    mask = np.zeros(pair()[0].shape, bool)
    mask[:40, :50] = True
    plain = piv(*pair(), mask=mask, uncertainty=True)
    scaled = piv(*pair(), mask=mask, uncertainty=True, dt=0.5, scale=2.0, y_up=True)
    np.testing.assert_allclose(scaled.v_uncertainty[::-1], 4 * plain.v_uncertainty, rtol=1e-5)
    assert scaled.v_uncertainty.units == "m/s"
    np.testing.assert_array_equal(np.isnan(plain.u_uncertainty), np.isnan(plain.u))
    xr.testing.assert_equal(plain.u, piv(*pair(), mask=mask).u)


@pytest.mark.parametrize("shape", [(100, 100), (16, 40)])
@pytest.mark.filterwarnings("ignore:The exposures do not correlate")
def test_blank_frames_have_no_uncertainty(shape):
    field = piv(np.zeros(shape), np.zeros(shape), windows=[16], uncertainty=True, denoise=True)
    assert np.isnan(field.u_uncertainty).all()
    assert np.isnan(field.u).all()


@pytest.mark.parametrize(
    "setting",
    [{"high_pass": 5}, {"intensity_cap": 2}, {"high_pass": 5, "normalize_contrast": True}],
    ids=str,
)
def test_conditioning_tames_a_thin_reflection(setting):
    rows, columns = np.indices(SHAPE)
    frames = pair(SWIRL, SHAPE) + 6000 * np.exp(-(((rows - 90 - 0.3 * columns) / 3) ** 2))
    assert mean_error(piv(*frames, **setting), SWIRL) < 0.85 * mean_error(piv(*frames), SWIRL)


def test_large_shifts_past_a_blank_or_masked_cylinder():
    flow = flows.cylinder((190, 128), 50, 13)
    rows, columns = np.indices((256, 384))
    body = np.hypot(columns - 190, rows - 128) < 50
    frames = np.where(body, 0, particle_pair(flow, body.shape, 3))
    for mask in (None, body):
        field = piv(*frames, windows=(128, 64, 32, 16, 16), mask=mask)
        fluid = np.hypot(*np.meshgrid(field.x - 190, field.y - 128)) > 52
        assert np.mean(errors(field, flow)[fluid]) < 0.3


@pytest.mark.filterwarnings("ignore:The exposures do not correlate")
@pytest.mark.filterwarnings("ignore:Only .* of the vectors are valid")
def test_an_ensemble_measures_what_single_pairs_cannot():
    sparse = Recording(density=0.002)
    a, b = np.stack([particle_pair(SWIRL, (96, 128), seed, sparse) for seed in range(40)], axis=1)
    assert (piv(a, b).flag == 0).mean() < 0.6
    field = piv(a, b, ensemble=True)
    assert field.u.dims == ("y", "x")
    assert (field.flag == 0).mean() > 0.98
    assert mean_error(field, SWIRL) < 0.08
    xr.testing.assert_identical(piv(a, b, ensemble=True, workers=3), field)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_double_exposure_moves_the_way_that_it_is_told(sign):
    flow = flows.superpose(flows.uniform(2, 7), flows.vortices(256, 1.5))
    a, b = particle_pair(flow, (160, 192), 1, Recording(density=0.03, brightness=0.45))
    field = piv(a + b, direction=(0, sign), windows=(64, 32, 32))
    assert mean_error(field.assign(u=sign * field.u, v=sign * field.v), flow) < 0.2


def test_a_mask_for_each_pair():
    a, b = stack(2)
    masks = np.zeros(a.shape, bool)
    masks[0, :50], masks[1, :, :60] = True, True
    field = piv(a, b, mask=masks)
    for index in range(2):
        xr.testing.assert_equal(field.isel(pair=index), piv(a[index], b[index], mask=masks[index]))
    assert (field.flag[1, :, 0] == Flag.MASKED).all()
    with pytest.raises(InputError, match="3 masks for 2 pairs"):
        piv(a, b, mask=masks[[0, 1, 1]])


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"preset": "best"}, "fast, standard, fine"),
        ({"high_pass": 8}, "odd width"),
        ({"intensity_cap": 0}, "intensity_cap"),
        ({"direction": (0, 0)}, "direction"),
        ({"direction": (1, 0)}, "either b"),
        ({"ensemble": True, "uncertainty": True}, "uncertainty does not work with ensemble"),
    ],
)
def test_wrong_settings_are_named(setting, words):
    with pytest.raises(SettingError, match=words):
        piv(*pair(), **setting)
