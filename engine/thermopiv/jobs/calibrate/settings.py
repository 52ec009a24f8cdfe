"""The settings of a calibration."""

from pathlib import Path
from typing import Annotated, Any

from thermopiv.errors import SettingError
from thermopiv.jobs.settings import Backend, Inputs, StoredJob
from thermopiv.settings import model
from thermopiv.settings.forms import SHARE, File, Form, Number, PixelSize, Range, Switch
from thermopiv.thermography.conditions import ROOM, SEEN


class BlackBody(model.Settings):
    temperature: Annotated[float, Number("Of the source.", "K", SEEN)]
    inputs: Inputs


class Settings(StoredJob):
    """TABLE has the columns "temperature [degC]" and "counts", for the whole sensor. With a column
    "recording" in place of the counts, or with black bodies, every pixel gets its own constants.
    """

    table: Annotated[
        Path | None, File("Of temperatures, and counts or recordings.", argument=True)
    ] = None
    black_body: Annotated[
        tuple[BlackBody, ...],
        model.Tables(
            'A temperature and its recording: "30 degC" bb30/. Give one for each temperature.',
            BlackBody,
            flag=True,
            repeated="black_body",
            metavar="T INPUT",
        ),
    ] = ()
    column: Annotated[
        str | None,
        Form("The table's column of counts, by name or number.", convert=lambda v, _: str(v)),
    ] = None
    unit: Annotated[str | None, Form("Of the table's temperatures, if it names none.")] = None
    planck_b: Annotated[
        float | None, Number("Hold B.", "K", Range("100 to 30000 K", 100, 30000), unset="fitted")
    ] = None
    planck_f: Annotated[
        float | None, Number("Hold F at this.", "1", Range("a value near 1", -50, 5), unset="1")
    ] = None
    fit_f: Annotated[bool, Switch("Fit F too. It needs a wide range of temperatures.")] = False
    emissivity: Annotated[float, Number("Of the source.", "1", SHARE)] = 1.0
    reflected_temperature: Annotated[
        float, Number("Of the surroundings that the source reflects.", "K", SEEN)
    ] = ROOM
    slit: Annotated[
        Path | None,
        File("A table of width and response, for the line spread and MTF.", metavar="SLITS.csv"),
    ] = None
    scale: Annotated[float | None, PixelSize('Size of a pixel at the slits: "0.8 mm/px".')] = None
    backend: Backend = "auto"

    @property
    def held(self) -> tuple[float | None, float | None]:
        """B and F, or None for one that is fitted."""
        if self.fit_f:
            return self.planck_b, None
        return self.planck_b, 1.0 if self.planck_f is None else self.planck_f

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"planck_f": self.held[1]}

    def decisive(self) -> dict[str, Any]:
        """The numbers that were read from the tables stand for how to read them."""
        indirect = ("column", "unit", "scale", "fit_f")
        return {name: v for name, v in super().decisive().items() if name not in indirect}

    def check(self) -> None:
        super().check()
        bodies = self.label("black_body")
        if self.table and self.black_body:
            raise SettingError(f"Give a table or {bodies} recordings, not both.")
        if not (self.table or self.black_body or self.slit):
            raise SettingError(
                f"Give a black-body table, {bodies} recordings, or {self.label('slit')}."
            )
