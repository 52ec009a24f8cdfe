"""Whole jobs through the public names, against `cpu`: on the emulator, and on hardware."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

import thermopiv
from recordings import WINDOWS, assert_same_vectors, stack
from thermopiv.cli import main
from thermopiv.demo import selftest
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.synthetic.speckle import Tension, speckle_frames

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("native", "unchecked")]
REAL = Path(__file__).resolve().parents[3] / "shared" / "data" / "piv" / "challenge2001_A"


def compare(record_property, a, b, **settings):
    ours, theirs = (thermopiv.piv(a, b, backend=name, **settings) for name in ("cuda", "cpu"))
    assert (ours.backend, theirs.backend) == ("cuda", "cpu")
    assert_same_vectors(ours, theirs)
    distance = np.hypot(ours.u - theirs.u, ours.v - theirs.v)
    record_property("vectors", int(distance.count()))
    record_property("largest difference in px", float(distance.max()))
    return ours


def test_four_passes_with_a_mask_and_odd_sizes(cuda, record_property):
    shape, flow = (203, 261), flows.superpose(flows.uniform(2, -1), flows.vortices(160, 3))
    a, b = np.stack([particle_pair(flow, shape, seed) for seed in range(3)], axis=1)
    rows, columns = np.indices(shape)
    mask = np.hypot(rows - 90, columns - 110) < 33
    field = compare(record_property, a, b, mask=mask, background="min")
    assert int(field.u.isnull().sum()) > 100


def test_a_lost_region_is_found_whatever_else_is_in_the_batch(cuda, record_property):
    shape, wake = (224, 256), flows.no_slip_body((-200, 112), 60, 22)
    pairs = [particle_pair(flow, shape) for flow in (flows.uniform(), wake, wake, flows.uniform())]
    field = compare(record_property, *np.stack(pairs, axis=1), windows=(128, 64, 32, 16))
    np.testing.assert_array_equal(field.u[1], field.u[2])
    np.testing.assert_array_equal(field.u[0], field.u[3])
    assert abs(field.u[1].sel(x=slice(32, 160), y=slice(24)) - 22).max() < 1


@pytest.mark.skipif(not REAL.is_dir(), reason="PIV Challenge 2001, case A, is not beside the clone")
def test_a_crop_of_a_real_pair(cuda, record_property):
    frames = thermopiv.open_stack(REAL)
    # A wing-tip vortex, whose core has lost its particles.
    a, b = (frames[k][330:701, 380:783] for k in range(2))
    field = compare(record_property, a, b, windows=(96, 64, 32, 16, 16))
    assert int((field.flag != 0).sum()) > 5


@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
@pytest.mark.parametrize("backend", ["cuda", "cpu"])
def test_cupy_arrays(cuda, backend, dtype):
    a, b = stack(3).astype(dtype)
    mask = np.zeros(a.shape[1:], bool)
    mask[:12, :12] = True
    settings = {"windows": WINDOWS, "background": "min", "roi": (1, 0, 50, 41)}
    expected = thermopiv.piv(a, b, mask=mask, backend="cpu", **settings)
    with cuda.cupy.cuda.Stream(non_blocking=True):  # they may not even have arrived yet
        a, b, mask = map(cuda.cupy.asarray, (a, b, mask))
        assert_same_vectors(thermopiv.piv(a, b, mask=mask, backend=backend, **settings), expected)


def test_one_cupy_pair_and_background(cuda):
    a, b = stack(1)[:, 0]
    expected = thermopiv.piv(a, b, WINDOWS, backend="cpu", background=a // 8)
    a, background = cuda.cupy.asarray(a), cuda.cupy.asarray(a // 8)
    actual = thermopiv.piv(a, b, WINDOWS, backend="cuda", background=background)
    assert_same_vectors(actual, expected)


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_the_piv_command(cuda, tmp_path):
    for exposure, frames in zip("ab", stack(7), strict=True):
        for number, frame in enumerate(frames):
            tifffile.imwrite(tmp_path / f"{number}{exposure}.tif", frame)
    results = {}
    for name in ("cuda", "cpu"):
        flags = ("--windows", "24,16", "--background", "min", "--workers", 3, "--backend", name)
        run("piv", tmp_path / "*.tif", "-o", tmp_path / f"{name}.zarr", *flags)
        results[name] = xr.open_zarr(tmp_path / f"{name}.zarr").load()
    assert results["cuda"].backend == "cuda"
    assert_same_vectors(results["cuda"], results["cpu"])


def test_strain(cuda):
    frames = speckle_frames([Tension(e, 0, 1, (40, 32)) for e in (0, 0.02)], (64, 80))
    ours, theirs = (thermopiv.strain(frames, backend=name) for name in ("cuda", "cpu"))
    assert (ours.backend, ours.direct_share) == ("cuda", 1)
    np.testing.assert_allclose(ours.true_xx, theirs.true_xx, atol=2e-5)
    np.testing.assert_allclose(ours.gauge_size_xx, theirs.gauge_size_xx, rtol=0.05)


def test_doctor_runs_the_full_comparison(cuda, monkeypatch):
    monkeypatch.setattr(selftest, "SHAPE", (96, 96))
    monkeypatch.setattr(selftest, "_SECONDS", 0)
    monkeypatch.setitem(selftest._PAIRS, "cuda", 2)
    output = run("doctor")
    assert re.search(r"cuda +works: CuPy .+ on .+\n.+ pairs/s\n( +agrees, windows .+\n){4}", output)
