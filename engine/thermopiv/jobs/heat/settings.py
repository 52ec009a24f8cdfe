"""The settings of a heat job: the balance's, and those of the files, zones and profiles."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from thermopiv.errors import SettingError
from thermopiv.jobs.settings import Backend, Inputs, InvertMask, StoredJob, TemperatureUnit
from thermopiv.settings.forms import (
    NOT_NEGATIVE,
    Choice,
    File,
    Form,
    Number,
    Several,
    Switch,
    or_map,
)
from thermopiv.thermography.settings import HeatSettings, PixelSizes

_ONE_OF = (("fluid_temperature", "cold_run"), ("pixel_size", "markers"))
_PLATE = ("velocity", "leading_edge")
_CLASHES = (
    ("origin", "markers", "the markers set the axes"),
    ("y_up", "markers", "the markers set the axes"),
    ("inverse", "heat_capacity", "the inverse fit is of a steady state"),
    ("fluid_temperature", "cold_run", "they give the same thing"),
    ("cold_run", "mass_flow", "the bulk balance starts from one inlet temperature"),
)


def _frames(value: Any, label: str) -> tuple[int, int | None]:
    match = re.fullmatch(r"\s*(\d*)\s*:\s*(\d*)\s*", str(value))
    if not match or (match[2] and int(match[2]) <= int(match[1] or 0)):
        raise SettingError(f'{label} is {value!r}. Write it like "100:130", ":30" or "100:".')
    return int(match[1] or 0), int(match[2]) if match[2] else None


class Settings(StoredJob, HeatSettings):
    """INPUT is a result of `thermopiv temperature`, or temperature matrices in CSV. The frames are
    averaged, unless there is a heat capacity.
    """

    uses_of_velocity: ClassVar[tuple[str, ...]] = ("leading_edge", "stanton")

    inputs: Inputs
    pixel_size: Annotated[
        Any,
        PixelSizes('On the wall: "0.8 mm/px", or along x, along y. With markers, of the new grid.'),
    ] = None
    heat_flux: Annotated[Any, or_map(HeatSettings.forms()["heat_flux"])]
    emissivity: Annotated[Any, or_map(HeatSettings.forms()["emissivity"])]
    cold_run: Annotated[
        Path | None, File("Temperatures with the heater off, as the fluid's temperature.")
    ] = None
    no_flow: Annotated[
        Path | None, File("Temperatures in still fluid, to correct an uneven heater.")
    ] = None
    mask: Annotated[Path | None, File("Image that is non-zero where nothing is heated.")] = None
    invert_mask: InvertMask = False
    duct_position: Annotated[
        Path | None, File("Map of the metres along a duct that is not straight.")
    ] = None
    markers: Annotated[
        Path | None, File("Table of column, row, x and y, by which the view is rectified.")
    ] = None
    origin: Annotated[
        tuple[float, float] | None,
        Several(
            "Without markers: the pixel at which x and y are zero.",
            Number(unit="px"),
            metavar="COLUMN,ROW",
        ),
    ] = None
    y_up: Annotated[bool, Switch("Without markers: let y point up the image.")] = False
    frames: Annotated[
        tuple[int, int | None] | None,
        Form('Use only these: "100:130" is 30, from 0.', metavar="START:STOP", convert=_frames),
    ] = None
    unit: TemperatureUnit = None
    zones: Annotated[
        Path | None, File("Table of polygons to average over: zone, x and y of each corner.")
    ] = None
    profile_band: Annotated[
        tuple[float, float] | None,
        Several(
            'Across the flow: "40 mm,60 mm".',
            Number(unit="m"),
            unset="the middle fifth",
            metavar="FROM,TO",
        ),
    ] = None
    leading_edge: Annotated[
        float | None, Number("Its x, or y, for the flat-plate law and the inverse fit.", "m")
    ] = None
    velocity: Annotated[
        float | None,
        replace(
            HeatSettings.forms()["velocity"], help="Of the stream, for the flat-plate law or St."
        ),
    ] = None
    unheated_length: Annotated[
        float,
        Number("From the leading edge to the heater.", "m", NOT_NEGATIVE, needs=_PLATE),
    ] = 0.0
    regime: Annotated[
        str, Choice("Of the flat-plate law.", ("laminar", "turbulent"), needs=_PLATE)
    ] = "laminar"
    inverse: Annotated[
        str | None,
        Choice(
            "Fit h = a x^b, or that law, to the temperatures.",
            ("power", "flat-plate"),
            needs=("leading_edge",),
        ),
    ] = None
    backend: Backend = "auto"

    def balance(self, pixel_size: Any) -> HeatSettings:
        """Those of the balance, which has None for a map."""
        maps = dict.fromkeys(self.files().keys() & HeatSettings.model_fields.keys())
        return HeatSettings.within(self.replace(pixel_size=pixel_size, **maps))

    @property
    def plate_velocity(self) -> float | None:
        """If the flat-plate law is asked for."""
        return None if self.leading_edge is None else self.velocity

    def check(self) -> None:
        for name, other in _ONE_OF:
            if not (self.has(name) or self.has(other)):
                raise SettingError(
                    f"{self.label(name)} is missing. Add it, or give {self.label(other)}."
                )
        super().check()
        if self.inverse == "flat-plate" and not self.velocity:
            raise SettingError(f"{self.label('inverse')} needs {self.label('velocity')}. Add it.")
        if self.markers and isinstance(self.pixel_size, tuple):
            raise SettingError(
                f"Give {self.label('pixel_size')} one value: the markers already tell the pixels' "
                "shape, and the new grid is square."
            )
        for name, other, why in _CLASHES:
            if self.has(name) and self.has(other):
                raise SettingError(f"Leave out {self.label(name)} or {self.label(other)}: {why}.")
