"""The exchangers' job files. Their keys are the arguments of `thermopiv.exchangers`."""

from pathlib import Path
from typing import Annotated, Any

from thermopiv import exchangers
from thermopiv.errors import SettingError
from thermopiv.exchangers.convection import CORRELATIONS, H_UNIT
from thermopiv.jobs.settings import Job
from thermopiv.settings.forms import POSITIVE, Choice, File, Form, Number, Range, Whole
from thermopiv.settings.model import Settings, Table, declared_by
from thermopiv.settings.source import Source

_SHARE = Range("a share above 0 and of at most 1", 0, 1, "(]")


class Zone(Settings):
    result: Annotated[Path, File("Of `thermopiv heat`.")]
    zone: Annotated[str, Form("Its name there.")]


class _Coefficient(Table):
    def parse(self, value: Any, name: str, source: Source) -> Any:
        if isinstance(value, dict):
            return super().parse(value, name, source)
        if isinstance(value, str) and value[:1].isalpha():
            return Choice(choices=CORRELATIONS).parse(value, name, source)
        return Number(unit=H_UNIT).parse(value, name, source)

    def schema(self) -> dict[str, Any]:
        return super().schema() | {"type": ["object", "string", "number"], "x-unit": H_UNIT}


class Surface(Settings):
    h: Annotated[
        Any, _Coefficient(f"A number, a heat result's zone, or {', '.join(CORRELATIONS)}.", Zone)
    ] = "auto"

    def check(self) -> None:
        if isinstance(self.h, Zone) and self.has("h_uncertainty"):
            raise SettingError("h_uncertainty comes from the heat result. Remove it.")


class Engine(Settings):
    shaft_power: Annotated[float, Number("That it delivers.", "W", POSITIVE)]
    efficiency: Annotated[float, Number("From the fuel to the shaft.", "1", _SHARE)]
    coolant_share: Annotated[float, Number("Of the fuel's heat.", "1", _SHARE)]
    margin: Annotated[float, Number("A factor on the heat.", "1", POSITIVE)] = 1.0


class Sweep(Settings):
    first: Annotated[float, Number("Area ratio.")]
    last: Annotated[float, Number("Area ratio.")]
    points: Annotated[int, Whole("From the one to the other.", Range("2 to 10000", 2, 1e4))] = 41
    plot: Annotated[Path | None, File("A PNG file.", unset="JOB-sweep.png")] = None

    def check(self) -> None:
        if not 1 < self.first < self.last:
            raise SettingError(
                f"first and last are {self.first:g} and {self.last:g}; give 1 < first < last."
            )
        if self.plot and self.plot.suffix.lower() != ".png":
            raise SettingError(f"plot is {self.plot.name}; give a name that ends in .png.")


_Stream = declared_by(exchangers.Stream, Surface)


class _Pipe(Job):
    inner: Annotated[Any, Table("The stream in the tube.", _Stream)]
    annulus: Annotated[Any, Table("The stream around it.", _Stream)]


class _Duct(Job):
    heat: Annotated[float | None, Number("To give off; or else an [engine] table.", "W")] = None
    engine: Annotated[Engine | None, Table("The source of the heat.", Engine)] = None
    core: Annotated[Any, Table("The finned core.", declared_by(exchangers.Core, Surface))] = None
    sweep: Annotated[Sweep | None, Table("Area ratios to try.", Sweep)] = None

    def check(self) -> None:
        if self.has("heat") == self.has("engine"):
            raise SettingError("give exactly one of heat and an [engine] table.")


DoublePipe = declared_by(exchangers.double_pipe, _Pipe)
Radiator = declared_by(exchangers.ducted_radiator, _Duct)
