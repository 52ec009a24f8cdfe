"""The settings of a fringes job: the interferometry's, and those of its two comparisons."""

import re
from pathlib import Path
from typing import Annotated, Any

from thermopiv.errors import SettingError
from thermopiv.interferometry.settings import AIR, FACING_EMISSIVITY, FringeSettings
from thermopiv.jobs.settings import Inputs, StoredJob
from thermopiv.settings.forms import SHARE, Choice, File, Number, Range, Several
from thermopiv.settings.source import Source

_POWER = ("power",)
_BALANCE = ("channel_gap", "plate_size", "emissivity", "facing_temperature")


class _Bounded(Number):
    """Its range catches millimetres or Celsius without a unit."""

    def parse(self, value: Any, name: str, source: Source) -> float:
        if (number := self.number(value, name, source)) not in self.within:
            span = f"above {self.within.low:g} and at most {self.within.high:g} {self.unit}"
            raise SettingError(
                f"{source.label(name)} is {value!r}. It must be {span}. Without a unit, a number "
                f"is in {self.unit}."
            )
        return number


def _up_to(metres: float) -> Range:
    return Range("", 0, metres, "(]")


class Settings(StoredJob, FringeSettings):
    """INPUT is a folder, a glob, files or a zarr stack, all of one steady state. A picture of the
    detected fringes is written beside the result.
    """

    inputs: Inputs
    carrier_reference: Annotated[
        Path | None, File("Image of the carrier fringes, unheated: the Fourier route.")
    ] = None
    channel_gap: Annotated[
        float | None, _Bounded('From the heated wall to the facing one: "10 mm".', "m", _up_to(1))
    ] = None
    channel_height: Annotated[
        float | None,
        _Bounded("Adds Bar-Cohen and Rohsenow's law.", "m", _up_to(10), needs=("channel_gap",)),
    ] = None
    power: Annotated[
        float | None,
        Number('Into the whole heater: "10.3 W". Adds the energy balance.', "W", needs=_BALANCE),
    ] = None
    plate_size: Annotated[
        tuple[float, float] | None,
        Several(
            'Of a heated face: "229 mm,127 mm".',
            _Bounded("", "m", _up_to(10)),
            needs=_POWER,
            metavar="WIDTH,HEIGHT",
        ),
    ] = None
    heated_sides: Annotated[
        int, Choice("2 for a plate between two like channels.", (1, 2), needs=_POWER)
    ] = 1
    emissivity: Annotated[float | None, Number("Of the plate.", "1", SHARE, needs=_POWER)] = None
    facing_temperature: Annotated[
        tuple[float, ...] | None,
        Several(
            "Of the facing wall: one value, or 3 x 3, row by row.",
            _Bounded("", "K", AIR),
            (1, 9),
            needs=_POWER,
            metavar="T[,T...]",
        ),
    ] = None
    facing_emissivity: Annotated[float, Number("Of that wall.", "1", SHARE, needs=_POWER)] = (
        FACING_EMISSIVITY
    )
    ambient_temperature: Annotated[
        float | None,
        _Bounded("Seen through the openings.", "K", AIR, unset="the fluid's", needs=_POWER),
    ] = None

    def optics(self) -> FringeSettings:
        return FringeSettings.within(self.replace(length=self.length or self.channel_gap))

    def recorded(self) -> dict[str, Any]:
        """Results have it by the name of its flag."""
        values = super().recorded()
        return values if values.pop("ray_bending") else values | {"no_ray_bending": True}

    def decisive(self) -> dict[str, Any]:
        return {"no_ray_bending": None} | super().decisive()

    def reword(self, message: str) -> str:
        """A message about Python's keywords, in the names that this job's user types."""
        message = re.sub(r"\bwall='(\w+)'", r"`wall` as \1", message)
        message = re.sub(r"^wall (?=is )", "`wall` ", message)
        names = "|".join(name for name in self.forms() if "_" in name)
        return re.sub(rf"`(wall)`|\b({names})\b", lambda m: self.label(m[1] or m[2]), message)
