"""windows="auto" in Python, against flows that are known."""

import dask.array as da
import numpy as np
import pytest

import thermopiv
from scenes import DRIFT, assert_measures, errors, pair, rms_error, stack
from thermopiv.errors import SettingError, ThermopivWarning
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

SPARSE = Recording(density=0.004, noise=0.04)


def auto(*frames, **keywords):
    return thermopiv.piv(*frames, windows="auto", workers=1, **keywords)


@pytest.mark.filterwarnings("ignore::thermopiv.ThermopivWarning")
@pytest.mark.parametrize(
    ("flow", "recording"),
    [
        (flows.vortices(72, 1.2), Recording()),
        (flows.vortices(600, 3), Recording(noise=0.08)),
        (flows.vortices(400, 3), Recording(density=0.005, diameter=12)),
    ],
)
def test_the_error_is_near_the_best_fixed_schedules(flow, recording):
    a, b = particle_pair(flow, (256, 256), 0, recording)
    fixed = ("64,32,12,12", "64,32,16,16", "64,32,24,24", "64,32,32", "96,48,48", "128,64,64")
    least = min(rms_error(thermopiv.piv(a, b, one, workers=1), flow) for one in fixed)
    assert rms_error(auto(a, b), flow) < 1.25 * least


def jet(x, y):
    return 50 * 2 ** -(((y - 100) / 40) ** 2) + 0 * x, 0 * (x + y)


@pytest.mark.parametrize("flow", [flows.uniform(50, 4), jet])
def test_a_shift_of_50_px_is_found(flow):
    field = auto(*pair(flow, (200, 384)))
    core = field.sel(x=slice(48, 336), y=slice(84, 116))
    assert np.mean((core.flag.values == 0) & (errors(core, flow) < 1)) > 0.95


@pytest.mark.slow
def test_a_small_eddy_in_a_uniform_stream_is_not_smoothed_away():
    def flow(x, y):
        swirl = 0.3 * np.exp(-((x - 280) ** 2 + (y - 200) ** 2) / 300)
        return 2 - swirl * (y - 200), 1 + swirl * (x - 280)

    field = auto(*pair(flow, (448, 448))).sel(x=slice(250, 310), y=slice(170, 230))
    assert (field.u - 2).max() > 1.6  # of 2.2


def test_a_stream_that_does_not_correlate_is_not_papered_over():
    a, b = pair(shape=(320, 320)).copy()
    b[140:180] = pair(shape=(320, 320), seed=1)[1, 140:180]
    assert (auto(a, b).flag.sel(y=160, method="nearest") != 0).mean() > 0.5


def test_a_thinly_seeded_half_counts():
    dense, thin = pair(shape=(256, 256)), np.array(particle_pair(DRIFT, (256, 256), 0, SPARSE))
    assert_measures(auto(*np.concatenate([dense[:, :128], thin[:, 128:]], axis=1)), rms=0.2)


def test_the_warning_names_auto_which_cures_it():
    a, b = particle_pair(DRIFT, (256, 256), 0, SPARSE)
    with pytest.warns(ThermopivWarning, match='Only .* valid.*windows="auto"'):
        thermopiv.piv(a, b, workers=1)
    assert_measures(auto(a, b), rms=0.2)


def test_unrelated_frames_are_flagged_and_auto_is_not_offered_again():
    with pytest.warns(ThermopivWarning) as caught:
        field = auto(pair()[0], pair(seed=1)[1])
    assert "blindly" in field.windows_reason
    assert not any("auto" in str(one.message) for one in caught)


@pytest.mark.slow
def test_every_route_gives_the_same_field():
    a, b = stack(2)
    eager = auto(a, b)
    lazy = da.from_array(a, (1, -1, -1)), da.from_array(b, (2, 50, -1))
    for other in (auto(*lazy), auto(*lazy, compute=False), thermopiv.piv(a, b, eager.windows)):
        np.testing.assert_array_equal(other.u, eager.u)


@pytest.mark.filterwarnings("ignore::thermopiv.ThermopivWarning")
@pytest.mark.parametrize("cure", ["background", "mask", "masks"])
def test_the_trials_see_what_the_run_sees(cure):
    """A pattern at rest would hide a shift that needs a larger first window."""
    flow = flows.uniform(36, 0)
    frames = np.stack([pair(flow, (96, 256), seed) for seed in range(2)], axis=1).astype("f4")
    dirt, mask = 4.0 * pair(shape=(96, 256), seed=9)[0], np.zeros((96, 256), bool)
    keywords = {"background": dirt}
    if cure != "background":
        mask[np.arange(96) % 16 < 3] = True
        dirt, keywords = 3 * dirt * mask, {"mask": mask if cure == "mask" else [mask, mask]}
    field = auto(*(frames + dirt), **keywords).sel(x=slice(40, 216))
    assert abs(field.u.where(field.flag == 0).mean() - 36) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [{"preset": "fast"}, {"preset": "fine"}, {"roi": (20, 30, 171, 37)}, {"ensemble": True}],
)
def test_it_works_with_other_settings(keywords):
    assert_measures(auto(*pair(), **keywords), valid=0.9)


def test_fine_keeps_its_grid_and_gains_the_reach():
    flow = flows.uniform(50, 4)
    frames = pair(flow, (200, 384))
    field = auto(*frames, preset="fine")
    np.testing.assert_array_equal(field.x, 3.5 + 3 * np.arange(126))
    assert_measures(field.sel(x=slice(48, 336), y=slice(16, 184)), flow)


def test_dark_particles():
    assert_measures(auto(*(4095 - pair())))


def test_a_double_exposure():
    flow = flows.uniform(9, 2)
    assert_measures(auto(pair(flow, (96, 96)).sum(axis=0), direction=(1, 0)), flow, rms=0.2)


def test_a_frame_below_the_smallest_window_is_refused():
    with pytest.raises(SettingError, match="larger than the 197 x 6 px image"):
        auto(*pair()[:, :6])


def test_for_strain_it_is_the_default():
    assert StrainSettings(windows="auto").model_dump() == StrainSettings().model_dump()
