"""What a measured mean h is held against: the channel correlation and the energy balance."""

from collections.abc import Mapping
from typing import Any

from thermopiv.errors import warn
from thermopiv.interferometry import radiosity, theory


def comparisons(values: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Those whose inputs are set in `values`, as a result records them."""
    found = {}
    if values["channel_height"]:
        found["correlation"] = _correlation(values)
    if values["power"] is not None:
        found["balance"] = _balance(values)
    return found


def _correlation(values: Mapping[str, Any]) -> dict[str, float]:
    names = ("channel_gap", "channel_height", "wall_temperature", "fluid_temperature")
    gap, height, wall, fluid = (values[name] for name in names)
    channel = theory.channel(gap, height, wall, fluid, values["pressure"])
    return {name: getattr(channel, name) for name in ("rayleigh", "elenbaas", "nusselt", "h")}


def _balance(values: Mapping[str, Any]) -> dict[str, float]:
    (width, height), sides = values["plate_size"], values["heated_sides"]
    power, wall, fluid = values["power"], values["wall_temperature"], values["fluid_temperature"]
    radiation = sides * radiosity.plate_radiation(
        width=width,
        height=height,
        gap=values["channel_gap"],
        wall_temperature=wall,
        emissivity=values["emissivity"],
        facing_temperature=values["facing_temperature"],
        facing_emissivity=values["facing_emissivity"],
        ambient_temperature=values["ambient_temperature"] or fluid,
    )
    area = sides * width * height
    h = radiosity.balance_h(power, radiation, area, wall - fluid)
    if h <= 0:
        warn(
            f"The energy balance leaves no convection: {radiation:.3g} W are radiated, of "
            f"{power:.3g} W. Check the power, the plate's size and sides, and the temperatures."
        )
    return {"power": power, "radiation": radiation, "area": area, "h": h}
