"""The typed heat-transfer settings that keywords, flags and job files all fill."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from thermopiv.errors import SettingError
from thermopiv.fluids import ATMOSPHERE

COLDEST = 180.0  # K; anything lower is taken for degrees Celsius
FILTERS = ("adaptive", "classic")
DIRECTIONS = ("+x", "-x", "+y", "-y")
NARROWEST = 1.0  # px; a quartic fit needs this much
UNCERTAIN = (
    "temperature",
    "fluid_temperature",
    "ambient_temperature",
    "heat_flux",
    "emissivity",
    "conductance",
    "pixel_size",
    "back_loss",
    "heat_capacity",
    "layer_resistance",
    "mass_flow",
    "length",
    "fluid_conductivity",
    "reynolds",
)
_OPTIONAL = (
    "heat_capacity",
    "frame_interval",
    "line_spread",
    "filter_width",
    "length",
    "fluid_conductivity",
    "prandtl",
    "specific_heat",
    "reynolds",
    "mass_flow",
    "heated_perimeter",
)


@dataclass(frozen=True)
class HeatSettings:
    """Checked and normalised on construction; `thermopiv.heat_transfer` documents each field.

    All is SI. `heat_flux`, `fluid_temperature` and `emissivity` are None where `HeatMaps` holds
    them. `HeatSettings(**dataclasses.asdict(settings))` survives a round trip through JSON.
    """

    pixel_size: float
    heat_flux: float | None
    fluid_temperature: float | None  # with mass_flow, at the inlet
    ambient_temperature: float
    emissivity: float | None
    conductance: Any  # W/K; becomes (along x, along y)
    radiating_sides: int = 1
    back_loss: float = 0.0  # W/(m^2 K)
    layer_resistance: float = 0.0  # m^2 K/W
    heat_capacity: float | None = None  # J/(m^2 K); makes the balance unsteady
    frame_interval: float | None = None
    time_halo: int | None = None  # frames on each side that enter dT/dt
    filter: str = "adaptive"
    filter_width: float | None = None  # px
    noise: float | None = None  # K in one frame; measured unless given
    line_spread: float | None = None  # px; restores the MTF
    length: float | None = None  # of the Nusselt number
    reynolds: float | None = None
    fluid: str = "air"
    pressure: float = ATMOSPHERE
    fluid_conductivity: float | None = None  # these three replace CoolProp's
    prandtl: float | None = None
    specific_heat: float | None = None
    mass_flow: float | None = None  # kg/s; turns on the bulk balance
    heated_perimeter: float | None = None
    flow_direction: str = "+x"
    uncertainties: Any = field(default_factory=dict, hash=False)  # name -> standard uncertainty

    def __post_init__(self) -> None:
        normalised: dict[str, Any] = {
            "ambient_temperature": _kelvin("ambient_temperature", self.ambient_temperature),
            "conductance": _conductance(self.conductance),
            "radiating_sides": _choice("radiating_sides", self.radiating_sides, (0, 1, 2)),
            "filter": _choice("filter", self.filter, FILTERS),
            "flow_direction": _choice("flow_direction", self.flow_direction, DIRECTIONS),
            "uncertainties": _uncertainties(self.uncertainties),
        }
        checks = {
            **dict.fromkeys(_OPTIONAL, _positive),
            "heat_flux": _not_negative,
            "noise": _not_negative,
            "fluid_temperature": _kelvin,
            "emissivity": _emissivity,
            "time_halo": _count,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                normalised[name] = check(name, getattr(self, name))
        for name in ("pixel_size", "pressure"):
            normalised[name] = _positive(name, getattr(self, name))
        for name in ("back_loss", "layer_resistance"):
            normalised[name] = _not_negative(name, getattr(self, name))
        for name, value in normalised.items():
            object.__setattr__(self, name, value)
        self._check_together()

    @property
    def unsteady(self) -> bool:
        return self.heat_capacity is not None

    def _check_together(self) -> None:
        if not isinstance(self.fluid, str) or not self.fluid:
            raise SettingError(f"fluid is {self.fluid!r}; give a name such as air or water.")
        if self.filter_width is not None and self.filter_width < NARROWEST:
            raise SettingError(f"filter_width is {self.filter_width:g}; give 1 px or more.")
        if self.filter_width is not None and self.filter == "classic":
            raise SettingError("The classic filter has fixed sizes; leave out filter_width.")
        for name, needed in (
            ("reynolds", "length"),
            ("mass_flow", "heated_perimeter"),
            ("heated_perimeter", "mass_flow"),
            ("time_halo", "heat_capacity"),
        ):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise SettingError(f"{name} is of no use without {needed}; give both or neither.")


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _positive(name: str, value: Any) -> float:
    if not _is_finite(value) or value <= 0:
        raise SettingError(f"{name} is {value!r}; give a number above zero.")
    return float(value)


def _not_negative(name: str, value: Any) -> float:
    if not _is_finite(value) or value < 0:
        raise SettingError(f"{name} is {value!r}; give a number, zero or above.")
    return float(value)


def _count(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise SettingError(f"{name} is {value!r}; give a whole number above 0.")
    return int(value)


def _kelvin(name: str, value: Any) -> float:
    if not _is_finite(value):
        raise SettingError(f"{name} is {value!r}; give a temperature in kelvin.")
    if value < COLDEST:
        raise SettingError(
            f"{name} is {value:g} K, which looks like degrees Celsius; give kelvin (add 273.15)."
        )
    return float(value)


def _emissivity(name: str, value: Any) -> float:
    if not _is_finite(value) or not 0 < value <= 1:
        raise SettingError(f"{name} is {value!r}; it must lie in (0, 1], such as 0.95.")
    return float(value)


def _choice(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    if value not in allowed:
        raise SettingError(f"{name} is {value!r}; choose from {', '.join(map(str, allowed))}.")
    return allowed[allowed.index(value)]


def _conductance(value: Any) -> tuple[float, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    pair = tuple(value) if is_list else (value, value)
    if len(pair) != 2:
        raise SettingError("conductance takes one number in W/K, or two: along x and along y.")
    return tuple(_not_negative("conductance", part) for part in pair)


def _uncertainties(value: Any) -> dict[str, float]:
    value = {} if value is None else value
    if not isinstance(value, Mapping):
        raise SettingError(
            f"uncertainties is {value!r}; give a table such as {{'emissivity': 0.02}}."
        )
    for name in value:
        _choice("A name in uncertainties", name, UNCERTAIN)
    return {name: _not_negative(f"The uncertainty of {name}", u) for name, u in value.items()}
