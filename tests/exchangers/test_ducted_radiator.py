import math
from types import SimpleNamespace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from thermopiv import ThermopivWarning
from thermopiv.errors import SettingError
from thermopiv.exchangers import Core, ducted_radiator

R, CP = 287.05, 3.5 * 287.05
CASE = {
    "heat": 1.9 * CP * 60,
    "air_flow": 1.9,
    "speed": 50,
    "ambient_temperature": 298,
    "coolant_temperature": 400,
    "diffuser_length": 2,
    "area_ratio": 10,
}


def duct(**changes):
    data = ducted_radiator(**{**CASE, **changes})
    return SimpleNamespace(**{name: value.values[()] for name, value in data.items()})


@st.composite
def designs(draw, rises):
    flow, rise, t0 = draw(st.floats(0.1, 10)), draw(rises), draw(st.floats(220, 320))
    coolant = t0 + rise + draw(st.floats(40, 120))
    lossy = draw(st.booleans())
    return {
        "heat": flow * CP * rise,
        "air_flow": flow,
        "speed": draw(st.floats(20, 220)),
        "ambient_temperature": t0,
        "ambient_pressure": draw(st.floats(3e4, 1.05e5)),
        "coolant_temperature": coolant,
        "coolant_outlet_temperature": coolant - draw(st.floats(0, 12)),
        "diffuser_length": None,
        "diffuser_loss": lossy * draw(st.floats(0, 0.4)),
        "area_ratio": draw(st.floats(4, 25)),
        "core": Core(f=lossy * draw(st.floats(0, 0.03)), loss_coefficient=draw(st.floats(0.01, 1))),
    }


def passable(design):
    try:
        return duct(**design)
    except SettingError as error:
        assume("cannot pass" not in str(error) and "choked" not in str(error))
        raise


@settings(max_examples=max(60, settings.default.max_examples))
@given(designs(st.floats(1, 120)))
def test_the_invariants(design):
    d = passable(design)
    v0, t0, p0 = (design[key] for key in ("speed", "ambient_temperature", "ambient_pressure"))
    mass, total = design["air_flow"], p0 * (1 + v0**2 / (2 * CP * t0)) ** 3.5
    assert d.exit_pressure < d.face_pressure <= total
    stations = [
        (p0, t0, v0, d.inlet_area, 0),
        (d.face_pressure, d.face_temperature, d.face_velocity, d.face_area, 0),
        (d.exit_pressure, d.exit_temperature, d.exit_velocity, d.face_area, design["heat"]),
        (p0, d.nozzle_temperature, d.nozzle_velocity, d.nozzle_area, design["heat"]),
    ]
    for p, t, v, area, heat in stations:
        assert p / (R * t) * v * area == pytest.approx(mass, rel=1e-9)
        gained = mass * (CP * (t - t0) + (v**2 - v0**2) / 2)
        assert gained == pytest.approx(heat, abs=1e-4)
    assert d.nozzle_velocity <= v0 * math.sqrt(d.exit_temperature / t0)
    assert d.thrust == pytest.approx(mass * (d.nozzle_velocity - v0))
    assert d.thrust < d.lossless_thrust


@settings(max_examples=max(15, settings.default.max_examples))
@given(designs(st.just(0.0)))
def test_no_heat_gives_no_thrust(design):
    d = passable(design)
    assert d.thrust < 0
    assert d.lossless_thrust == d.depth == 0


@pytest.mark.parametrize(("t2", "newtons"), [(358, 9), (379, 12)])
def test_the_lossless_thrust_is_9_to_12_newtons(t2, newtons):
    ideal = {"diffuser_length": None, "diffuser_loss": 0, "core": Core(f=0, loss_coefficient=0)}
    d = duct(heat=1.9 * CP * (t2 - 298), area_ratio=500, **ideal)
    assert round(d.lossless_thrust) == newtons
    assert d.thrust == pytest.approx(d.lossless_thrust, rel=1e-3)
    assert d.thrust == pytest.approx(1.9 * 50 * (math.sqrt(t2 / 298) - 1), rel=0.005)


def test_the_core_by_hand():
    d = duct(core=Core(h=60))
    ml = 4e-3 * math.sqrt(2 * 60 / (200 * 0.102e-3))
    ua = -1.9 * CP * math.log(1 - 60 / (400 - 298 - 50**2 / (2 * CP)))
    surface = ua / (60 * (1 - 0.795 * (1 - math.tanh(ml) / ml)))
    assert d.depth == pytest.approx(surface / 751 / d.face_area)
    first, second = (1.9 / (d.face_area * v) for v in (d.face_velocity, d.exit_velocity))
    friction = 4 * 0.024 * d.depth / 3.6e-3 * first * (1 / first + 1 / second) / 2
    terms = 0.22 + (1 + 0.697**2) * (first / second - 1) + friction
    flux = 1.9 / (0.697 * d.face_area)
    assert d.core_pressure_loss == pytest.approx(flux**2 / (2 * first) * terms)


def test_the_sweep_finds_the_best_and_carries_the_uncertainty():
    ratios = [1.5, 7, 12, 30]
    d = duct(area_ratio=None, sweep=ratios, core=Core(h=50, h_uncertainty=1))
    assert math.isnan(d.sweep_thrust[0])
    assert list(d.sweep_thrust[1:]) == [
        duct(area_ratio=r, core=Core(h=50)).thrust for r in ratios[1:]
    ]
    assert (d.area_ratio, d.thrust) == (12, max(d.sweep_thrust[1:]))
    low, high = (duct(area_ratio=12, core=Core(h=h)).thrust for h in (49, 51))
    assert d.thrust_uncertainty == pytest.approx((high - low) / 2, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"speed": 400}, "choked nozzle"),
        ({"speed": 250, "area_ratio": 1.1}, "choked"),
        ({"area_ratio": 3}, "cannot pass"),
        ({"area_ratio": None, "sweep": [2, 3]}, "cannot pass"),
        ({"coolant_temperature": 350}, "temperature cross"),
        ({"coolant_outlet_temperature": 290}, "temperature cross"),
        ({"air_outlet_temperature": 350}, "exactly one"),
    ],
)
def test_what_cannot_be_is_refused(changes, message):
    with pytest.raises(SettingError, match=message):
        duct(**changes)


def test_a_correlation_out_of_range_warns():
    with pytest.warns(ThermopivWarning, match="gnielinski holds for Re"):
        duct(core=Core(h="gnielinski"))
