"""A reading as a Dataset in the image's own axes, and the mean and spread of several."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.fluids import properties
from thermopiv.interferometry.reading import LineFlag, Reading, wall_back
from thermopiv.interferometry.settings import FringeSettings

_WITH_SPREAD = ("temperature", "h", "nusselt", "mean_h", "mean_nusselt")
_H = "W/(m^2 K)"


def _variable(dims: Any, values: Any, units: str, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": long_name})


def as_dataset(reading: Reading, settings: FringeSettings, route: str) -> xr.Dataset:
    """`settings.wall` names a side. At least one line was read."""
    lines, width = reading.temperature.shape
    hot, cold = settings.wall_temperature, settings.fluid_temperature
    at_wall, at_film = (
        settings.fluid_conductivity or properties("air", value, settings.pressure).conductivity
        for value in (hot, (hot + cold) / 2)
    )
    length = settings.length or lines * settings.pixel_size
    gradient = reading.gradient / settings.pixel_size
    h = -at_wall * gradient / (hot - cold)
    nusselt = h * length / at_film

    position, order = np.full((2, lines, max(len(p) for p, _ in reading.fringes)), np.nan)
    for line, (places, orders) in enumerate(reading.fringes):
        position[line, : len(places)], order[line, : len(places)] = places, orders
    wall = reading.wall
    if settings.wall in ("right", "bottom"):
        position, wall = width - 1 - position, width - 1 - wall
    temperature = np.ascontiguousarray(wall_back(reading.temperature, settings.wall))

    flag = _variable("line", reading.flag, "1", "why a line was not read")
    flag.attrs["flag_masks"] = [bit.value for bit in LineFlag]
    flag.attrs["flag_meanings"] = " ".join(str(bit.name).lower() for bit in LineFlag)
    variables = {
        "temperature": _variable(("y", "x"), temperature, "K", "air temperature"),
        "h": _variable("line", h, _H, "heat-transfer coefficient"),
        "nusselt": _variable("line", nusselt, "1", "Nusselt number"),
        "wall_gradient": _variable("line", gradient, "K/m", "temperature gradient into the air"),
        "wall_position": _variable("line", wall, "px", "position of the wall"),
        "flag": flag,
        "mean_h": _variable((), np.nanmean(h), _H, "mean h of the lines read"),
        "mean_nusselt": _variable((), np.nanmean(nusselt), "1", "mean Nusselt number"),
        "fringe_position": _variable(("line", "fringe"), position, "px", "position of a fringe"),
        "fringe_order": _variable(("line", "fringe"), order, "1", "order, whole where bright"),
    }
    rows, columns = temperature.shape
    coordinates = {
        "y": _variable("y", np.arange(rows) * settings.pixel_size, "m", "y"),
        "x": _variable("x", np.arange(columns) * settings.pixel_size, "m", "x"),
        "line": _variable("line", np.arange(lines), "px", "position along the wall"),
    }
    used = {"fluid_conductivity": at_wall, "length": length, "route": route}
    attrs = dict(settings) | used | {"ray_bending": int(settings.ray_bending)}
    return xr.Dataset(variables, coordinates, {k: v for k, v in attrs.items() if v is not None})


def combine(results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Mean and sample standard deviation. A line is flagged only if no image could read it."""
    combined = results[0].copy()
    for name in (*_WITH_SPREAD, "wall_gradient", "wall_position"):
        first = results[0][name]
        values = np.stack([result[name].values for result in results])
        count = np.isfinite(values).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)
        combined[name] = first.copy(data=mean)
        if name in _WITH_SPREAD:
            squares = np.nansum((values - mean) ** 2, axis=0)
            spread = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
            label = f"spread over images: {first.long_name}"
            combined[f"{name}_std"] = _variable(first.dims, spread, first.units, label)
    flags = np.stack([result["flag"].values for result in results])
    read = (flags == 0).sum(axis=0)
    combined["flag"] = results[0]["flag"].copy(data=np.bitwise_or.reduce(flags) * (read == 0))
    combined["count"] = _variable("line", read, "1", "images in which the line was read")
    return combined.assign_attrs(images=len(results))
