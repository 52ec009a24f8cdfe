"""A rig's flow from an orifice plate, to ISO 5167 with taps at D and D/2."""

import math

import fluids
import xarray as xr

from thermopiv.errors import SettingError
from thermopiv.exchangers import checks, sheet
from thermopiv.fluids import ATMOSPHERE, properties

_LAYOUT = {
    "Orifice": {
        "mass_flow": ("Mass flow", "kg/s"),
        "volume_flow": ("Volume flow", "m3/s"),
        "discharge_coefficient": ("Discharge coefficient", "1"),
    },
    "Duct": {
        "bulk_velocity": ("Ub", "m/s"),
        "reynolds": ("Re", "1"),
        "rotation_number": ("Ro", "1"),
    },
}


def orifice(
    pressure_drop: float,
    *,
    orifice_bore: float,
    pipe_bore: float,
    fluid: str,
    temperature: float,
    diameter: float,
    duct_area: float,
    pressure: float = ATMOSPHERE,
    angular_velocity: float = 0.0,
) -> xr.Dataset:
    """The flow, and Ub, Re and Ro in a duct of this hydraulic `diameter` and `duct_area`.

    `pressure` is absolute, before the plate; the duct is taken to be at that state too.
    `angular_velocity` is in rad/s, and Ro takes its sign.
    """
    checks.positive(pressure_drop=pressure_drop, orifice_bore=orifice_bore, pipe_bore=pipe_bore)
    checks.positive(diameter=diameter, duct_area=duct_area, pressure=pressure)
    checks.positive(or_zero=True, angular_velocity=abs(angular_velocity))
    checks.kelvin(temperature=temperature)
    if orifice_bore >= pipe_bore:
        raise SettingError(f"orifice_bore is {orifice_bore:g} m; it must be less than pipe_bore.")
    if pressure_drop >= pressure:
        raise SettingError(
            f"pressure_drop is {pressure_drop:g} Pa, and pressure only {pressure:g} Pa. Give the "
            "absolute pressure before the plate."
        )
    # No shape has less area for its hydraulic diameter than a circle. Allow for rounding.
    if duct_area < 0.95 * math.pi / 4 * diameter**2:
        raise SettingError(
            f"duct_area is {duct_area:g} m2, less than a circle of diameter {diameter:g} m. "
            "Check both, and their units."
        )
    state = properties(fluid, temperature, pressure)
    exponent = _isentropic_exponent(fluid, temperature, pressure)
    plate = pipe_bore, orifice_bore
    taps = pressure, pressure - pressure_drop
    expansibility = fluids.orifice_expansibility(*plate, *taps, exponent) if exponent else 1.0
    ideal = fluids.flow_meter_discharge(*plate, *taps, state.density, 1.0, expansibility)
    coefficient = 0.6
    for _ in range(100):  # it depends, weakly, on the flow
        coefficient = fluids.C_Reader_Harris_Gallagher(
            *plate, state.density, state.viscosity, coefficient * ideal, taps="D"
        )
    mass = coefficient * ideal

    law, beta = "ISO 5167", orifice_bore / pipe_bore
    re = 4 * mass / (math.pi * pipe_bore * state.viscosity)
    least = 5000 if beta <= 0.56 else round(16000 * beta**2)
    remarks = checks.outside(law, "the pipe's Re", re, least, math.inf)
    remarks += checks.outside(law, "orifice_bore / pipe_bore", round(beta, 9), 0.1, 0.75)
    remarks += checks.outside(law, "pipe_bore, in m,", pipe_bore, 0.05, 1)
    remarks += checks.outside(law, "orifice_bore, in m,", orifice_bore, 0.0125, math.inf)
    if expansibility < 0.999:
        remarks += checks.outside(law, "a gas's pressure ratio", taps[1] / pressure, 0.75, 1)
    checks.warn_of(remarks)
    speed = mass / (state.density * duct_area)
    figures = {
        "mass_flow": mass,
        "volume_flow": mass / state.density,
        "discharge_coefficient": coefficient,
        "bulk_velocity": speed,
        "reynolds": speed * diameter / state.kinematic_viscosity,
        "rotation_number": angular_velocity * diameter / speed,
    }
    return sheet.dataset(_LAYOUT, figures, {})


def _isentropic_exponent(fluid: str, temperature: float, pressure: float) -> float | None:
    """None for a liquid that CoolProp holds to be incompressible."""
    from CoolProp.CoolProp import PropsSI

    try:
        return PropsSI("isentropic_expansion_coefficient", "T", temperature, "P", pressure, fluid)
    except ValueError:
        return None
