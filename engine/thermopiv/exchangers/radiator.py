"""A radiator in a duct, sized for a heat load, and the thrust that its heated air gives."""

import math
from collections.abc import Sequence
from typing import Annotated

import ht
import numpy as np
import xarray as xr
from scipy.optimize import brentq

from thermopiv.errors import SettingError
from thermopiv.exchangers import checks, sheet
from thermopiv.exchangers.duct_flow import CP, BlockedError, Duct, sound_speed
from thermopiv.exchangers.radiator_core import Core
from thermopiv.exchangers.sheet import Figures
from thermopiv.fluids import ATMOSPHERE, properties
from thermopiv.settings.forms import Number

_LAYOUT = {
    "Load": {
        "heat": ("Heat", "W"),
        "air_flow": ("Air flow", "kg/s"),
        "effectiveness": ("Effectiveness", "1"),
        "ntu": ("NTU", "1"),
        "ua": ("UA", "W/K"),
    },
    "Core": {
        "reynolds": ("Re", "1"),
        "h": ("h", "W/(m2 K)"),
        "fin_efficiency": ("Fin efficiency", "1"),
        "u": ("U, on the air's side", "W/(m2 K)"),
    },
    "Sizes": {
        "area_ratio": ("Area ratio", "1"),
        "inlet_area": ("Inlet area", "m2"),
        "face_area": ("Core face area", "m2"),
        "depth": ("Core depth", "m"),
        "surface": ("Core surface", "m2"),
        "nozzle_area": ("Nozzle exit area", "m2"),
    },
    "Air": {
        f"{station}_{name}": (f"{name.capitalize()} at the {place}", units)
        for name, units in (("velocity", "m/s"), ("temperature", "K"), ("pressure", "Pa"))
        for station, place in (("face", "core face"), ("exit", "core exit"), ("nozzle", "nozzle"))
    },
    "Losses and thrust": {
        "total_pressure": ("Total pressure of the free stream", "Pa"),
        "diffuser_pressure_loss": ("Diffuser pressure loss", "Pa"),
        "core_pressure_loss": ("Core pressure loss", "Pa"),
        "lossless_thrust": ("Lossless thrust", "N"),
        "thrust": ("Net thrust (below zero is drag)", "N"),
    },
    "Best of the sweep": {
        "best_area_ratio": ("Area ratio", "1"),
        "best_thrust": ("Net thrust", "N"),
    },
}
_SWEPT = ("thrust", "depth", "diffuser_pressure_loss", "core_pressure_loss")
_MOST_NTU = 50.0


def engine_heat(
    shaft_power: float, efficiency: float, coolant_share: float, margin: float
) -> float:
    """The share of the fuel's heat that the coolant takes up."""
    return shaft_power / efficiency * coolant_share * margin


def ducted_radiator(
    *,
    heat: float,
    speed: Annotated[float, Number("Of the free stream.", "m/s")],
    ambient_temperature: Annotated[float, Number("Of that stream.", "K")],
    coolant_temperature: Annotated[float, Number("As it enters.", "K")],
    coolant_outlet_temperature: Annotated[float | None, Number("As it leaves.", "K")] = None,
    ambient_pressure: Annotated[float, Number("Static.", "Pa")] = ATMOSPHERE,
    air_flow: Annotated[float | None, Number("Through the duct.", "kg/s")] = None,
    air_outlet_temperature: Annotated[float | None, Number("In place of air_flow.", "K")] = None,
    diffuser_length: Annotated[float | None, Number("Along its axis.", "m")] = None,
    diffuser_loss: Annotated[
        float | None, Number("Its loss coefficient, in place of that.")
    ] = None,
    area_ratio: Annotated[float | None, Number("Core face over inlet.")] = None,
    sweep: Sequence[float] = (),
    core: Core | None = None,
) -> xr.Dataset:
    """Size the duct at `area_ratio`, the core's face over the inlet, or at the best of `sweep`.

    Give `air_flow` or `air_outlet_temperature`, and `diffuser_length` or `diffuser_loss`.
    A figure that depends on an uncertain h comes with `<name>_uncertainty`.
    """
    core = core or Core()
    checks.one_of(air_flow=air_flow, air_outlet_temperature=air_outlet_temperature)
    checks.one_of(diffuser_length=diffuser_length, diffuser_loss=diffuser_loss)
    checks.positive(or_zero=True, heat=heat, diffuser_loss=diffuser_loss)
    checks.positive(speed=speed, ambient_pressure=ambient_pressure, air_flow=air_flow)
    checks.positive(diffuser_length=diffuser_length)
    checks.kelvin(
        ambient_temperature=ambient_temperature,
        coolant_temperature=coolant_temperature,
        coolant_outlet_temperature=coolant_outlet_temperature,
        air_outlet_temperature=air_outlet_temperature,
    )
    checks.not_a_slip("ambient_temperature", ambient_temperature, "which no open air is")
    if area_ratio is None and not len(sweep):
        raise SettingError("give area_ratio, or a sweep from which to take the best.")
    for ratio in [*sweep, *([] if area_ratio is None else [area_ratio])]:
        checks.positive(area_ratio=ratio)
        if ratio <= 1:
            raise SettingError(f"an area ratio is {ratio:g}; a diffuser's is above 1.")
    # The nozzle's pressure ratio is at most the flight's, so it is subsonic whenever the flight is.
    if (mach := speed / sound_speed(ambient_temperature)) >= 1:
        raise SettingError(
            f"speed is Mach {mach:.2f}, whose ram pressure gives a choked nozzle; the calculation "
            "is for subsonic flow. Give a lower speed."
        )

    entering = ambient_temperature + speed**2 / (2 * CP)
    if air_flow is None:
        rise = (air_outlet_temperature or 0) - entering
        if rise <= 0 or not heat:
            raise SettingError(
                f"air_outlet_temperature needs some heat, and must be above the {entering:.2f} K "
                "at which the air reaches the core. Raise it, or give air_flow."
            )
        air_flow = heat / (CP * rise)
    leaving = entering + heat / (air_flow * CP)
    coolant = coolant_temperature, coolant_outlet_temperature or coolant_temperature
    load = {"heat": heat, "air_flow": air_flow, **_conductance(heat, entering, leaving, *coolant)}
    air = properties("air", (entering + leaving) / 2, ambient_pressure)
    flight = speed, ambient_temperature, ambient_pressure
    duct = Duct(*flight, air_flow, heat, load["ua"], core, air, diffuser_length, diffuser_loss)

    ratios = sorted(set(map(float, sweep)))
    points, remarks = _sweep(duct, ratios)
    if points:
        best = max(points, key=lambda ratio: points[ratio][0]["thrust"])
        load |= {"best_area_ratio": best, "best_thrust": points[best][0]["thrust"]}
        area_ratio = area_ratio or best
    # With no point that works, this raises the reason for the widest.
    figures, spread, more = _point(duct, area_ratio or ratios[-1])
    if points and "thrust" in points[best][1]:
        spread["best_thrust"] = points[best][1]["thrust"]
    if diffuser_length:
        more += checks.outside("The diffuser's loss", "a Mach number", mach, 0, 0.3)
    checks.warn_of(more + remarks)
    source = "j" if core.j else core.h if isinstance(core.h, str) else "given"
    result = sheet.dataset(_LAYOUT, load | figures, spread, h_source=source)
    return _with_sweep(result, ratios, points) if ratios else result


def _conductance(heat: float, air_in: float, air_out: float, hot: float, cooled: float) -> Figures:
    """Of a cross-flow core in which neither stream mixes."""
    if cooled > hot:
        raise SettingError("coolant_outlet_temperature must not be above coolant_temperature.")
    if not heat or air_out == air_in:
        return {"effectiveness": 0.0, "ntu": 0.0, "ua": 0.0}
    if air_out >= hot or cooled <= air_in:
        raise SettingError(
            f"temperature cross: the air would go from {air_in:.2f} to {air_out:.2f} K, and the "
            f"coolant from {hot:.2f} to {cooled:.2f} K. Give more air, or a hotter coolant."
        )
    small, large = sorted((air_out - air_in, hot - cooled))
    effectiveness, ratio = large / (hot - air_in), small / large
    ntu = -math.log1p(-effectiveness)  # if one stream keeps its temperature; the least possible

    def excess(units: float) -> float:
        return ht.effectiveness_from_NTU(units, ratio, "crossflow") - effectiveness

    # Below this the correction is nil, and ht's integral is mostly rounding.
    if ratio * ntu > 1e-4:
        if excess(_MOST_NTU) <= 0:
            raise SettingError(
                f"an effectiveness of {effectiveness:.3f} is nearly a temperature cross, and needs "
                f"an NTU above {_MOST_NTU:g}. Give more air, or a hotter coolant."
            )
        ntu = brentq(excess, ntu / 2, _MOST_NTU)
    return {"effectiveness": effectiveness, "ntu": ntu, "ua": ntu * heat / large}


def _point(duct: Duct, ratio: float) -> tuple[Figures, Figures, list[str]]:
    figures, remarks = duct.solve(ratio)
    share = {"h": duct.core.h_uncertainty / figures["h"]}
    spread = sheet.uncertainties(lambda _, factor: duct.solve(ratio, factor)[0], figures, share)
    return figures, spread, remarks


_Points = dict[float, tuple[Figures, Figures]]


def _sweep(duct: Duct, ratios: list[float]) -> tuple[_Points, list[str]]:
    """Ratios at which the air cannot pass are left out."""
    points, doubtful = {}, []
    for ratio in ratios:
        try:
            figures, spread, remarks = _point(duct, ratio)
        except BlockedError:
            continue
        points[ratio] = figures, spread
        if remarks:
            doubtful.append(f"at area ratio {ratio:g}, {remarks[0]}")
    if not doubtful:
        return points, []
    return points, [f"{len(doubtful)} of the sweep's points are out of range: {doubtful[0]}"]


def _with_sweep(result: xr.Dataset, ratios: list[float], points: _Points) -> xr.Dataset:
    result = result.assign_coords(sweep=("sweep", ratios, {"units": "1"}))
    for name in _SWEPT:
        for part, ending in enumerate(("", "_uncertainty")):
            if name + ending in result:
                values = [points[r][part].get(name, 0.0) if r in points else np.nan for r in ratios]
                about = {key: result[name + ending].attrs[key] for key in ("long_name", "units")}
                result[f"sweep_{name}{ending}"] = ("sweep", values, about)
    return result
