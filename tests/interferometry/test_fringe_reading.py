"""`thermopiv.fringes` against the laminar plate solution and closed-form profiles."""

import numpy as np
import pytest

import thermopiv
from thermopiv.errors import InputError, SettingError, ThermopivWarning
from thermopiv.interferometry.orders import bending, order_at, temperature_at
from thermopiv.interferometry.settings import FringeSettings
from thermopiv.synthetic.interferogram import plate_interferogram

RIG = {
    "pixel_size": 1e-4,
    "path_length": 0.22,
    "wavelength": 632.8e-9,
    "reference_temperature": 295.55,
    "wall_temperature": 312.0,
    "fluid_temperature": 295.55,
}


def plate(fringes=5.0, **changes):
    small = {"shape": (56, 220), "pixel_size": 1.2e-4, "speckle": 0.07, "start": 0.04}
    return plate_interferogram(fringes, **small | changes)


def read(truth, image=None, **changes):
    keywords = truth.keywords | {"fluid_conductivity": truth.conductivity} | changes
    image = truth.image if image is None else image
    return thermopiv.fringes(image, carrier_reference=truth.reference, **keywords)


def h_error(result, truth):
    assert np.mean(result.flag.values == 0) > 0.9
    return np.nanmean(np.abs(result.h.values / truth.h - 1))


def temperature_error(result, truth):
    assert np.isfinite(result.temperature.values[np.isfinite(truth.temperature)]).mean() > 0.9
    return np.sqrt(np.nanmean((result.temperature.values - truth.temperature) ** 2))


def test_orders_give_the_check_values():
    settings, orders = FringeSettings(**RIG), np.array([0.5, 1, 5, 10])
    kelvin = temperature_at(orders, settings)
    assert kelvin - 273.15 == pytest.approx([23.9846, 25.5864, 39.0498, 57.6876], abs=1e-4)
    assert order_at(kelvin, settings) == pytest.approx(orders)
    assert FringeSettings(**dict(settings)) == settings


def test_bending_takes_the_full_period():
    assert bending(1 / 4, FringeSettings(**RIG)) == pytest.approx(0.07253, abs=1e-5)
    assert bending(1 / 4, FringeSettings(**RIG, ray_bending=False)) == 0


@pytest.mark.parametrize(
    ("fringes", "case"),
    [
        (3.0, {"band": 0, "shape": (100, 220)}),
        (3.5, {"wall": "right", "band_level": 0.2}),
        (5.0, {"wall": "top", "band_level": 1.8, "tilt": 2}),
        (5.25, {"wall": "bottom", "band_level": 1.0, "tilt": -2}),
        (7.0, {"ray_bending": True, "reference_temperature": 293.0}),
        (-4.5, {}),
        (6.2, {"band": 0, "start": 0.011, "speckle": 0.12}),
        (7.0, {"pixel_size": 1.9e-4, "start": 0.015, "shape": (40, 120), "blur": 0.5}),
    ],
)
def test_extrema_find_the_wall_and_h(fringes, case):
    truth = plate(fringes, **case)
    result = read(truth, wall="auto")
    assert result.attrs["wall"] == truth.keywords["wall"]
    assert h_error(result, truth) < 0.02
    assert temperature_error(result, truth) < 0.15
    assert np.abs(result.wall_position - truth.wall_position).max() < 0.7
    assert all("units" in result[name].attrs for name in result.variables)


def test_fringes_lie_on_their_isotherms():
    truth = plate(wall="right")
    result = read(truth)
    known = np.isfinite(result.fringe_position[50].values)
    position, order = result.fringe_position[50, known], result.fringe_order[50, known]
    seen = np.interp(position, np.arange(220), truth.temperature[50])
    assert order_at(seen, FringeSettings(**truth.keywords)) == pytest.approx(order, abs=0.06)


def test_the_correction_undoes_strong_bending():
    truth = plate(14, pixel_size=4e-5, start=0.01, shape=(40, 400), speckle=0.02, ray_bending=True)
    on, off = (read(truth, ray_bending=switch) for switch in (True, False))
    miss = [np.abs(r.wall_position - truth.wall_position).mean() for r in (on, off)]
    assert miss[0] < 0.3 < 1 < miss[1]
    assert h_error(on, truth) < 0.02


def test_a_channel_is_not_extended_beyond_its_last_fringe():
    distance = np.arange(120) - 9.5
    kelvin = 312.0 - 10 * np.sin(np.pi / 2 * distance / 100)
    row = 100 + 80 * np.cos(2 * np.pi * order_at(kelvin, FringeSettings(**RIG)))
    image = np.tile(np.where((distance > 0) & (distance < 100), row, 5), (32, 1))
    result = thermopiv.fringes(image, **RIG, fluid_conductivity=0.027)
    assert result.wall_gradient.values == pytest.approx(-10 * np.pi / 2 / 0.01, rel=0.02)
    assert np.isnan(result.temperature[:, 110:]).all()


@pytest.mark.parametrize(
    "case",
    [
        {"carrier": (0.125, 0.0), "wall": "top", "band": 0},
        {"carrier": (0.1, -0.1), "wall": "right", "tilt": 1},
        {"carrier": (0.0, -0.15), "band_level": 1.8},
    ],
)
def test_the_carrier_route_recovers_temperature(case):
    truth = plate(pixel_size=7e-5, shape=(80, 300), **case)
    result = read(truth, wall="auto")
    assert temperature_error(result, truth) < 0.1
    assert h_error(result, truth) < 0.02


def test_lines_without_fringes_are_flagged():
    truth = plate(shape=(80, 220))
    image = truth.image.copy()
    image[:30] = 90
    result = read(truth, image)
    assert result.flag[:15].all()
    assert not result.flag[45:].any()
    assert np.isnan(result.h[:15]).all()
    assert np.isnan(result.temperature[:15]).all()
    assert np.nanmax(np.abs(result.h / truth.h - 1)) < 0.05


def test_a_stack_gives_the_mean_and_the_spread():
    truths = [plate(seed=seed, shape=(32, 220)) for seed in range(2)]
    images = [truth.image for truth in truths]
    with pytest.warns(ThermopivWarning, match=r"Images \[2\] are left out"):
        result = read(truths[0], [*images, np.zeros_like(images[0])])
    each = np.array([read(truth).h for truth in truths])
    assert result.h.values == pytest.approx(each.mean(axis=0))
    assert result.h_std.values == pytest.approx(each.std(axis=0, ddof=1))
    assert result.temperature_std.dims == ("y", "x")


@pytest.mark.parametrize(("wall", "speckle"), [("left", 0.3), ("auto", 0.0)])
def test_no_fringes_is_an_error(wall, speckle):
    with pytest.raises(InputError, match="No fringes"):
        read(plate(contrast=0, speckle=speckle), wall=wall)


def test_mistakes_are_named():
    truth = plate()
    with pytest.raises(InputError, match="crowd toward the left"):
        read(truth, wall="right")
    with pytest.raises(InputError, match="more than the temperatures allow"):
        read(plate(7), wall_temperature=305.0)
    with pytest.raises(InputError, match="No carrier fringes"):
        thermopiv.fringes(truth.image, **RIG, carrier_reference=plate(contrast=0).image)
    with pytest.raises(SettingError, match="Celsius"):
        read(truth, wall_temperature=39.0)
    with pytest.raises(SettingError, match="wavelength"):
        read(truth, wavelength=632.8)
    with pytest.raises(InputError, match="grey levels"):
        read(truth, np.zeros((100, 220, 3)))
