import math
from dataclasses import replace

import pytest
from scipy.integrate import solve_ivp

from thermopiv import ThermopivWarning
from thermopiv.errors import SettingError
from thermopiv.exchangers import Stream, double_pipe

HEPTANE = {"viscosity": 4e-4, "specific_heat": 2112.92, "conductivity": 506.264 / 3600}
HOT = {"volume_flow": 1.2e-3 / 60, "pressure": 100e6, "inlet_temperature": 296.15}
INNER = Stream(**HOT, **HEPTANE, density=775.2, outlet_temperature=293.15, h="dittus_boelter")
ANNULUS = Stream(
    **HEPTANE, volume_flow=2e-3 / 60, pressure=1e6, inlet_temperature=292.15, density=680, h="boehm"
)
TUBE = {"tube_bore": 2.4e-3, "tube_diameter": 6.4e-3, "shell_bore": 0.01, "wall_conductivity": 15}


def pipe(inner=INNER, annulus=ANNULUS, **changes):
    data = double_pipe(inner, annulus, **{**TUBE, "length": 5.78, **changes})
    assert all("units" in variable.attrs for variable in data.values())
    return {name: float(value) for name, value in data.items()}


def test_the_worked_case_to_the_digits_given():
    found = pipe(yield_strength=255e6, ultimate_strength=579e6)
    worked = {
        "inner_reynolds": "20562.82",
        "inner_prandtl": "6.009917",
        "inner_nusselt": "111.1359",
        "inner_h": "6512.051",
        "annulus_reynolds": "4399.405",
        "annulus_nusselt": "28.18962",
        "annulus_h": "1101.187",
        "u": "1746.514",
        "ua": "76.11337",
        "ntu": "2.323454",
        "effectiveness": "0.77426",
        "sized_duty": "98.27614",
        "sized_annulus_outlet_temperature": "294.202",
        "lmtd": "1.421709",
        "yield_safety": "1.274",
    }
    assert {k: f"{found[k]:.{len(v.split('.')[1])}f}" for k, v in worked.items()} == worked
    assert found["von_mises_stress"] == pytest.approx(200.11e6, abs=5e3)
    assert found["fatigue_stress"] == pytest.approx(364.77e6, abs=5e3)
    # The case's 164.66 is 164.6655 cut short.
    assert 164.66e6 <= found["bare_fatigue_stress"] < 164.67e6


def test_real_properties_take_29_per_cent_and_a_coil_adds_12():
    straight = pipe()["inner_h"]
    real = Stream(**HOT, fluid="n-Heptane", outlet_temperature=293.15, h="dittus_boelter")
    with pytest.warns(ThermopivWarning, match="holds for Re"):
        assert pipe(real)["inner_h"] / straight == pytest.approx(0.71, abs=0.005)
    assert pipe(coil_radius=0.1265)["inner_h"] / straight == pytest.approx(1.12, abs=0.005)


@pytest.mark.parametrize("flow", [0.011, 0.02, 0.02 * (1 + 1e-13), 0.05])
@pytest.mark.parametrize(("first", "second"), [(350, 290), (290, 350)])
def test_sizing_rating_and_the_differential_equations_agree(flow, first, second):
    fluid = {**HEPTANE, "density": 700}
    inner = Stream(**fluid, mass_flow=0.02, inlet_temperature=first)
    annulus = Stream(**fluid, mass_flow=flow, inlet_temperature=second)
    rated = pipe(inner, annulus)
    out = rated["annulus_outlet_temperature"]
    rates = [-rated["ua"] / (mass * HEPTANE["specific_heat"]) for mass in (0.02, flow)]
    along = solve_ivp(
        lambda _, t: [r * (t[0] - t[1]) for r in rates], (0, 1), [first, out], rtol=1e-9
    )
    assert along.y[:, -1] == pytest.approx([rated["inner_outlet_temperature"], second], abs=1e-4)
    sized = pipe(inner, replace(annulus, outlet_temperature=out), length=None)
    assert sized["sized_length"] == pytest.approx(5.78, rel=1e-7)


def test_laminar_pressure_losses_are_the_exact_ones():
    oil = {**HEPTANE, "viscosity": 0.05, "density": 900, "volume_flow": 1e-6}
    found = pipe(Stream(**oil, inlet_temperature=300), Stream(**oil, inlet_temperature=290))
    poiseuille, a, b = 8 * 0.05 * 5.78 * 1e-6 / math.pi, 3.2e-3, 5e-3
    assert found["inner_pressure_loss"] == pytest.approx(poiseuille / 1.2e-3**4)
    ring = b**4 - a**4 - (b**2 - a**2) ** 2 / math.log(b / a)
    assert found["annulus_pressure_loss"] == pytest.approx(poiseuille / ring)


def test_the_uncertainty_of_each_h_is_carried_through():
    found = pipe(replace(INNER, h=6000, h_uncertainty=600), replace(ANNULUS, h_uncertainty=50))
    share = found["u"] * math.hypot(600 / 6000**2, 0.375 * 50 / found["annulus_h"] ** 2)
    for name in ("ua", "ntu", "sized_length"):
        assert found[f"{name}_uncertainty"] == pytest.approx(share * found[name], rel=1e-4)
    assert "lmtd_uncertainty" not in found


@pytest.mark.parametrize(
    ("inner", "annulus", "message"),
    [
        ({"outlet_temperature": 291}, {}, "temperature cross: the inner"),
        ({}, {"volume_flow": 1e-5}, "temperature cross: the annulus"),
        ({"outlet_temperature": 300}, {}, "between the inlets"),
        ({}, {"inlet_temperature": 296.15}, "between the inlets"),
        ({}, {"outlet_temperature": 294}, "both streams"),
        ({"fluid": "water"}, {}, "fluid and density"),
        ({"density": None}, {}, "density is missing"),
        ({"h": math.nan}, {}, "finite"),
    ],
)
def test_what_cannot_be_is_refused(inner, annulus, message):
    with pytest.raises(SettingError, match=message):
        pipe(replace(INNER, **inner), replace(ANNULUS, **annulus))


def test_an_unknown_or_boiling_fluid_is_refused():
    with pytest.raises(SettingError, match="CoolProp does not know"):
        Stream(**HOT, fluid="heptain")
    water = Stream(fluid="water", mass_flow=0.01, inlet_temperature=300, outlet_temperature=390)
    with pytest.raises(SettingError, match="would boil"):
        pipe(water, replace(ANNULUS, inlet_temperature=500), length=None)


def test_a_correlation_out_of_range_warns():
    with pytest.warns(ThermopivWarning, match="annulus: dittus_boelter holds for Re .* 4,399"):
        pipe(annulus=replace(ANNULUS, h="dittus_boelter"))
