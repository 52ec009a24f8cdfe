"""A cross-flow core of flat tubes and plain fins."""

import math
from dataclasses import dataclass
from typing import Annotated

import ht

from thermopiv.errors import SettingError
from thermopiv.exchangers import checks, convection
from thermopiv.exchangers.sheet import Figures
from thermopiv.fluids import FluidProperties
from thermopiv.settings.forms import Number


@dataclass(frozen=True, kw_only=True)
class Core:
    """By default, Kays and London's surface 9.68-0.87.

    The air's `h` is a correlation's name or a number; Colburn's `j` may take its place.
    """

    hydraulic_diameter: Annotated[float, Number("Of the air's passages.", "m")] = 3.60e-3
    free_flow_share: Annotated[float, Number("Of the face.")] = 0.697
    area_density: Annotated[float, Number("Surface in a volume of core.", "1/m")] = 751.0
    fin_share: Annotated[float, Number("Of that surface.")] = 0.795
    fin_thickness: Annotated[float, Number("Of one fin.", "m")] = 0.102e-3
    fin_length: Annotated[float, Number("Half the gap between tubes.", "m")] = 4.0e-3
    fin_conductivity: Annotated[float, Number("Of their metal.", "W/(m K)")] = 200.0
    f: Annotated[float, Number("Fanning's friction factor.")] = 0.024
    loss_coefficient: Annotated[float, Number("Of entry and exit together.")] = 0.22
    j: Annotated[float | None, Number("Colburn's factor, in place of h.")] = None
    h: float | str = "auto"
    h_uncertainty: Annotated[float, Number("One sigma.", convection.H_UNIT)] = 0.0
    coolant_h: Annotated[float | None, Number("By default, infinite.", convection.H_UNIT)] = None

    def __post_init__(self) -> None:
        given = dict(vars(self))
        convection.check_h(given.pop("h"), given.pop("h_uncertainty"))
        checks.positive(or_zero=True, **{k: given.pop(k) for k in ("f", "loss_coefficient")})
        checks.positive(**given)
        for name in ("free_flow_share", "fin_share"):
            if given[name] >= 1:
                raise SettingError(f"{name} is {given[name]:g}; give a share below 1.")
        if self.j is not None and self.h != "auto":
            raise SettingError("j and h are both given. Remove one of them.")
        if self.hydraulic_diameter >= 4 * self.fin_length:
            raise SettingError(
                "hydraulic_diameter is too large for passages between fins of this fin_length. "
                "Give the fin_length of this core."
            )


def transfer(
    core: Core, flux: float, air: FluidProperties, factor: float
) -> tuple[Figures, list[str]]:
    """At this mass flux in the passages, with h multiplied by `factor`. U is on the air's side."""
    diameter = core.hydraulic_diameter
    re = flux * diameter / air.viscosity
    remarks: list[str] = []
    if core.j is not None:
        h = core.j * flux * air.specific_heat / air.prandtl ** (2 / 3)
    elif isinstance(core.h, str):
        # The passage is a rectangle, two fin lengths high, of this hydraulic diameter.
        aspect = diameter / (4 * core.fin_length - diameter)
        laminar = ht.Nu_laminar_rectangular_Shan_London(min(aspect, 1 / aspect))
        nusselt, remarks = convection.straight(core.h, re, air.prandtl, True, laminar)
        h = nusselt * air.conductivity / diameter
    else:
        h = core.h
    h *= factor
    ml = core.fin_length * math.sqrt(2 * h / (core.fin_conductivity * core.fin_thickness))
    fin = math.tanh(ml) / ml
    resistance = 1 / (h * (1 - core.fin_share * (1 - fin)))
    if core.coolant_h:  # the coolant wets the tubes, which are the surface that is not fin
        resistance += 1 / (core.coolant_h * (1 - core.fin_share))
    return {"reynolds": re, "h": h, "fin_efficiency": fin, "u": 1 / resistance}, remarks


def pressure_loss(core: Core, flux: float, depth: float, entering: float, leaving: float) -> float:
    """From the air's densities at the two faces."""
    expansion = entering / leaving
    friction = 4 * core.f * depth / core.hydraulic_diameter * (1 + expansion) / 2
    acceleration = (1 + core.free_flow_share**2) * (expansion - 1)
    return flux**2 / (2 * entering) * (core.loss_coefficient + acceleration + friction)
