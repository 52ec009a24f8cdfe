"""Nu, Nu/Nu* and St. Properties are at the fluid's mean temperature, but for a film's k."""

from typing import Any

import numpy as np

from thermopiv import fluids
from thermopiv.errors import SettingError
from thermopiv.thermography.settings import HeatSettings

_KEYS = {"conductivity": "fluid_conductivity", "density": "fluid_density"}
_FILM_POINTS = 5  # at which CoolProp is asked; a cubic through them follows it to 0.1 %
_BOILED = 0.1  # of the fluid's density


def fluid_property(settings: HeatSettings, name: str, temperature: Any) -> float:
    """As the settings state it, or else from CoolProp."""
    stated = getattr(settings, _KEYS.get(name, name))
    if stated is not None:
        return float(stated)
    mean = float(np.nanmean(temperature, dtype=float))
    return float(getattr(fluids.properties(settings.fluid, mean, settings.pressure), name))


def add_nusselt(arrays: dict[str, np.ndarray], settings: HeatSettings) -> dict[str, float]:
    """Adds the maps to a balance's arrays, and returns the constants behind them."""
    assert settings.length is not None
    temperature, stated = arrays["fluid_temperature"], settings.uncertainties.get
    local: Any = fluid_property(settings, "conductivity", temperature)
    if settings.conductivity_at == "film" and np.isfinite(arrays["h"]).any():
        local = _film_conductivity(arrays, settings)
    conductivity, scale = float(np.nanmean(local)), settings.length / local
    share = np.hypot(
        stated("length", 0) / settings.length, stated("fluid_conductivity", 0) / conductivity
    )
    nusselt = arrays["nusselt"] = arrays["h"] * scale
    doubt = np.hypot(arrays["h_uncertainty"] * scale, nusselt * share)
    arrays["nusselt_uncertainty"] = doubt
    if settings.reynolds is None:
        return {"fluid_conductivity": conductivity}
    prandtl = fluid_property(settings, "prandtl", temperature)
    smooth = 0.023 * settings.reynolds**0.8 * prandtl**0.4  # Dittus and Boelter
    share = 0.8 * stated("reynolds", 0) / settings.reynolds
    arrays["nusselt_ratio"] = nusselt / smooth
    arrays["nusselt_ratio_uncertainty"] = np.hypot(doubt, nusselt * share) / smooth
    return {"fluid_conductivity": conductivity, "prandtl": prandtl, "nusselt_reference": smooth}


def add_stanton(arrays: dict[str, np.ndarray], settings: HeatSettings) -> dict[str, float]:
    """h over the stream's density, specific heat and speed, which also is k Re Pr / L."""

    def fluid(name: str) -> float:
        return fluid_property(settings, name, arrays["fluid_temperature"])

    if settings.velocity:
        stream = fluid("density") * fluid("specific_heat") * settings.velocity
        inputs = {"velocity": settings.velocity}
    else:
        assert settings.reynolds
        assert settings.length
        conductivity = fluid("conductivity")
        stream = conductivity * settings.reynolds * fluid("prandtl") / settings.length
        inputs = {"reynolds": settings.reynolds, "length": settings.length}
        inputs["fluid_conductivity"] = conductivity
    share = np.linalg.norm([settings.uncertainties.get(n, 0) / v for n, v in inputs.items()])
    arrays["stanton"] = arrays["h"] / stream
    arrays["stanton_uncertainty"] = np.hypot(arrays["h_uncertainty"], arrays["h"] * share) / stream
    return {"stanton_reference": stream}


def _film_conductivity(arrays: dict[str, np.ndarray], settings: HeatSettings) -> np.ndarray:
    """At each pixel, halfway between the wall's temperature and the fluid's."""
    fluid = arrays["fluid_temperature"]
    film = np.where(np.isfinite(arrays["h"]), (arrays["wall_temperature"] + fluid) / 2, np.nan)
    low, high = np.nanquantile(film, [0.001, 0.999])
    points = np.linspace(low - 0.01, high + 0.01, _FILM_POINTS)
    stream, *found = (
        fluids.properties(settings.fluid, kelvin, settings.pressure)
        for kelvin in (np.nanmean(fluid), *points)
    )
    if found[-1].density < _BOILED * stream.density:
        raise SettingError(
            f"At a film temperature of {high:.0f} K, {settings.fluid} is a vapour. Give its "
            "pressure, or take the conductivity at the fluid's temperature."
        )
    curve = np.polynomial.Polynomial.fit(points, [one.conductivity for one in found], 3)
    span = points[-1] - points[0]
    return np.asarray(curve(np.clip(film, low - span, high + span)))
