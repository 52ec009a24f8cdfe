"""Each term and correction of the balance, its uncertainty, and bad input."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from thermopiv import ThermopivError, ThermopivWarning, fluids, heat_transfer
from thermopiv.synthetic.plate import Plate, record
from thermopiv.thermography.balance import HeatBalance
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.settings import HeatSettings

SMALL = Plate(shape=(40, 80), pixel_size=2.5e-3, conductance=0.05)
FOIL = replace(SMALL, conductance=1e-3)
X, Y = SMALL.grid()
H = SMALL.jet()


def error(result, h=H):
    return float(np.abs(result.h.values / h - 1).mean())


def test_every_steady_term():
    plate = replace(
        SMALL,
        conductance=(0.3, 0.05),
        heat_flux=600 + 200 * X,
        fluid_temperature=290 + 4 * Y,
        emissivity=0.5 + 0.8 * Y,
        radiating_sides=2,
        back_loss=3.0,
    )
    result = heat_transfer(plate.solve(H), **plate.keywords)
    assert error(result) < 0.001
    total = result.q_joule - result.q_radiation - result.q_back + result.q_conduction
    np.testing.assert_allclose(total, result.q_convection, rtol=1e-5)
    assert all("units" in result[name].attrs for name in result.variables)


def pulsing(t):
    return H * (1 + 0.3 * np.sin(t))


@pytest.fixture(scope="module")
def transient():
    times = np.arange(30) * 0.1
    return (
        times,
        FOIL.march(pulsing, times, 200.0, substeps=2),
        np.array([pulsing(t) for t in times]),
    )


def test_unsteady_balance(transient):
    times, frames, truth = transient
    clean = heat_transfer(frames, **FOIL.keywords, heat_capacity=200, times=times)
    assert error(clean, truth) < 0.002
    assert (np.abs(clean.q_storage) / clean.q_convection).mean() > 0.1
    seen = record(frames)
    noisy = heat_transfer(seen, **FOIL.keywords, heat_capacity=200, frame_interval=0.1)
    assert error(noisy, truth) < 0.02
    assert noisy.attrs["time_halo"] > clean.attrs["time_halo"]
    fixed = heat_transfer(seen, **FOIL.keywords, heat_capacity=200, times=times, time_halo=3)
    assert ((fixed.h - truth) / fixed.h_uncertainty).std() == pytest.approx(1, abs=0.2)


def test_runs_with_a_halo_join_and_a_lost_frame_is_passed_over(transient):
    times, frames, truth = (part[:16].copy() for part in transient)
    frames[7] = np.nan
    settings = HeatSettings(**FOIL.keywords, heat_capacity=200, time_halo=3, filter_width=2)
    balance = HeatBalance(settings, FOIL.shape, choose_backend("auto"))
    whole = balance.unsteady(frames, times).arrays
    part = balance.unsteady(frames[2:13], times[2:13], slice(3, 8)).arrays
    for name, values in part.items():
        np.testing.assert_array_equal(values, whole[name][5:10])
    assert (whole["flag"][7] == HeatFlag.NO_SIGNAL).all()
    assert np.abs(whole["h"][8] / truth[8] - 1).mean() < 0.003


def test_layers_between_the_camera_and_the_water():
    h, resistance, seen = 100 * H, 2e-4, 300.0
    for _ in range(20):
        through = 2e4 - 0.95 * 5.670374e-8 * (seen**4 - 295.0**4)
        seen = 295 + through * (1 / h + resistance)
    keywords = SMALL.keywords | {"heat_flux": 2e4, "conductance": 0}
    assert error(heat_transfer(seen, **keywords, layer_resistance=resistance), h) < 1e-4
    assert error(heat_transfer(seen, **keywords), h) > 0.2


def test_uneven_heater():
    plate = replace(FOIL, conductance=1e-5, heat_flux=650 * (1 + 0.06 * np.sin(6 * np.pi * X)))
    seen, still = plate.solve(25.0), replace(plate, heat_flux=plate.heat_flux / 2).solve(6.0)
    keywords = plate.keywords | {"heat_flux": 650}
    assert error(heat_transfer(seen, **keywords), 25) > 0.03
    assert error(heat_transfer(seen, **keywords, no_flow=still), 25) < 0.004


@pytest.mark.parametrize("route", ["+x", "-x", "map"])
def test_bulk_temperature(route):
    along = {"+x": 0.2 * X, "-x": 0.2 * (1 - X), "map": 0.2 * X + 0.1}[route]
    bulk = 295 + 650 * 0.4 * along / (0.01 * 1000)
    keywords = SMALL.keywords | {"conductance": 0, "radiating_sides": 0}
    keywords |= {"duct_position": along} if route == "map" else {"flow_direction": route}
    result = heat_transfer(
        bulk + 650 / H, **keywords, mass_flow=0.01, heated_perimeter=0.4, specific_heat=1000
    )
    assert error(result) < 1e-4


def test_restoring_the_mtf():
    h = 30 + 8 * np.cos(20 * np.pi * X)
    blurred = ndimage.gaussian_filter(FOIL.solve(h), 1.5 / 2**0.5)
    assert error(heat_transfer(blurred, **FOIL.keywords), h) > 0.04
    assert error(heat_transfer(blurred, **FOIL.keywords, line_spread=1.5), h) < 0.01


def test_nusselt_and_fluids():
    result = heat_transfer(SMALL.solve(H), **SMALL.keywords, length=0.05, reynolds=2e4)
    np.testing.assert_allclose(result.nusselt, H * 0.05 / 0.0260, rtol=0.01)
    np.testing.assert_allclose(result.nusselt / result.nusselt_ratio, 55.3, rtol=0.005)
    assert fluids.properties("water", 293.15).prandtl == pytest.approx(7.0, rel=0.01)
    with pytest.raises(ThermopivError, match="'treacle', which CoolProp does not know"):
        fluids.properties("treacle", 300)
    with pytest.raises(ThermopivError, match="no properties of water at 20 K"):
        fluids.properties("water", 20)


@pytest.mark.parametrize(("plate", "width"), [(SMALL, None), (SMALL, 5), (FOIL, 1.5)])
def test_noise_uncertainty_against_monte_carlo(plate, width):
    truth = plate.solve(H)
    runs = [
        heat_transfer(record(truth, 4, seed=seed), **plate.keywords, filter_width=width)
        for seed in range(16)
    ]
    ratio = runs[0].h_uncertainty / np.std([run.h for run in runs], axis=0, ddof=1)
    assert np.median(ratio) == pytest.approx(1, abs=0.15)


STEPS = {
    "temperature": 0.1,
    "fluid_temperature": 0.1,
    "ambient_temperature": 0.3,
    "heat_flux": 3,
    "emissivity": 0.02,
    "conductance": 0.002,
    "pixel_size": 1e-5,
    "back_loss": 0.1,
    "layer_resistance": 1e-4,
    "mass_flow": 2e-4,
}


@pytest.mark.parametrize("duct", [False, True])
def test_stated_uncertainties_against_differences(duct):
    keywords = SMALL.keywords | {"temperature": SMALL.solve(H), "filter_width": 3, "noise": 0}
    keywords |= {"back_loss": 2.0, "layer_resistance": 2e-3}
    if duct:
        keywords |= {"mass_flow": 0.02, "heated_perimeter": 0.4, "specific_heat": 1000}
    base = heat_transfer(**keywords).h
    for name in sorted(STEPS.keys() & keywords.keys()):
        moved = heat_transfer(**keywords | {name: keywords[name] + STEPS[name]}).h
        stated = heat_transfer(**keywords, uncertainties={name: STEPS[name]}).h_uncertainty
        miss = np.abs(stated - np.abs(moved - base)).mean() / stated.mean()
        assert miss < (0.2 if duct else 0.02), name


def test_wall_at_the_fluids_temperature_is_flagged():
    seen = record(295 + 5 * np.maximum(X - 0.5, 0) ** 2, 1)
    with pytest.warns(ThermopivWarning, match="Only 3. % .* heater was on"):
        result = heat_transfer(seen, **FOIL.keywords)
    near = (result.flag.values & HeatFlag.NEAR_FLUID) != 0
    assert near[:, :40].mean() > 0.98
    assert not near[:, 70:].any()
    np.testing.assert_array_equal(np.isfinite(result.h), ~near)
    with pytest.warns(ThermopivWarning, match="None of the wall"):
        assert np.isnan(heat_transfer(np.full((9, 9), 295.0), **FOIL.keywords).h).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"temperature": 45 + X}, "temperature is about 45.5 K.*Celsius"),
        ({"temperature": 9000 + X}, "raw counts"),
        ({"temperature": X * np.nan}, "holds no temperature"),
        ({"temperature": X[0]}, r"shape \(80,\)"),
        ({"fluid_temperature": 22}, "fluid_temperature.*Celsius"),
        ({"fluid_temperature": 22 + X}, "fluid_temperature.*Celsius"),
        ({"ambient_temperature": 22}, "ambient_temperature.*Celsius"),
        ({"emissivity": 0}, r"emissivity.*\(0, 1\]"),
        ({"emissivity": 0.5 + X}, r"emissivity.*\(0, 1\]"),
        ({"mask": X.T > 2}, r"mask has shape \(80, 40\)"),
        ({"mask": X > 0}, "covers the whole image"),
        ({"heat_flux": None}, "heat_flux is missing"),
        ({"conductance": -1}, "conductance"),
        ({"heat_capacity": 100}, "frame_interval or times"),
        ({"heat_capacity": 100, "frame_interval": 1}, "two frames"),
        ({"times": [0.0]}, "without heat_capacity"),
        ({"no_flow": 295 + 0 * X}, "heater on"),
        ({"uncertainties": {"colour": 1}}, "colour"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ThermopivError, match=message):
        heat_transfer(**SMALL.keywords | {"temperature": 320 + X} | change)


def test_settings_survive_json():
    settings = HeatSettings(**SMALL.keywords, uncertainties={"emissivity": np.float32(0.02)})
    assert HeatSettings(**json.loads(json.dumps(dict(settings)))) == settings
