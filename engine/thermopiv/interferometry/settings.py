"""The typed interferometry settings that keywords, flags and job files all fill."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from thermopiv.errors import SettingError
from thermopiv.fluids import ATMOSPHERE

SIDES = ("left", "right", "top", "bottom")
WALLS = (*SIDES, "auto")
COLDEST = 200.0  # K; anything lower is taken for degrees Celsius
# The values that make sense, and the unit. They catch a length typed in mm or nm.
_RANGES = {
    "pixel_size": (1e-7, 5e-3, "metres"),
    "path_length": (1e-3, 10.0, "metres"),
    "wavelength": (1e-7, 2e-5, "metres"),
    "reference_temperature": (COLDEST, 2000.0, "kelvin"),
    "wall_temperature": (COLDEST, 2000.0, "kelvin"),
    "fluid_temperature": (COLDEST, 2000.0, "kelvin"),
    "pressure": (2e3, 1e7, "pascal"),
    "fluid_conductivity": (1e-3, 1.0, "W/(m K)"),
    "length": (1e-5, 100.0, "metres"),
    "smoothing": (0.5, 200.0, "lines"),
}
_OPTIONAL = ("fluid_conductivity", "length", "smoothing")


@dataclass(frozen=True)
class FringeSettings:
    """Checked and normalised on construction; `thermopiv.fringes` documents each field.

    `FringeSettings(**dataclasses.asdict(settings))` survives a round trip through JSON.
    """

    pixel_size: float
    path_length: float
    wavelength: float
    reference_temperature: float
    wall_temperature: float
    fluid_temperature: float
    wall: str = "left"
    pressure: float = ATMOSPHERE
    ray_bending: bool = True
    fluid_conductivity: float | None = None
    length: float | None = None
    smoothing: float | None = None

    def __post_init__(self) -> None:
        for name in _RANGES:
            value = getattr(self, name)
            if value is not None or name not in _OPTIONAL:
                object.__setattr__(self, name, _in_range(name, value))
        if self.wall not in WALLS:
            raise SettingError(f"wall is {self.wall!r}; choose from {', '.join(WALLS)}.")
        if self.ray_bending not in (False, True):
            raise SettingError(f"ray_bending is {self.ray_bending!r}; give true or false.")
        object.__setattr__(self, "ray_bending", bool(self.ray_bending))
        if self.wall_temperature == self.fluid_temperature:
            raise SettingError(
                "wall_temperature equals fluid_temperature, so h has no value; check both."
            )


def _in_range(name: str, value: Any) -> float:
    low, high, unit = _RANGES[name]
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise SettingError(f"{name} is {value!r}; give a number, in {unit}.")
    number = float(value)
    if unit == "kelvin" and -100 < number < low:
        raise SettingError(
            f"{name} is {number:g} K, which looks like degrees Celsius; give kelvin "
            f"({number:g} degC is {number + 273.15:g} K)."
        )
    if not low <= number <= high:
        raise SettingError(f"{name} is {number:g}; give it in {unit}, from {low:g} to {high:g}.")
    return number
