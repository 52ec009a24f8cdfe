"""The names, types and units of a heat-transfer result."""

from typing import Any

import numpy as np

from thermopiv.thermography.maps import FLAG_MEANINGS, HeatFlag
from thermopiv.thermography.settings import HeatSettings, spacing

Described = dict[str, tuple[Any, dict[str, Any]]]

_ALWAYS = {
    "h": ("W m-2 K-1", "heat-transfer coefficient"),
    "h_uncertainty": ("W m-2 K-1", "standard uncertainty of h"),
    "wall_temperature": ("K", "temperature of the wetted wall"),
    "fluid_temperature": ("K", "reference temperature of the fluid"),
    "q_joule": ("W m-2", "heat from the heater"),
    "q_radiation": ("W m-2", "heat lost by radiation"),
    "q_back": ("W m-2", "heat lost through the back"),
    "q_conduction": ("W m-2", "heat gained by conduction along the sensor"),
    "q_convection": ("W m-2", "heat given to the fluid"),
    "filter_width": ("pixel", "width of the Laplacian's filter"),
}
_UNSTEADY = {"q_storage": ("W m-2", "heat stored in the sensor")}
_NUSSELT = {
    "nusselt": ("1", "Nusselt number"),
    "nusselt_uncertainty": ("1", "standard uncertainty of Nu"),
}
_RATIO = {
    "nusselt_ratio": ("1", "Nu over that of a smooth duct"),
    "nusselt_ratio_uncertainty": ("1", "standard uncertainty of Nu/Nu*"),
}
_STANTON = {
    "stanton": ("1", "Stanton number"),
    "stanton_uncertainty": ("1", "standard uncertainty of St"),
}


def describe(settings: HeatSettings, shape: tuple[int, ...]) -> tuple[Described, Described]:
    """Each variable's dtype and attributes, and each coordinate's values and attributes."""
    table = _ALWAYS | (_UNSTEADY if settings.unsteady else {})
    table |= (_NUSSELT if settings.length else {}) | (_RATIO if settings.reynolds else {})
    table |= _STANTON if settings.stanton else {}
    variables: Described = {
        name: (np.float32, {"units": units, "long_name": meaning})
        for name, (units, meaning) in table.items()
    }
    masks = [int(flag) for flag in HeatFlag]
    variables["flag"] = (
        np.uint8,
        {"units": "1", "flag_masks": masks, "flag_meanings": FLAG_MEANINGS},
    )
    coordinates: Described = {
        name: (np.arange(size) * step, {"units": "m"})
        for name, size, step in zip("yx", shape, spacing(settings.pixel_size)[::-1], strict=True)
    }
    return variables, coordinates
