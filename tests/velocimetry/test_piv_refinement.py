"""The spline refinement against known flows."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scenes import SWIRL, errors, pair
from thermopiv import open_stack, piv
from thermopiv.backends.flags import Flag
from thermopiv.errors import SettingError
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

pytestmark = pytest.mark.usefixtures("native")

SWEEP = Path(__file__).parents[3] / "shared" / "data" / "piv" / "openpiv_disp_sweep"
SHAPE = (192, 224)
ROWS, COLUMNS = np.indices(SHAPE)
EDDIES = flows.turbulence(71, 1.2, 48, 256)
RECORDINGS = {
    "clean": Recording(noise=0.002, out_of_plane=0),
    "noisy": Recording(noise=0.06, dark_level=0.15),
    "sparse": Recording(density=0.015),
    "out of plane": Recording(out_of_plane=0.25),
}


def fine(*frames, **keywords):
    return piv(*frames, preset="fine", **keywords)


def quietly(*frames, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fine(*frames, **keywords)


def swelling(x, y):
    """Free of vorticity, so all divergence."""
    u, v = EDDIES(x, y)
    return v, -u


@pytest.mark.parametrize(
    ("flow", "recording"),
    [*((EDDIES, name) for name in RECORDINGS), (swelling, "clean"), (swelling, "noisy")],
)
def test_the_fit_has_far_less_error_than_the_smallest_windows(flow, recording):
    frames = particle_pair(flow, SHAPE, 1, RECORDINGS[recording])
    fitted, windows = fine(*frames), quietly(*frames, refine=False)
    assert fitted.variables.keys() == windows.variables.keys()
    assert_array_equal(fitted.x, 3.5 + 3 * np.arange(73))
    assert (fitted.flag == 0).mean() > 0.98
    assert np.nanmean(errors(fitted, flow)) < 0.7 * np.nanmean(errors(windows, flow))


def test_weak_correlation_does_not_smooth_the_eddies_away():
    frames = particle_pair(EDDIES, SHAPE, 9, Recording(out_of_plane=0.65))
    fitted, windows = fine(*frames), piv(*frames, windows=(64, 32, 32))
    assert np.nanmean(errors(fitted, EDDIES)) < 0.75 * np.nanmean(errors(windows, EDDIES))


@pytest.mark.parametrize("recording", RECORDINGS)
def test_one_sigma_holds_two_thirds_of_the_errors(recording):
    frames = particle_pair(EDDIES, (320, 320), 2, RECORDINGS[recording])
    field = fine(*frames, uncertainty=True)
    truth = dict(zip("uv", EDDIES(*np.meshgrid(field.x, field.y)), strict=True))
    held = [abs(field[name] - truth[name]) < field[f"{name}_uncertainty"] for name in "uv"]
    assert 0.58 < np.mean(held) < 0.78


def test_any_preset_can_be_refined_on_its_own_grid(backend):
    frames = pair(SWIRL)
    plain, refined = (piv(*frames, refine=refine, backend=backend) for refine in (False, True))
    assert_array_equal(refined.x, plain.x)
    assert np.nanmean(errors(refined, SWIRL)) < 0.5 * np.nanmean(errors(plain, SWIRL))
    assert 0.8 < refined.peak.median() <= 1


def test_turning_the_filter_off_turns_the_fit_off():
    frames = pair(SWIRL)
    assert_array_equal(fine(*frames, denoise=False).u, fine(*frames, denoise=False, refine=False).u)
    assert_array_equal(fine(*frames, denoise=False, refine=True).u, fine(*frames).u)
    with pytest.raises(SettingError, match=r"refine.*does not work with ensemble"):
        piv(*frames, refine=True, ensemble=True)


@pytest.mark.parametrize("filling", ["blank", "noise", "other particles"])
def test_nothing_is_invented_in_a_hole(filling):
    frames = np.array(particle_pair(EDDIES, SHAPE, 3))
    stuff = {
        "blank": 123,
        "noise": particle_pair(EDDIES, SHAPE, 4, Recording(density=0)),
        "other particles": [frames[0], particle_pair(EDDIES, SHAPE, 4)[1]],
    }[filling]
    field = quietly(*np.where((abs(ROWS - 96) < 45) & (abs(COLUMNS - 112) < 45), stuff, frames))
    depth = (45 - np.maximum(abs(field.y - 96), abs(field.x - 112))).values
    assert np.all(field.flag.values[depth > 9] & Flag.NO_SIGNAL)
    assert np.isnan(field.u.values[depth > 36]).all()
    assert np.all(field.flag.values[depth < -9] == 0)
    assert errors(field, EDDIES)[field.flag == 0].max() < 1


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_frames_give_no_vector(seed):
    a, b = (pair(shape=(128, 128), seed=10 * seed + k)[0] for k in (1, 2))
    with pytest.warns(UserWarning, match="do not correlate"):
        assert (fine(a, b).flag != 0).all()


def test_a_channels_profile_keeps_its_slope_up_to_the_walls():
    def channel(x, y):
        return 6 * np.maximum(1 - ((y - 96) / 40) ** 2, 0) + 0 * x, 0 * x

    walls = abs(ROWS - 96) > 40
    field = fine(*np.where(walls, 4000, particle_pair(channel, SHAPE, 5)), mask=walls)
    gap = 40 - abs(field.y.values - 96)
    assert np.all(field.flag.values[gap < 0] == Flag.MASKED)
    assert (field.flag.values[gap > 4] == 0).mean() > 0.98
    assert np.nanmean(errors(field, channel)[(gap > 0) & (gap < 6)]) < 0.08


def test_a_mask_may_move():
    bodies = np.array([np.hypot(ROWS - 96, COLUMNS - x) < 30 for x in (60, 150)])
    frames = np.array([particle_pair(EDDIES, SHAPE, seed) for seed in (6, 7)]).swapaxes(0, 1)
    field = fine(*np.where(bodies, 4000, frames), mask=bodies)
    for index, x in enumerate((60, 150)):
        one = field.isel(pair=index)
        distance = np.hypot(one.y - 96, one.x - x).values
        assert np.all(one.flag.values[distance < 29] == Flag.MASKED)
        assert np.all(one.flag.values[distance > 38] == 0)
        assert errors(one, EDDIES)[distance > 38].mean() < 0.04


def test_a_stream_that_sticks_to_a_body_is_followed():
    def flow(x, y):
        return 20 * np.tanh(np.maximum(np.hypot(x - 112, y - 96) - 40, 0) / 30), 0 * x

    body = np.hypot(COLUMNS - 112, ROWS - 96) < 40
    field = quietly(*np.where(body, 123, particle_pair(flow, SHAPE, 8)))
    clear = (np.hypot(field.y - 96, field.x - 112) > 60) & (abs(field.x - 112) < 90)
    assert np.mean(errors(field, flow)[clear] < 0.5) > 0.99


@pytest.mark.skipif(not SWEEP.is_dir(), reason="the real recordings are not here")
def test_small_particles_lock_to_no_whole_pixel():
    frames = np.array(list(open_stack(SWEEP)))
    field, truth = fine(frames[::2], frames[1::2]), np.arange(96, 129) / 32
    assert max(abs(abs(field[name].mean(("y", "x"))) - truth).max() for name in "uv") < 0.01
