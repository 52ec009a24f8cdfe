"""Nu and Nu/Nu*, with the fluid's properties at its mean temperature."""

from typing import Any

import numpy as np

from thermopiv import fluids
from thermopiv.thermography.settings import HeatSettings


def fluid_property(settings: HeatSettings, name: str, temperature: Any) -> float:
    """As the settings state it, or else from CoolProp."""
    stated = getattr(settings, "fluid_conductivity" if name == "conductivity" else name)
    if stated is not None:
        return float(stated)
    mean = float(np.nanmean(temperature, dtype=float))
    return float(getattr(fluids.properties(settings.fluid, mean, settings.pressure), name))


def add_nusselt(arrays: dict[str, np.ndarray], settings: HeatSettings) -> dict[str, float]:
    """Adds the maps to a balance's arrays, and returns the constants behind them."""
    assert settings.length is not None
    temperature, stated = arrays["fluid_temperature"], settings.uncertainties.get
    conductivity = fluid_property(settings, "conductivity", temperature)
    scale = settings.length / conductivity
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
