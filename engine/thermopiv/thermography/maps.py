"""The images that go beside `HeatSettings`, and the flags of a heat-transfer map."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from enum import IntFlag
from typing import Any

import numpy as np

from thermopiv import fluids
from thermopiv.errors import InputError, SettingError
from thermopiv.thermography.settings import COLDEST, HeatSettings


class HeatFlag(IntFlag):
    """The values are stored. h is NaN under every flag but REPLACED."""

    MASKED = 1
    NO_SIGNAL = 2
    NEAR_FLUID = 4
    REPLACED = 8
    UNREADABLE = 16  # set by jobs
    NO_FIT = 32
    REPEATED = 64


HOTTEST = 2500.0  # K; no foil is hotter, and raw counts mostly are
FLAG_MEANINGS = (
    "masked no_signal near_fluid_temperature replaced unreadable_frame no_laplacian repeated_frame"
)


@dataclass(frozen=True, eq=False)
class HeatMaps:
    """Each is (y, x) or None. The three that are also settings take those settings' place."""

    mask: Any = None  # true where there is no heated surface
    heat_flux: Any = None
    fluid_temperature: Any = None  # a cold run
    emissivity: Any = None
    no_flow: Any = None  # the heated sensor in still fluid
    duct_position: Any = None  # metres along the duct from the start of heating

    def checked(self, shape: tuple[int, ...], settings: HeatSettings) -> "HeatMaps":
        """With a boolean mask, and every other map in float64 and NaN under that mask."""
        given = {
            name: _image(name, getattr(self, name), shape)
            for name in (entry.name for entry in fields(self))
            if getattr(self, name) is not None
        }
        mask = given.pop("mask", np.zeros(shape)) != 0
        if mask.all():
            raise InputError("mask covers the whole image; it is true where there is no surface.")
        given = {name: np.where(mask, np.nan, image) for name, image in given.items()}
        for name in ("heat_flux", "fluid_temperature", "emissivity"):
            if name not in given and getattr(settings, name) is None:
                raise SettingError(f"{name} is missing; give a number or a map.")
        for name in given.keys() & {"fluid_temperature", "no_flow"}:
            check_kelvin(name, given[name])
        emissivity = given.get("emissivity", np.ones(1))
        if (wrong := emissivity[(emissivity <= 0) | (emissivity > 1)]).size:
            raise InputError(
                f"emissivity holds {wrong[0]:g}; it must lie in (0, 1] wherever there is no mask."
            )
        if (given.get("heat_flux", np.ones(1)) < 0).any():
            raise InputError("heat_flux holds negative values; give the heater's W/m².")
        if settings.mass_flow is not None and "fluid_temperature" in given:
            raise SettingError("With mass_flow, fluid_temperature is the inlet's; give one number.")
        if settings.mass_flow is None and "duct_position" in given:
            raise SettingError(
                "duct_position is of no use without mass_flow; give both or neither."
            )
        return replace(self, mask=mask, **given)


def check_kelvin(name: str, image: np.ndarray) -> None:
    """By the median, so that dead pixels and a fill of zeros do not count."""
    values = image[np.isfinite(image) & (image != 0)]
    if not values.size:
        raise InputError(f"{name} holds no temperature outside the mask; check both.")
    middle = np.median(values[:: 1 + values.size // 10_000])
    if middle < COLDEST:
        raise InputError(
            f"{name} is about {middle:.1f} K, which looks like degrees Celsius; give kelvin "
            "(add 273.15)."
        )
    if middle > HOTTEST:
        raise InputError(
            f"{name} is about {middle:.0f} K, which looks like raw counts; convert them with "
            "`thermopiv temperature`, whose --unit also takes a count's step, like 0.04 K."
        )


def real_array(name: str, values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} holds frames of different sizes; they must match.") from None
    if array.dtype.kind not in "buif":
        raise InputError(f"{name} has dtype {array.dtype}; give an array of real numbers.")
    return array


def _image(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    image = real_array(name, values)
    if image.shape != tuple(shape):
        raise InputError(
            f"{name} has shape {image.shape} and the temperature {tuple(shape)}; they must match."
        )
    return image.astype(float)


def fluid_at_inlet(settings: HeatSettings, images: Mapping[str, Any]) -> fluids.FluidProperties:
    kelvin = settings.fluid_temperature or float(np.nanmedian(images["fluid_temperature"]))
    return fluids.properties(settings.fluid, kelvin, settings.pressure)


def with_absolute_uncertainties(settings: HeatSettings, images: Mapping[str, Any]) -> HeatSettings:
    """One in per cent is of its setting, or of the mean of that setting's unmasked map."""
    shares = {name: size for name, size in settings.uncertainties.items() if isinstance(size, str)}
    stated = {name: size for name, size in settings.uncertainties.items() if name not in shares}
    for name, text in shares.items():
        base = getattr(settings, name)
        if images.get(name) is not None:
            base = images[name][~images["mask"]]
        if name == "fluid_conductivity" and base is None:
            base = fluid_at_inlet(settings, images).conductivity
        if base is None:
            raise SettingError(f"The uncertainty of {name} is of no use without {name}. Add it.")
        stated[name] = float(text.removesuffix("%")) / 100 * float(np.nanmean(base))
    return settings.replace(uncertainties=stated)
