"""Regions that the large windows lose are found again, and nothing is found where nothing is."""

from functools import cache

import numpy as np
import pytest
import tifffile

from scenes import errors, pair
from thermopiv import piv, run
from thermopiv.backends import select
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair
from thermopiv.velocimetry import recovery
from thermopiv.velocimetry.multipass import Multipass
from thermopiv.velocimetry.settings import PivSettings

pytestmark = pytest.mark.filterwarnings("ignore::thermopiv.ThermopivWarning")
SHAPE, CENTRE, RADIUS = (288, 384), (110, 144), 80
BODY = flows.no_slip_body(CENTRE, RADIUS, 26)
LARGE = (128, 64, 32, 16, 16)


def distance(x, y):
    return np.hypot(x - CENTRE[0], y - CENTRE[1]) - RADIUS


SOLID = distance(*np.indices(SHAPE)[::-1]) < 0


@cache
def past_the_body(seed=0, density=0.05):
    noisy = {"noise": 0.03, "dark_level": 0.1}
    seeded, blank = (Recording(density=n, **noisy) for n in (density, 0))
    return np.where(SOLID, *(particle_pair(BODY, SHAPE, seed, r) for r in (blank, seeded)))


def lost_share(field):
    x, y = np.meshgrid(field.x, field.y)
    judged = (distance(x, y) > 24) & (x > 24) & (x < SHAPE[1] - 24)
    return np.mean(~(errors(field, BODY)[judged] < 1))


@pytest.mark.parametrize("windows", [LARGE, (96, 48, 24, 16), (96, 48, 32, 16, 16)], ids=str)
@pytest.mark.parametrize("mask", [None, SOLID], ids=["unmasked", "masked"])
def test_the_stream_beside_a_wake_is_found(native, windows, mask):
    field = piv(*past_the_body(), windows, mask=mask, workers=1)
    assert lost_share(field) < 0.01


@pytest.mark.slow
def test_numpy_finds_it_too():
    assert lost_share(piv(*past_the_body(), LARGE, backend="numpy")) < 0.01


def test_an_ensemble_finds_it_in_python_and_in_a_job(native, tmp_path):
    frames = np.array([past_the_body(seed, 0.015) for seed in range(4)])
    field = piv(*frames.swapaxes(0, 1), LARGE, ensemble=True, background=None)
    assert lost_share(field) < 0.01
    tifffile.imwrite(tmp_path / "in.tif", frames.reshape(-1, *SHAPE), photometric=1)
    job = {"kind": "piv", "inputs": str(tmp_path / "in.tif"), "output": str(tmp_path / "r.zarr")}
    assert lost_share(run({**job, "windows": list(LARGE), "ensemble": True})) < 0.01


def test_a_jet_that_the_first_window_passes_over_is_found(native):
    def jet(x, y):
        return 13 - 13 * np.tanh((np.abs(y - 144) - 34) / 14) + 0 * x, 0 * (x + y)

    field = piv(*particle_pair(jet, SHAPE), LARGE).sel(x=slice(32, 352), y=slice(130, 158))
    assert np.mean(errors(field, jet) < 1) > 0.95


def test_a_thin_counterflow_is_found_by_starting_afresh(native):
    def flow(x, y):
        return -12 * np.tanh((y - 32) / 15) + 0 * x, 0 * (x + y)

    field = piv(*particle_pair(flow, SHAPE), LARGE).sel(x=slice(32, 352), y=slice(48))
    assert np.mean(errors(field, flow) < 1) > 0.95


@pytest.mark.parametrize("more", [{}, {"tolerance": 0.03, "denoise": True}])
def test_each_pair_of_a_batch_takes_its_own_course(native, more):
    easy, unrelated = (np.array(particle_pair(flows.uniform(), SHAPE)) for _ in range(2))
    unrelated[1, :, 150:] = unrelated[1, ::-1, 150:]
    a, b = np.stack([easy, past_the_body(), easy, unrelated, past_the_body(1)], axis=1)
    work = Multipass(PivSettings(windows=LARGE[:4], **more), SHAPE, None, None)
    with select("cpu").borrow(1) as operations:
        together = work(operations, a, b).field
        for index in range(1, 5):
            alone = work(operations, a[index : index + 1], b[index : index + 1]).field
            for part, own in zip(together, alone, strict=True):
                np.testing.assert_array_equal(part[index], own[0])


def test_an_easy_flow_is_not_searched(monkeypatch):
    monkeypatch.delattr(recovery, "Search")
    piv(*pair())


def test_the_best_of_many_chance_peaks_is_no_flow(native, monkeypatch):
    large = Recording(diameter=8, density=0.02, brightness=0.3)
    a, b = (particle_pair(flows.uniform(), (256, 256), seed, large)[0] for seed in (0, 1))
    searched = piv(a, b)
    assert searched.flag.all()
    monkeypatch.setattr(
        Multipass, "recovered", lambda _self, _operations, _number, field, *_: field
    )
    np.testing.assert_array_equal(searched.peak, piv(a, b).peak)


def test_right_vectors_in_sparse_shear_are_not_taken_for_chance(native):
    flow = flows.vortices(wavelength=380, speed=14)
    sparse = Recording(density=0.008, noise=0.08, dark_level=0.2, brightness=0.8)
    field = piv(*particle_pair(flow, SHAPE, 0, sparse), LARGE)
    accepted, right = field.flag.values == 0, errors(field, flow) < 1
    assert np.mean(accepted & right) > 0.3
    assert np.mean(accepted & ~right) < 0.06
