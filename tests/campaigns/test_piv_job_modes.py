"""Presets, noise-corrected stresses, ensembles and double exposures, from files to results."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr

from rigs import SHAPE, load, record, run, thermopiv
from thermopiv import piv
from thermopiv.execution import runner
from thermopiv.jobs.piv import ensemble, tasks
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import Recording, particle_pair

PLAIN = ("--windows", "32,16,16", "--background", "none")
JOB = 'kind = "piv"\ninputs = "images"\noutput = "job.zarr"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "LONGEST_BATCH", 5)


def save(speeds, recording, folder="images"):
    Path(folder).mkdir()
    frames = [particle_pair(uniform(u, -1.3), SHAPE, i, recording) for i, u in enumerate(speeds)]
    for i, pair in enumerate(frames):
        for exposure, image in zip("ab", pair, strict=True):
            tifffile.imwrite(f"{folder}/{i:03}{exposure}.tif", image)
    return np.stack(frames, axis=1)


def process(output, *flags, status=0):
    return thermopiv("piv", "images", "-o", output, *flags, status=status)


def stop_at_read(monkeypatch, module, number, *flags, reader="read_batch"):
    """Interrupts the run into stopped.zarr as it comes to a batch."""
    read, calls = getattr(module, reader), []

    def reading(pairs, *more):
        calls.append(pairs)
        if len(calls) == number:
            raise KeyboardInterrupt
        return read(pairs, *more)

    with monkeypatch.context() as patch:
        patch.setattr(module, reader, reading)
        assert "unfinished" in process("stopped.zarr", *flags, "--workers", 1, status=1)


def test_flags_and_keys_give_what_the_keywords_give():
    a, b = save([2.4], Recording())
    keywords = {"preset": "fine", "high_pass": 7, "normalize_contrast": True, "intensity_cap": 3}
    flags = ("--preset", "fine", "--high-pass", 7, "--normalize-contrast", "--intensity-cap", 3)
    process("r.zarr", *flags)
    np.testing.assert_array_equal(load("r.zarr").u, piv(a, b, **keywords).u)
    process("raw.zarr", *flags, "--no-denoise")
    np.testing.assert_array_equal(load("raw.zarr").u, piv(a, b, **keywords, denoise=False).u)
    run(JOB + 'preset = "fine"\nhigh_pass = 7\nnormalize_contrast = true\nintensity_cap = 3')
    xr.testing.assert_equal(load("job.zarr"), load("r.zarr"))


@pytest.mark.parametrize("swing", [0, 0.15])
def test_the_corrected_stress_is_the_flows_own(swing):
    speeds = 2.4 + swing * np.sin(np.arange(30))
    save(speeds, Recording(noise=0.06, dark_level=0.15))
    process("r.zarr", *PLAIN, "--uncertainty", "--dt", 0.5, "--scale", 1, "--y-up")
    result, truth = load("r.zarr"), np.var(speeds / 0.5, ddof=1)
    raw, corrected = (float(result[name].mean()) - truth for name in ("uu", "uu_corrected"))
    assert abs(corrected) < 0.35 * raw
    assert result.vv_corrected.mean() < 0.35 * result.vv.mean()
    assert result.vv_corrected.min() == 0
    np.testing.assert_allclose(2 * result.tke_corrected, result.uu_corrected + result.vv_corrected)
    assert (result.u_uncertainty.units, result.uu_noise.units) == ("m/s", "m2/s2")


def test_the_noise_survives_a_stop_and_unreadable_pairs_and_is_reported(monkeypatch):
    record("images", 3, 15)
    for index in range(5, 11):
        file = Path(f"images/{index:03}b.tif")
        file.write_bytes(file.read_bytes()[:2000])
    flags = (*PLAIN, "--uncertainty")
    process("r.zarr", *flags, "--workers", 3)
    stop_at_read(monkeypatch, tasks, 3, *flags)
    process("stopped.zarr", *flags)
    result = load("r.zarr")
    xr.testing.assert_equal(load("stopped.zarr"), result)
    assert np.isnan(result.u_uncertainty[5:11]).all()
    assert (result.uu_noise > 0).all()
    thermopiv("report", "r.zarr")
    assert "Noise in the TKE" in Path("r-report.html").read_text()


def test_an_ensemble_is_the_same_for_any_workers_and_after_a_stop(monkeypatch):
    monkeypatch.setattr("thermopiv.velocimetry.ensemble._SHORTEST_RUN", 8)
    a, b = save([2.4] * 20, Recording(density=0.004))
    flags = (*PLAIN, "--ensemble")
    process("r.zarr", *flags, "--workers", 1)
    result = load("r.zarr")
    assert set(result) == {"u", "v", "flag", "peak", "peak_ratio", "mean_u", "mean_v", "vorticity"}
    assert abs(result.mean_u - 2.4).mean() < 0.08
    assert result.attrs["valid_share"] > 0.95
    np.testing.assert_allclose(result.u, piv(a, b, (32, 16, 16), ensemble=True).u, atol=1e-4)

    monkeypatch.setattr(ensemble, "_CHECKPOINT_SECONDS", 0)
    stop_at_read(monkeypatch, ensemble, 4, *flags, reader="read_pairs")
    thermopiv("report", "stopped.zarr")
    said = process("stopped.zarr", *flags, "--workers", 3)
    assert "Pass 1: 20 of 20 pairs were done" in said
    assert "Pass 2: 10 of 20 pairs were done" in said
    xr.testing.assert_equal(load("stopped.zarr"), result)

    thermopiv("report", "r.zarr")
    thermopiv("export", "r.zarr", "-o", "r.csv")
    assert "mean_u" in Path("r.csv").read_text()
    assert "ensemble correlation" in thermopiv("converge", "r.zarr", status=1)
    process("less.zarr", *flags, "--reference", "r.zarr")
    assert abs(load("less.zarr").mean_u).max() == 0


def test_a_campaign_of_ensembles():
    text = 'kind = "campaign"\noutput = "c.zarr"\nensemble = true\nwindows = [32, 16]\n'
    for u in (2, 3):
        record(f"p{u}", u)
        text += f'[[plane]]\ninputs = "p{u}"\nposition = "{u} mm"\n'
    assert "cannot be stacked" in run(text + "ensemble = false", status=2)
    run(text)
    stacked = load("c.zarr")
    assert set(stacked) == {"mean_u", "mean_v", "vorticity"}
    np.testing.assert_allclose(stacked.mean_u.median(("y", "x")), [2, 3], atol=0.05)
    thermopiv("report", "c.zarr")
    assert "one ensemble field" in Path("c-report.html").read_text()


def test_double_exposures_need_their_direction():
    Path("images").mkdir()
    for i in range(3):
        a, b = particle_pair(uniform(7, 2), SHAPE, i, Recording(density=0.03, brightness=0.45))
        tifffile.imwrite(f"images/{i}.tif", a + b)
    assert "Give its direction" in process("r.zarr", "--pairing", "double", status=2)
    assert "Set pairing to double" in process("r.zarr", "--direction", "1,0", status=2)
    assert not Path("r.zarr").exists()
    process("r.zarr", "--pairing", "double", "--direction", "-1,0", "--windows", "64,32")
    result = load("r.zarr")
    assert result.sizes["pair"] == 3
    assert float(result.mean_u.median()) == pytest.approx(-7, abs=0.1)
    run(JOB + 'pairing = "double"\ndirection = [-1, 0]\nwindows = [64, 32]')
    xr.testing.assert_equal(load("job.zarr"), result)


def test_a_result_of_the_first_fine_is_still_the_same_job():
    save([2.0, 2.5], Recording())
    fine = ("piv", "images", "-o", "old.zarr", "--preset", "fine")
    thermopiv(*fine, "--no-refine", "--windows", "96,48,24,16,12,8,8,8")
    old = load("old.zarr").u.values
    assert "finished already" in thermopiv(*fine)
    thermopiv(*fine, "--overwrite")
    assert np.abs(load("old.zarr").u.values[0] - 2).mean() < np.nanmean(np.abs(old[0] - 2))
