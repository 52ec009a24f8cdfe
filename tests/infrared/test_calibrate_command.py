from pathlib import Path

import numpy as np
import pytest
import tifffile
from infrared_files import convert, load, real, scene, thermopiv
from scipy import ndimage, special

from thermopiv.synthetic.camera import Camera
from thermopiv.thermography import calibration, resolution
from thermopiv.thermography.radiometry import Flag

KELVIN = np.linspace(290, 340, 6)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrate(*words):
    thermopiv("calibrate", *words, "-o", "c.zarr", "--overwrite")
    return load("c.zarr")


def table(header, *columns, name="bb.csv"):
    np.savetxt(name, np.transpose(columns), delimiter=",", header=header, comments="")
    return name


def test_a_table_gives_back_its_constants_and_a_grey_source_is_allowed_for():
    kelvin = np.linspace(280, 900, 9)
    seen, room = (2e5 / (np.exp(1400 / t) - 1.3) for t in (kelvin, 293.15))
    path = table("T (K),counts", kelvin, 0.9 * seen + 0.1 * room + 500)
    found = calibrate(path, "--fit-f", "--emissivity", "0.9").attrs
    constants = [found[f"planck_{name}"] for name in "rbfo"]
    np.testing.assert_allclose(constants, [2e5, 1400, 1.3, -500], rtol=1e-5)
    assert Path("c-calibration.png").read_bytes().startswith(b"\x89PNG")


def test_the_cedip_table():
    path = real("cedip/black_body.csv")
    assert "--column" in thermopiv("calibrate", path, "-o", "c.zarr", status=1)
    for column in ("2", "counts_housing_34.4C"):
        found = calibrate(path, "--column", column)
        r, b, f, o = (found.attrs[f"planck_{name}"] for name in "rbfo")
        misses = b / np.log(r / (found.counts + o) + f) - (273.15 + np.arange(50, 451, 50))
        assert float(np.sqrt((misses**2).mean())) == pytest.approx(found.residual_rms)
        assert found.residual_rms < 0.6


def test_a_simulated_camera_from_black_bodies_to_a_scene():
    camera, truth = Camera.make((40, 50), bad_share=0.01), scene((40, 50))
    truth[:3] = 350
    lines = ["T [K];file"]
    for kelvin in KELVIN:
        tifffile.imwrite(f"bb{kelvin:.0f}.tif", camera.record(kelvin, 16))
        lines.append(f"{kelvin};.\\bb{kelvin:.0f}.tif")
    Path("list.csv").write_text("\n".join(lines))
    found = calibrate("list.csv")
    np.testing.assert_array_equal(found.bad_pixel != 0, camera.bad)
    assert found.attrs["residual_rms"] < 0.01
    assert "<img" in Path(thermopiv("report", "c.zarr").split()[-1]).read_text("utf-8")

    tifffile.imwrite("run.tif", camera.record(truth, 16, emissivity=0.9))
    result = convert("run.tif", "--calibration", "c.zarr", "--emissivity", "0.9")
    error = (result.mean_temperature - truth).values
    assert np.sqrt(np.mean(error[~camera.bad] ** 2)) < 0.015
    assert np.abs(error[4:]).max() < 0.5
    expected = np.where(camera.bad, Flag.REPLACED, (truth == 350) * Flag.ABOVE_RANGE)
    np.testing.assert_array_equal(result.flag[0], expected)

    tifffile.imwrite("small.tif", np.ones((20, 50), "u2"))
    words = ("temperature", "small.tif", "--calibration", "c.zarr", "-o", "s.zarr")
    assert "sensor of 50 x 40 px, but the frames are 50 x 20" in thermopiv(*words, status=1)
    two = ("--black-body", "290", "bb290.tif", "--black-body", "66.85 degC", "bb340.tif")
    assert "--planck-b" in thermopiv("calibrate", *two, "-o", "two.zarr", status=1)
    gain = calibrate(*two, "--planck-b", "3500").planck_r.values / 5e8
    np.testing.assert_allclose(gain[~camera.bad], camera.gain[~camera.bad], rtol=2e-3)


@pytest.mark.parametrize("spread", [0, 0.03])
def test_pixels_get_their_own_b_only_where_the_data_show_one(spread):
    random = np.random.default_rng(1)
    b = 3500 * (1 + spread * random.uniform(-1, 1, (30, 30)))
    means = 4000 * np.expm1(b / 300) / np.expm1(b / KELVIN[:, None, None]) + 2000
    means += random.normal(0, 0.3, means.shape)
    means[2, 5, 5] += 200
    fit = calibration.fit_pixels(KELVIN, means, np.full_like(means, np.nan))
    assert np.argwhere(fit.faults).tolist() == [[5, 5]]
    np.testing.assert_allclose(fit.planck.b[fit.faults == 0], b[fit.faults == 0], rtol=3e-3)
    assert (np.ptp(fit.planck.b) > 0) == (spread > 0)


@pytest.mark.parametrize(
    ("header", "temperatures", "message"),
    [
        ("T [K],counts", KELVIN - 273.15, "Celsius given as kelvin"),
        ("T,counts", KELVIN, "has no unit"),
        ("", KELVIN, "--unit"),
        ("T [K],counts", KELVIN[::-1], "do not rise"),
    ],
)
def test_a_bad_table_names_its_cause(header, temperatures, message):
    path = table(header, temperatures, KELVIN**2)
    assert message in thermopiv("calibrate", path, "-o", "c.zarr", status=1)
    assert not Path("c.zarr").exists()


def test_slits_give_the_line_spread_and_the_mtf():
    width = np.array([0.5, 1, 2, 3, 5, 8])
    path = table("width [mm],response [%]", width, 100 * special.erf(width / 2.4))
    found = calibrate("--slit", path, "--scale", "0.8 mm/px")
    assert (found.line_spread, found.line_spread_units) == (pytest.approx(1.5), "px")
    x = np.linspace(-12, 12, 999)
    line = np.exp(-((x / 1.5) ** 2))
    transform = np.cos(2 * np.pi * found.frequency.values[:, None] * x) @ line / line.sum()
    np.testing.assert_allclose(found.mtf, transform, atol=1e-6)


def test_restoration_sharpens_without_leaking_masks_or_edges():
    y, x = np.indices((60, 80))
    ramp, waves = 300 + 0.1 * x + 0.2 * y, np.sin(2 * np.pi * x / 14)
    blurred = ndimage.gaussian_filter(waves, 2 / np.sqrt(2))
    inside = np.s_[:, 15:-15]
    assert np.abs(blurred - waves)[inside].max() > 0.15
    assert np.abs(resolution.restore(blurred, 2) - waves)[inside].max() < 0.005
    ramp[20:30, 20:40] = np.nan
    np.testing.assert_allclose(resolution.restore(ramp, 2), ramp, atol=0.005)
