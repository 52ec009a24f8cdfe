"""What is drawn from a wall's maps: zones, profiles, the flat-plate law and the inverse fit."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from thermopiv import fluids
from thermopiv.backends.thermal import STEFAN_BOLTZMANN
from thermopiv.errors import InputError
from thermopiv.thermography import inverse, zones
from thermopiv.thermography.profiles import FlatPlate, Strip
from thermopiv.thermography.scene import Scene
from thermopiv.thermography.settings import HeatSettings, spacing

Fields = dict[str, np.ndarray]
ALONG = ("h", "h_uncertainty", "wall_temperature", "nusselt", "nusselt_ratio", "stanton")


class Laws(NamedTuple):
    """That the profile is held against."""

    velocity: float | None
    unheated_length: float
    regime: str
    inverse: str | None


def digests(
    scene: Scene, strip: Strip, laws: Laws, fields: Fields
) -> tuple[Fields, dict[str, Any]]:
    """The arrays and attributes that follow from the steady, or time-averaged, maps."""
    averages = scene.zone_averages(fields)
    area = np.array([zones.area(corners) for corners in scene.outlines.values()])
    coverage = averages.pop("count") * np.prod(spacing(scene.view.pixel_size)) / area
    averages |= {"area": area, "coverage": np.minimum(coverage, 1)}
    arrays = {f"zone_{name}": values for name, values in averages.items()}
    arrays |= {f"profile_{n}": strip.mean(fields[n]) for n in ALONG if n in fields}
    surface = ~scene.balance.maps.mask
    attrs: dict[str, Any] = {"valid_share": float(np.isfinite(fields["h"][surface]).mean())}
    attrs["masked_share"] = scene.masked_share
    if not attrs["valid_share"]:
        return arrays, attrs

    settings = scene.balance.settings
    plate = _flat_plate(settings, laws, fields) if laws.velocity else None
    if plate:
        law = arrays["profile_flat_plate"] = plate(strip.distance)
        ratio = arrays["profile_h"] / law
        ratio = ratio[np.isfinite(ratio)]
        attrs["flat_plate"] = {**asdict(plate), "ratio": ratio.mean() if ratio.size else None}
    if laws.inverse:
        seen = strip.mean(zones.seen_temperature(fields, settings))
        wall, fluid = _wall(scene, strip, fields), strip.mean(fields["fluid_temperature"])
        try:
            fit = inverse.fit_law(
                strip.distance, seen, wall, plate if laws.inverse == "flat-plate" else None
            )
        except InputError as error:  # the maps are still worth having
            return arrays, {**attrs, "inverse_failure": str(error)}
        arrays["inverse_h"] = fit.h
        arrays["inverse_wall_temperature"] = wall.excess(fit.temperature) + fluid
        keys = ("formula", "constants", "errors", "residual")
        attrs["inverse"] = {key: getattr(fit, key) for key in keys}
    return arrays, attrs


def _flat_plate(settings: HeatSettings, laws: Laws, fields: Fields) -> FlatPlate:
    """With the properties at the film temperature."""
    assert laws.velocity
    film = np.nanmean(fields["wall_temperature"].astype(float) + fields["fluid_temperature"]) / 2
    fluid = fluids.properties(settings.fluid, float(film), settings.pressure)
    return FlatPlate(
        laws.velocity,
        settings.fluid_conductivity or fluid.conductivity,
        fluid.kinematic_viscosity,
        settings.prandtl or fluid.prandtl,
        laws.unheated_length,
        laws.regime,
    )


def _wall(scene: Scene, strip: Strip, fields: Fields) -> inverse.Wall:
    settings, mean = scene.balance.settings, strip.mean
    ambient, joule = settings.ambient_temperature, mean(fields["q_joule"])
    fluid = mean(fields["fluid_temperature"])
    emissivity = mean(np.broadcast_to(scene.emissivity, fields["h"].shape))
    glow = settings.radiating_sides * emissivity * STEFAN_BOLTZMANN

    def inward(seen: np.ndarray) -> np.ndarray:
        return np.asarray(joule - glow * (seen**4 - ambient**4))

    return inverse.Wall(
        settings.conductance["xy".index(strip.axis)],
        lambda seen: inward(seen) - settings.back_loss * (seen - ambient),
        lambda seen: seen - inward(seen) * settings.layer_resistance - fluid,
    )
