"""Results that their own inputs rule out, counts in steps, and frames that are stored twice."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from infrared_files import convert, counts, fff, load, real, scene, signal, thermopiv

from thermopiv import ThermopivWarning, fringes, heat_transfer, temperature
from thermopiv.execution import runner
from thermopiv.settings import units
from thermopiv.synthetic.interferogram import plate_interferogram

RIG = {"pixel_size": 1e-3, "heat_flux": 1000.0, "fluid_temperature": 295.0}
RIG |= {"ambient_temperature": 295.0, "emissivity": 0.95, "conductance": 0.001}
NOISE = np.random.default_rng(0).normal(0, 0.02, (24, 24, 30))
TIMES = 0.1 * np.arange(24)
WARMING = 320 + 2 * TIMES[:, None, None] + NOISE
FROZEN = WARMING[[*range(7), 6, 6, 6, *range(10, 24)]]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heat(*words, **changes):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (RIG | changes).items()]
    return thermopiv("heat", *words, *flags, "-o", "h.zarr", "--overwrite"), load("h.zarr")


@pytest.mark.parametrize(
    ("unit", "line"),
    [("0.04 K", (0.04, 0)), ("10mK", (0.01, 0)), ("0,01 °C/count", (0.01, 273.15)), ("K", (1, 0))],
)
def test_a_unit_may_be_a_step(unit, line):
    assert units.linear(unit, "K") == pytest.approx(line)


def test_a_real_linear_tiff():
    file = real("vendors/example_radiometric.tiff")
    data = convert(file, "--unit", "0.04 K")
    np.testing.assert_allclose(data.temperature[0], 0.04 * tifffile.imread(file), rtol=1e-6)
    assert not data.warnings


def test_counts_taken_for_degrees_are_told_their_step():
    tifffile.imwrite("a.tif", np.rint(25 * (320 + NOISE[0])).astype("u2"))
    hint = '"0.04 K" gives 320 K'
    assert hint in thermopiv("temperature", "a.tif", "-o", "t.zarr", status=1)
    assert hint in convert("a.tif", "--unit", "K").warnings[0]
    _, data = heat("a.tif", unit="0.04 K", radiating_sides=0)
    assert float(data.zone_h[0]) == pytest.approx(40, rel=0.01)
    assert not temperature(1900 + NOISE, unit="K").warnings  # a furnace


def test_kelvin_typed_as_celsius():
    Path("a.fff").write_bytes(fff(counts(signal(scene())), emissivity=0.98))
    assert "298 K" in convert("a.fff", "--reflected-temperature", "298 degC").warnings[-1]
    heat_transfer(590 + NOISE, **RIG | {"ambient_temperature": 571.15, "heat_flux": 5e3})  # an oven
    rows = [f"{kelvin},{counts(signal(kelvin))}" for kelvin in (293, 303, 313, 323)]
    Path("b.csv").write_text("\n".join(["temperature [degC],counts", *rows]))
    assert 'write "293 K"' in thermopiv("calibrate", "b.csv", "-o", "c.zarr")


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"ambient_temperature": 571.15}, 'write "298 K"'),
        ({"heat_flux": 1.0}, "negative on most"),
        ({"heat_flux": 1000.0 * (np.indices((24, 30))[1] > 5)}, "negative on 20 %"),
        ({"heat_flux": 1e6, "length": 0.1}, "more than air"),
        ({"filter": "classic"}, "--filter adaptive"),
        ({"pixel_size": 0.8}, "0.8 mm/px"),
    ],
)
def test_heat_transfer_doubts_what_its_inputs_rule_out(change, told):
    with pytest.warns(ThermopivWarning, match=told):
        heat_transfer(320 + NOISE, **RIG | change)


def test_heat_tells_the_masked_share_and_why_nothing_is_valid():
    tifffile.imwrite("a.tif", 320 + NOISE[0])
    tifffile.imwrite("m.tif", np.uint8(np.indices((24, 30))[0] < 6))
    said, data = heat("a.tif", unit="K", mask="m.tif", filter="classic")
    assert "25.0 % of the image" in said
    assert "--filter adaptive" in data.warnings[0]


@pytest.mark.parametrize("batch", [1, 4, 64])
def test_frozen_frames_are_left_out_whatever_the_batches(monkeypatch, batch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", batch)
    tifffile.imwrite("a.tif", FROZEN)
    data, mean = convert("a.tif", "--unit", "K"), np.delete(WARMING, [7, 8, 9], 0).mean(axis=0)
    assert data.repeated_frames == np.flatnonzero(data.flag[:, 0, 0] == 64).tolist() == [7, 8, 9]
    np.testing.assert_allclose(data.mean_temperature, mean, atol=1e-4)
    for source in ("t.zarr", "a.tif"):
        _, steady = heat(source, unit="K")
        np.testing.assert_allclose(steady.wall_temperature, mean, atol=1e-3)
        assert "3 of 24 frames repeat" in steady.warnings[0]
    _, data = heat("a.tif", unit="K", heat_capacity=100, dt=0.1, time_halo=2, frames="2:14")
    assert (data.repeated_frames, data.unreadable_frames) == ([7, 8, 9], [])
    assert (data.flag.sel(frame=8) == 64).all()
    np.testing.assert_allclose(data.q_storage.mean(["y", "x"]).dropna("frame"), 200, rtol=0.02)


def test_repeats_in_python():
    thrice = np.repeat(WARMING[::3], 3, axis=0)
    with pytest.warns(ThermopivWarning, match="16 of 24 frames repeat"):
        maps = heat_transfer(thrice, **RIG, heat_capacity=100, times=TIMES)
    np.testing.assert_allclose(maps.q_storage[::3].mean(["y", "x"]), 200, rtol=0.02)
    with pytest.warns(ThermopivWarning, match="3 of 24 frames repeat"):
        maps = heat_transfer(FROZEN, **RIG)
    truth = 320 + 2 * np.delete(TIMES, [7, 8, 9]).mean()
    assert float(maps.wall_temperature.mean()) == pytest.approx(truth, abs=0.002)


def test_a_simulation_s_equal_frames_are_no_repeats():
    steps = scene((24, 30)) + 20 + np.maximum(TIMES - 1, 0)[:, None, None]
    assert np.isfinite(heat_transfer(steps, **RIG, heat_capacity=100, times=TIMES).h).all()
    assert (temperature(steps[:5], unit="K")["count"] == 5).all()
    with pytest.warns(ThermopivWarning, match="copies of one image"):
        maps = heat_transfer(WARMING[[0] * 24], **RIG, heat_capacity=100, times=TIMES)
    assert np.isfinite(maps.h).all()


def test_fringes_are_counted_against_the_temperatures():
    truth = plate_interferogram(5, shape=(56, 300), pixel_size=1.2e-4, speckle=0.07, start=0.04)
    keywords = truth.keywords | {"fluid_conductivity": truth.conductivity}
    with pytest.warns(ThermopivWarning, match="About 5 fringes .* call for 50"):
        fringes(truth.image, **keywords | {"path_length": 2.2})
    ruled = truth.image + 40 * np.cos(np.arange(300) * 1.2) * (np.arange(300) > 150)
    with pytest.warns(ThermopivWarning, match="carrier_reference"):
        fringes(ruled, **keywords)
