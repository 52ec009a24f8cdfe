import math

import pytest

from thermopiv import ThermopivWarning
from thermopiv.errors import SettingError
from thermopiv.exchangers import orifice
from thermopiv.fluids import properties

RIG = {
    "orifice_bore": 0.04,
    "pipe_bore": 0.08,
    "temperature": 293.15,
    "diameter": 0.06,
    "duct_area": 0.0036,
}


@pytest.mark.parametrize(
    ("fluid", "drop", "exponent"),
    [("water", 1200, math.inf), ("INCOMP::MEG-30%", 9000, math.inf), ("air", 9000, 1.4)],
)
def test_the_flow_meets_the_equations_of_iso_5167(fluid, drop, exponent):
    flow = orifice(drop, fluid=fluid, angular_velocity=1.8, **RIG)
    state, mass, b = properties(fluid, 293.15), float(flow.mass_flow), 0.5
    re = 4 * mass / (math.pi * 0.08 * state.viscosity)
    a, m2 = (19000 * b / re) ** 0.8, 2 * 0.47 / (1 - b)
    c = 0.5961 + 0.0261 * b**2 - 0.216 * b**8 + 0.000521 * (1e6 * b / re) ** 0.7
    c += (0.0188 + 0.0063 * a) * b**3.5 * (1e6 / re) ** 0.3 - 0.031 * (m2 - 0.8 * m2**1.1) * b**1.3
    c += (0.043 + 0.08 * math.exp(-10) - 0.123 * math.exp(-7)) * (1 - 0.11 * a) * b**4 / (1 - b**4)
    e = 1 - (0.351 + 0.256 * b**4 + 0.93 * b**8) * (1 - (1 - drop / 101325) ** (1 / exponent))
    ideal = math.pi / 4 * 0.04**2 * math.sqrt(2 * drop * state.density / (1 - b**4))
    assert mass == pytest.approx(c * e * ideal, rel=2e-4)
    speed = mass / state.density / 0.0036
    assert float(flow.bulk_velocity) == pytest.approx(speed)
    assert float(flow.reynolds) == pytest.approx(mass / 0.0036 * 0.06 / state.viscosity)
    assert float(flow.rotation_number) == pytest.approx(1.8 * 0.06 / speed)


def test_outside_the_standard_is_a_warning_and_nonsense_an_error():
    with pytest.warns(ThermopivWarning, match="ISO 5167 holds for the pipe's Re"):
        orifice(20, fluid="water", **RIG)
    with pytest.raises(SettingError, match="less than pipe_bore"):
        orifice(1200, fluid="water", **{**RIG, "orifice_bore": 0.08})
    with pytest.raises(SettingError, match="less than a circle"):
        orifice(1200, fluid="water", **{**RIG, "duct_area": 3.6e-5})
