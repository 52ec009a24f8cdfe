"""A counter-flow double pipe: rated by effectiveness and NTU, and sized by the LMTD."""

import math
from dataclasses import dataclass
from typing import Annotated

import ht
import xarray as xr

from thermopiv.errors import SettingError
from thermopiv.exchangers import checks, sheet, strength
from thermopiv.exchangers.sheet import Figures
from thermopiv.exchangers.streams import Passage, Stream
from thermopiv.settings.forms import Number

_SIDES = ("inner", "annulus")
_FLOW = {
    "mass_flow": ("Mass flow", "kg/s"),
    "velocity": ("Velocity", "m/s"),
    "reynolds": ("Re", "1"),
    "prandtl": ("Pr", "1"),
    "nusselt": ("Nu", "1"),
    "h": ("h", "W/(m2 K)"),
    "pressure_loss": ("Pressure loss", "Pa"),
}
_LAYOUT = {
    "Inner tube": {f"inner_{name}": row for name, row in _FLOW.items()},
    "Annulus": {f"annulus_{name}": row for name, row in _FLOW.items()},
    "Overall": {"u": ("U, on the tube's bore", "W/(m2 K)")},
    "Rating, at the given length": {
        "ua": ("UA", "W/K"),
        "ntu": ("NTU", "1"),
        "effectiveness": ("Effectiveness", "1"),
        "duty": ("Duty", "W"),
        "inner_outlet_temperature": ("Inner outlet", "K"),
        "annulus_outlet_temperature": ("Annulus outlet", "K"),
    },
    "Sizing, for the wanted outlet temperature": {
        "sized_duty": ("Duty", "W"),
        "sized_inner_outlet_temperature": ("Inner outlet", "K"),
        "sized_annulus_outlet_temperature": ("Annulus outlet", "K"),
        "lmtd": ("LMTD", "K"),
        "sized_ua": ("UA needed", "W/K"),
        "sized_ntu": ("NTU needed", "1"),
        "sized_length": ("Length needed", "m"),
    },
    "Strength of the inner tube": strength.ROWS,
}


def double_pipe(
    inner: Stream,
    annulus: Stream,
    *,
    tube_bore: Annotated[float, Number("Of the inner tube.", "m")],
    tube_diameter: Annotated[float, Number("Its outside.", "m")],
    shell_bore: Annotated[float, Number("Of the outer tube.", "m")],
    wall_conductivity: Annotated[float, Number("Of the inner tube.", "W/(m K)")],
    length: Annotated[float | None, Number("To rate the pipe.", "m")] = None,
    coil_radius: Annotated[float | None, Number("For Schmidt's law of coils.", "m")] = None,
    yield_strength: Annotated[float | None, Number("Of the inner tube.", "Pa")] = None,
    ultimate_strength: Annotated[float | None, Number("Likewise.", "Pa")] = None,
    safety_factor: Annotated[float, Number("On those strengths.")] = 1.5,
) -> xr.Dataset:
    """Rate it if `length` is given, and size it if one stream has an `outlet_temperature`.

    A figure that depends on an uncertain h comes with `<name>_uncertainty`.
    """
    checks.positive(
        tube_bore=tube_bore,
        tube_diameter=tube_diameter,
        shell_bore=shell_bore,
        wall_conductivity=wall_conductivity,
        length=length,
        coil_radius=coil_radius,
        yield_strength=yield_strength,
        ultimate_strength=ultimate_strength,
        safety_factor=safety_factor,
    )
    if not tube_bore < tube_diameter < shell_bore:
        raise SettingError(
            f"tube_bore, tube_diameter and shell_bore are {tube_bore:g}, {tube_diameter:g} and "
            f"{shell_bore:g} m; each must be larger than the one before."
        )
    if coil_radius and coil_radius <= shell_bore:
        raise SettingError(f"coil_radius is {coil_radius:g} m; give more than shell_bore.")
    if ultimate_strength and not (yield_strength and yield_strength <= ultimate_strength):
        raise SettingError("ultimate_strength needs a yield_strength that is no larger.")
    if safety_factor < 1:
        raise SettingError(f"safety_factor is {safety_factor:g}; give 1 or more.")
    wanted = sum(stream.outlet_temperature is not None for stream in (inner, annulus))
    if wanted == 2:
        raise SettingError("both streams have an outlet_temperature. One sets the other: give one.")
    if not (wanted or length):
        raise SettingError("give length to rate it, or a stream's outlet_temperature to size it.")

    heated = inner.inlet_temperature < annulus.inlet_temperature
    pipe = _Pipe(
        Passage("inner", inner, tube_bore, 0.0, coil_radius, heated),
        Passage("annulus", annulus, shell_bore, tube_diameter, coil_radius, not heated),
        tube_bore * math.log(tube_diameter / tube_bore) / (2 * wall_conductivity),
    )

    def solve(side: str = "", factor: float = 1.0) -> tuple[Figures, list[str]]:
        factors = [factor if side == name else 1.0 for name in _SIDES]
        sized, first = pipe.solve(None, factors) if wanted else ({}, [])
        rated, second = pipe.solve(length, factors) if length else ({}, [])
        return sized | rated, second or first

    figures, remarks = solve()
    shares = {p.name: p.stream.h_uncertainty / figures[f"{p.name}_h"] for p in pipe.passages}
    spread = sheet.uncertainties(lambda *moved: solve(*moved)[0], figures, shares)
    figures |= strength.stresses(tube_bore, tube_diameter, inner.pressure, annulus.pressure)
    if yield_strength:
        stress = figures["von_mises_stress"]
        figures |= strength.margins(stress, yield_strength, ultimate_strength, safety_factor)
    checks.warn_of(remarks)
    return sheet.dataset(
        _LAYOUT,
        figures,
        spread,
        inner_h_source=pipe.inner.law,
        annulus_h_source=pipe.annulus.law,
        strength=strength.verdict(figures, safety_factor),
    )


@dataclass(frozen=True)
class _Pipe:
    inner: Passage
    annulus: Passage
    wall: float  # resistance of a unit area of the bore

    @property
    def passages(self) -> tuple[Passage, Passage]:
        return self.inner, self.annulus

    def solve(self, length: float | None, factors: list[float]) -> tuple[Figures, list[str]]:
        """Rate this length, or with None find the length."""
        inlets = [passage.stream.inlet_temperature for passage in self.passages]
        outlets, bore = inlets, self.inner.bore
        # The properties depend on the outlet temperatures, and they on the properties.
        for _ in range(200):
            tube, remarks = self.inner.flow(outlets[0], factors[0])
            ring, more = self.annulus.flow(outlets[1], factors[1])
            u = 1 / (1 / tube["h"] + self.wall + bore / (self.annulus.around * ring["h"]))
            least, most = sorted((tube["capacity"], ring["capacity"]))
            if length:
                ua = u * math.pi * bore * length
                # ht's formula loses its digits as the ratio nears 1.
                ratio = 1.0 if least / most > 1 - 1e-8 else least / most
                effectiveness = ht.effectiveness_from_NTU(ua / least, ratio, "counterflow")
                duty = effectiveness * least * (inlets[0] - inlets[1])
            elif (target := self.inner.stream.outlet_temperature) is not None:
                duty = tube["capacity"] * (inlets[0] - target)
            else:
                duty = ring["capacity"] * (
                    (self.annulus.stream.outlet_temperature or 0) - inlets[1]
                )
            found = [inlets[0] - duty / tube["capacity"], inlets[1] + duty / ring["capacity"]]
            # Within the inlets, so that a cross is not reported as a fault of the properties.
            before, outlets = outlets, [min(max(t, min(inlets)), max(inlets)) for t in found]
            if settled := math.dist(before, outlets) < 1e-10:
                break
        lmtd = 0.0 if length else _lmtd(inlets, found)
        for passage, outlet in zip(self.passages, outlets, strict=True):
            passage.check_one_phase(outlet)
        if not settled and math.dist(before, outlets) > 1e-6:
            raise SettingError(
                "the fluid's properties change too fast for one mean temperature, as near a "
                "critical point. Give constant properties, or split the exchanger into parts."
            )

        figures = {"duty": abs(duty)}
        figures |= {f"{side}_outlet_temperature": t for side, t in zip(_SIDES, found, strict=True)}
        if length:
            figures |= {"ua": ua, "ntu": ua / least, "effectiveness": effectiveness}
        else:
            ua = abs(duty) / lmtd
            length = ua / (u * math.pi * bore)
            figures |= {"ua": ua, "ntu": ua / least, "length": length}
            figures = {f"sized_{name}": value for name, value in figures.items()} | {"lmtd": lmtd}
        for side, flow in zip(_SIDES, (tube, ring), strict=True):
            flow["pressure_loss"] = flow["gradient"] * length
            figures |= {f"{side}_{name}": flow[name] for name in _FLOW}
        return figures | {"u": u}, remarks + more


def _lmtd(inlets: list[float], outlets: list[float]) -> float:
    hot, cold = (0, 1) if inlets[0] > inlets[1] else (1, 0)
    if outlets[hot] >= inlets[hot]:
        raise SettingError(
            f"outlet_temperature must lie between the inlets, {inlets[cold]:.2f} and "
            f"{inlets[hot]:.2f} K: heat flows from the hotter stream to the colder."
        )
    ends = {cold: inlets[hot] - outlets[cold], hot: outlets[hot] - inlets[cold]}
    for side, difference in ends.items():
        if difference <= 1e-9:
            raise SettingError(
                f"temperature cross: the {_SIDES[side]} stream would leave at "
                f"{outlets[side]:.2f} K, at or past the other's inlet of {inlets[1 - side]:.2f} K. "
                "Ask for less change of temperature, or give the other stream more flow."
            )
    if math.isclose(ends[hot], ends[cold], rel_tol=1e-6):  # where the logarithm is only rounding
        return (ends[hot] + ends[cold]) / 2
    return ht.LMTD(inlets[hot], outlets[hot], inlets[cold], outlets[cold])
