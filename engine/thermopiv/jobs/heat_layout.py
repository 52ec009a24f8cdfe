"""The arrays of a heat result, and the zones and profiles that are drawn from its maps."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import fluids
from thermopiv.backends.thermal import STEFAN_BOLTZMANN
from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.jobs.heat_plan import Plan
from thermopiv.jobs.resume import Layout
from thermopiv.results import Variable
from thermopiv.thermography import inverse, zones
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.profiles import FlatPlate

Fields = dict[str, np.ndarray]

_MAP = ("y", "x")
_ALONG = ("h", "h_uncertainty", "wall_temperature", "nusselt", "nusselt_ratio")


def recorded_settings(plan: Plan) -> dict[str, Any]:
    """As given, in SI, with the defaults filled in."""
    given = {
        name: str(value.absolute()) if isinstance(value, Path) else value
        for name, value in plan.job.values.items()
    }
    checked = asdict(plan.scene.balance.settings)
    known = {name: value for name, value in checked.items() if value is not None}
    return {**checked, **given, **known, "backend": plan.job.backend}


def layout(plan: Plan, chunk: int) -> Layout:
    view, described = plan.view, plan.scene.balance.variables
    positive = "up" if view.y_up else "down"
    coordinates: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "x": (view.x, {"units": "m", "long_name": "x on the wall"}),
        "y": (view.y, {"units": "m", "long_name": "y on the wall"}),
        "zone": (np.array(list(plan.zones), np.dtypes.StringDType()), {}),
    }
    attrs = {
        "settings": recorded_settings(plan),
        "y_direction": positive,
        "image_shape": list(plan.source.shape),
        "frames": len(plan.source),
        "marker_error": view.marker_error,
        "wall_to_image": None if view.to_image is None else view.to_image.tolist(),
        "zone_outlines": {name: corners.tolist() for name, corners in plan.zones.items()},
        "profile_band": list(plan.strip.band),
    }

    def like(name: str, dims: tuple[str, ...], wording: str) -> Variable:
        meaning = described[name][1]
        return Variable(dims, "f8", {**meaning, "long_name": wording.format(meaning["long_name"])})

    dims = _MAP if plan.times is None else ("frame", *_MAP)
    variables = {
        name: Variable(dims, dtype, meaning, int(HeatFlag.UNREADABLE) if name == "flag" else None)
        for name, (dtype, meaning) in described.items()
    }
    if plan.times is not None:
        first = plan.job.values.get("frames", (0,))[0]
        coordinates["frame"] = (first + np.arange(len(plan.times)), {"units": "1"})
        attrs["coordinates"] = "time"
        variables["time"] = Variable(("frame",), "f8", {"units": "s"})
        variables["count"] = Variable(_MAP, "i8", {"units": "1", "long_name": "frames with an h"})
        for name in sorted(described.keys() - {"flag"}):
            variables[f"mean_{name}"] = like(name, _MAP, "{}, mean over frames")
        for name in ("h", "h_uncertainty"):
            variables[f"zone_series_{name}"] = like(name, ("frame", "zone"), "{}, of a zone's mean")
    for name in described:
        if name.removesuffix("_uncertainty") in zones.QUANTITIES:
            variables[f"zone_{name}"] = like(name, ("zone",), "{}, of a zone's mean")
        if name in _ALONG:
            variables[f"profile_{name}"] = like(name, (plan.strip.axis,), "{}, mean across a band")
    for name, units, meaning in (
        ("area", "m2", "area inside the outline"),
        ("coverage", "1", "share of that area which has an h"),
    ):
        variables[f"zone_{name}"] = Variable(
            ("zone",), "f8", {"units": units, "long_name": meaning}
        )
    along = (plan.strip.axis,)
    if "velocity" in plan.job.values:
        variables["profile_flat_plate"] = like("h", along, "{} by the flat-plate law")
    if "inverse" in plan.job.values:
        variables["inverse_h"] = like("h", along, "{} by the inverse fit")
        variables["inverse_wall_temperature"] = like("wall_temperature", along, "{}, as fitted")
    return Layout(coordinates, variables, {"frame": chunk}, attrs)


def digests(plan: Plan, fields: Fields) -> tuple[Fields, dict[str, Any]]:
    """The arrays and attributes that follow from the steady, or time-averaged, maps."""
    averages = plan.scene.zone_averages(fields)
    area = np.array([zones.area(corners) for corners in plan.zones.values()])
    coverage = averages.pop("count") * plan.view.pixel_size**2 / area
    averages |= {"area": area, "coverage": np.minimum(coverage, 1)}
    arrays = {f"zone_{name}": values for name, values in averages.items()}
    arrays |= {f"profile_{n}": plan.strip.mean(fields[n]) for n in _ALONG if n in fields}
    surface = ~plan.scene.balance.maps.mask
    attrs: dict[str, Any] = {"valid_share": float(np.isfinite(fields["h"][surface]).mean())}
    if not attrs["valid_share"]:
        return arrays, attrs

    plate = _flat_plate(plan, fields) if "velocity" in plan.job.values else None
    if plate:
        law = arrays["profile_flat_plate"] = plate(plan.strip.distance)
        ratio = (ratio := arrays["profile_h"] / law)[np.isfinite(ratio)]
        attrs["flat_plate"] = {**asdict(plate), "ratio": ratio.mean() if ratio.size else None}
    if name := plan.job.values.get("inverse"):
        seen = plan.strip.mean(zones.seen_temperature(fields, plan.settings))
        wall, fluid = _wall(plan, fields), plan.strip.mean(fields["fluid_temperature"])
        try:
            fit = inverse.fit_law(
                plan.strip.distance, seen, wall, plate if name == "flat-plate" else None
            )
        except InputError as error:  # the maps are still worth having
            warnings.warn(str(error), ThermopivWarning, stacklevel=2)
            return arrays, {**attrs, "inverse_failure": str(error)}
        arrays["inverse_h"] = fit.h
        arrays["inverse_wall_temperature"] = wall.excess(fit.temperature) + fluid
        keys = ("formula", "constants", "errors", "residual")
        attrs["inverse"] = {key: getattr(fit, key) for key in keys}
    return arrays, attrs


def _flat_plate(plan: Plan, fields: Fields) -> FlatPlate:
    """With the properties at the film temperature."""
    settings, values = plan.settings, plan.job.values
    film = np.nanmean(fields["wall_temperature"].astype(float) + fields["fluid_temperature"]) / 2
    fluid = fluids.properties(settings.fluid, float(film), settings.pressure)
    return FlatPlate(
        values["velocity"],
        settings.fluid_conductivity or fluid.conductivity,
        fluid.kinematic_viscosity,
        settings.prandtl or fluid.prandtl,
        values.get("unheated_length", 0.0),
        values.get("regime", "laminar"),
    )


def _wall(plan: Plan, fields: Fields) -> inverse.Wall:
    settings, mean = plan.settings, plan.strip.mean
    ambient, joule = settings.ambient_temperature, mean(fields["q_joule"])
    fluid = mean(fields["fluid_temperature"])
    emissivity = mean(np.broadcast_to(plan.scene.emissivity, fields["h"].shape))
    glow = settings.radiating_sides * emissivity * STEFAN_BOLTZMANN

    def inward(seen: np.ndarray) -> np.ndarray:
        return np.asarray(joule - glow * (seen**4 - ambient**4))

    return inverse.Wall(
        settings.conductance["xy".index(plan.strip.axis)],
        lambda seen: inward(seen) - settings.back_loss * (seen - ambient),
        lambda seen: seen - inward(seen) * settings.layer_resistance - fluid,
    )
