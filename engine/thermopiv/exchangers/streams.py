"""One stream of a double pipe, and its flow through the tube or the annulus."""

import math
from dataclasses import dataclass
from typing import Annotated

import fluids
import ht

from thermopiv.errors import SettingError
from thermopiv.exchangers import checks, convection
from thermopiv.exchangers.sheet import Figures
from thermopiv.fluids import ATMOSPHERE, FluidProperties, properties
from thermopiv.settings.forms import Form, Number

_STEAM = 300.0  # kg/m³; liquid water is denser
_CONSTANTS = ("density", "viscosity", "conductivity", "specific_heat")


@dataclass(frozen=True, kw_only=True)
class Stream:
    """Give `fluid`, a name that CoolProp knows, or else the four constant properties.

    `h` is a correlation's name or a number. `outlet_temperature` is the one that is wanted.
    """

    inlet_temperature: Annotated[float, Number("As it enters.", "K")]
    outlet_temperature: Annotated[float | None, Number("Wanted, to size the pipe.", "K")] = None
    volume_flow: Annotated[float | None, Number("At the inlet.", "m3/s")] = None
    mass_flow: Annotated[float | None, Number("In place of volume_flow.", "kg/s")] = None
    pressure: Annotated[float, Number("Absolute.", "Pa")] = ATMOSPHERE
    fluid: Annotated[str | None, Form("As CoolProp names it; or give the next four.")] = None
    density: Annotated[float | None, Number("Constant.", "kg/m3")] = None
    viscosity: Annotated[float | None, Number("Dynamic, and constant.", "Pa s")] = None
    conductivity: Annotated[float | None, Number("Constant.", "W/(m K)")] = None
    specific_heat: Annotated[float | None, Number("Constant.", "J/(kg K)")] = None
    h: float | str = "auto"
    h_uncertainty: Annotated[float, Number("One sigma.", convection.H_UNIT)] = 0.0

    def __post_init__(self) -> None:
        constants = {name: getattr(self, name) for name in _CONSTANTS}
        checks.one_of(volume_flow=self.volume_flow, mass_flow=self.mass_flow)
        checks.positive(volume_flow=self.volume_flow, mass_flow=self.mass_flow)
        checks.positive(pressure=self.pressure, **constants)
        checks.kelvin(
            inlet_temperature=self.inlet_temperature, outlet_temperature=self.outlet_temperature
        )
        convection.check_h(self.h, self.h_uncertainty)
        for name, value in constants.items():
            if self.fluid is None and value is None:
                raise SettingError(f"{name} is missing. Give fluid, or {', '.join(_CONSTANTS)}.")
            if self.fluid is not None and value is not None:
                raise SettingError(f"fluid and {name} are both given. Remove one of them.")
        density = self._at(self.inlet_temperature).density
        if (self.fluid or "").lower() in ("water", "h2o") and density < _STEAM:
            against = f"at which water is steam at {self.pressure:g} Pa"
            checks.not_a_slip("inlet_temperature", self.inlet_temperature, against)

    def _at(self, temperature: float) -> FluidProperties:
        if self.fluid is None:
            return FluidProperties(*(getattr(self, name) for name in _CONSTANTS))
        return properties(self.fluid, temperature, self.pressure)


@dataclass(frozen=True)
class Passage:
    """A stream in the space between two diameters. The smaller is zero for a tube."""

    name: str
    stream: Stream
    bore: float
    around: float
    coil_radius: float | None
    heated: bool

    @property
    def law(self) -> str:
        if not isinstance(self.stream.h, str):
            return "given"
        return "schmidt" if self.coil_radius and not self.around else self.stream.h

    def flow(self, outlet: float, factor: float) -> tuple[Figures, list[str]]:
        """With the properties at the mean temperature, and h multiplied by `factor`."""
        stream = self.stream
        fluid = stream._at((stream.inlet_temperature + outlet) / 2)
        mass = stream.mass_flow or (
            (stream.volume_flow or 0) * stream._at(stream.inlet_temperature).density
        )
        diameter = self.bore - self.around
        speed = mass / fluid.density / (math.pi / 4 * (self.bore**2 - self.around**2))
        re = speed * diameter / fluid.kinematic_viscosity
        if not isinstance(stream.h, str):
            nusselt, remarks = stream.h * diameter / fluid.conductivity, list[str]()
        elif self.coil_radius and not self.around:
            nusselt, remarks = convection.coiled(re, fluid.prandtl, diameter, 2 * self.coil_radius)
        else:
            laminar = ht.laminar_T_const()
            if self.around:  # heat passes the inner wall alone
                laminar += 1.2 * (self.around / self.bore) ** -0.8
            nusselt, remarks = convection.straight(
                stream.h, re, fluid.prandtl, self.heated, laminar
            )
        return {
            "mass_flow": mass,
            "velocity": speed,
            "reynolds": re,
            "prandtl": fluid.prandtl,
            "nusselt": factor * nusselt,
            "h": factor * nusselt * fluid.conductivity / diameter,
            "capacity": mass * fluid.specific_heat,
            "gradient": self._friction(re) / diameter * fluid.density * speed**2 / 2,
        }, [f"{self.name}: {remark}" for remark in remarks]

    def check_one_phase(self, outlet: float) -> None:
        stream = self.stream
        if stream.fluid is None:
            return
        from CoolProp.CoolProp import PropsSI

        try:
            boiling = PropsSI("T", "P", stream.pressure, "Q", 0, stream.fluid)
        except ValueError:  # above the critical pressure, or a liquid with no vapour data
            return
        if (stream.inlet_temperature - boiling) * (outlet - boiling) < 0:
            raise SettingError(
                f"{self.name}: {stream.fluid} would boil or condense, at {boiling:.1f} K, and the "
                "calculation is for one phase. Change its pressure or its flow."
            )

    def _friction(self, re: float) -> float:
        """Darcy's factor, for smooth walls."""
        if self.around:
            # The Reynolds number at which a tube has this annulus's laminar friction.
            a = self.around / self.bore
            re *= ((1 + a**2) + (1 - a**2) / math.log(a)) / (1 - a) ** 2
        elif self.coil_radius:
            return fluids.friction_factor_curved(re, self.bore, 2 * self.coil_radius)
        return fluids.friction_factor(re)
