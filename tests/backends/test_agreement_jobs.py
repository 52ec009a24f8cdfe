"""Whole multi-pass jobs: the same vectors as `numpy`, however the work is shared out."""

from functools import cache

import numpy as np
import pytest

from agreement import assert_agrees
from thermopiv.backends.reference import NumpyBackend
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

SHAPE = (173, 235)
JOBS = {
    "default": {},
    "obstructed": {"windows": (48, 24, 16, 16)},
    "obstructed and refined": {"windows": (48, 24, 16), "refine": True, "uncertainty": True},
    "rectangular": {"windows": ((70, 38), (22, 14), (22, 14)), "spline_order": 3, "overlap": 0.6},
    "converging": {"windows": (32, 16), "tolerance": 0.02, "weighting": "gaussian"},
    "denoised": {"windows": (32, 16), "denoise": True, "uncertainty": True, "y_up": True},
    "single pass": {"windows": (32,), "overlap": 0.8, "weighting": "none", "roi": (3, 5, 229, 161)},
}


@cache
def recording():
    flow = flows.superpose(flows.uniform(2, -1), flows.vortices(160, 2.5))
    return np.stack([particle_pair(flow, SHAPE, seed) for seed in range(3)], axis=1)


def run(job, backend, workers, pairs=slice(2)):
    a, b = recording()[:, pairs]
    mask = background = None
    if job.startswith("obstructed"):
        rows, columns = np.indices(SHAPE)
        mask = np.hypot(rows - 80, columns - 70) < 30
        background = np.stack([rows, columns]) / 3
        a, b = a.astype(np.float32), b.astype(np.float32)
        a[:, 20:50, 150:200], b[:, 120:, 170:], b[:, 33, 33] = np.nan, 4095, np.inf
    correlator = Correlator(PivSettings(**JOBS[job]), SHAPE, backend, mask, background)
    return correlator(a, b, workers).arrays


@cache
def reference(job):
    return run(job, NumpyBackend(), 1)


@pytest.mark.parametrize("job", JOBS)
def test_job_matches_numpy(target, job):
    actual, expected = run(job, target.backend, target.workers), reference(job)
    assert np.sum(expected["flag"] == 0) > 700
    for name, tolerance in (("u", "shift"), ("v", "shift"), ("peak", "peak"), ("flag", "flag")):
        assert_agrees(f"job {tolerance}", actual[name], expected[name])
    for name in expected.keys() & {"u_uncertainty", "v_uncertainty"}:
        assert_agrees("job shift", actual[name], expected[name])


@pytest.mark.parametrize("ensemble", [False, True])
def test_double_exposures_match_numpy(target, ensemble):
    flow, dim = flows.uniform(-1.6, 5.3), Recording(density=0.03, brightness=0.45)
    frames = np.sum([particle_pair(flow, (48, 80), seed, dim) for seed in range(2)], axis=1)
    settings = PivSettings(windows=(32, 16), direction=(0, 1), ensemble=ensemble)
    actual, expected = (
        Correlator(settings, frames.shape[1:], backend)(frames, frames, target.workers).arrays
        for backend in (target.backend, NumpyBackend())
    )
    assert np.nanmedian(expected["v"]) == pytest.approx(5.3, abs=0.1)
    for name, tolerance in (("u", "shift"), ("v", "shift"), ("peak", "peak"), ("flag", "flag")):
        assert_agrees(f"job {tolerance}", actual[name], expected[name])


def assert_identical(actual, expected):
    for name in expected:
        np.testing.assert_array_equal(actual[name], expected[name], err_msg=name, strict=True)


@pytest.mark.parametrize("job", JOBS)
def test_threads_change_no_bit(cpu_backend, job):
    alone = run(job, cpu_backend, 1, slice(3))
    for workers in (2, 3, 7):
        assert_identical(run(job, cpu_backend, workers, slice(3)), alone)
    last = {name: array[2:] for name, array in alone.items()}
    for workers in (3, 5, 16):
        assert_identical(run(job, cpu_backend, workers, slice(2, 3)), last)


def test_reused_buffers_carry_nothing_over(cpu_backend):
    fresh = run("single pass", cpu_backend, 1)
    missing = np.full((1, 200, 260), np.nan, np.float32)
    for _ in range(2):  # the first call grows the buffers, and the second finds them
        Correlator(PivSettings(), missing.shape[1:], cpu_backend)(missing, missing)
        assert_identical(run("single pass", cpu_backend, 1), fresh)


@pytest.mark.parametrize(
    "more", [{}, {"windows": (24,)}, {"refine": True}, {"tolerance": 0.01}, {"direction": (1, 0)}]
)
def test_each_pair_of_a_batch_has_its_own_mask(target, more):
    a, b = recording()[:, :, :56, :72].repeat(3, axis=1)[:, 1:6]
    fixed, masks = np.zeros(a.shape[1:], bool), np.zeros(a.shape, int)
    fixed[:9], masks[0, 30:], masks[1, :, :25], masks[3, 20:41, 30:55] = True, 256, 1, -1
    settings = PivSettings(**{"windows": (24, 16), "roi": (2, 1, 69, 54)} | more)
    together = Correlator(settings, fixed.shape, target.backend, fixed)(a, b, target.workers, masks)
    for pair in (1, 2, 3):
        own, one = fixed | (masks[pair] != 0), slice(pair, pair + 1)
        alone = Correlator(settings, fixed.shape, target.backend, own)(a[one], b[one]).arrays
        assert_identical({name: array[one] for name, array in together.arrays.items()}, alone)
