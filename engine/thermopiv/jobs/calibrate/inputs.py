"""The tables that `calibrate` reads: black-body points, lists of recordings, slit responses."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from thermopiv.errors import InputError
from thermopiv.tables import Table, read_table
from thermopiv.tables.cells import is_number, parse_header
from thermopiv.thermography.conditions import SEEN

_RECORDINGS = ("recording", "path", "file", "files", "folder", "stack", "input", "inputs")
_TEMPERATURE = {"t", "tbb", "temp", "temperature", "temperatur", "température", "temperatura"}
_COUNTS = {"counts", "count", "signal", "dl", "dn", "adu", "level", "levels", "raw"}
_PIXELS = ("px", "pixel", "pixels")


class Points(NamedTuple):
    kelvin: np.ndarray
    counts: np.ndarray | None  # for the whole sensor
    recordings: tuple[str, ...] = ()  # or else one for each temperature


class Slits(NamedTuple):
    width: np.ndarray
    response: np.ndarray
    unit: str  # "px" or "m"


def read_points(path: Path, column: str | None, unit: str | None) -> Points:
    table = read_table(path)
    named = _containing(table, _TEMPERATURE) or [
        index for index, c in enumerate(table.columns) if c.name in ("black_body", "blackbody")
    ]
    if len(named) > 1:  # a housing's or the room's may be logged beside it
        named = [table.require("temperature", "t", "black_body_temperature", "t_bb")]
    if not named and table.has_header and not table.columns[0].unit:
        table.require("temperature")
    first = named[0] if named else 0
    if not table.has_header and not unit and table.rows[0].cells[0][-1:].isdigit():
        raise InputError(
            f"{path} has no header, so its temperatures have no unit. If they are the first "
            "column, give --unit degC or --unit K. Or add a row like 'temperature [degC],counts'."
        )
    kelvin = table.numbers(first, "K", assume=unit)
    if kelvin.min() < SEEN.low:
        raise InputError(
            f"{path} has a black body at {kelvin.min():g} K, which looks like Celsius given as "
            "kelvin. Head the column 'temperature [degC]'."
        )
    if (listed := table.find(*_RECORDINGS)) is not None and column is None:
        names = [name.replace("\\", "/") for name in table.texts(listed)]
        if "" in names:
            raise InputError(f"{path} has a temperature with no recording. Name one in each row.")
        return Points(kelvin, None, tuple(str(path.parent / name) for name in names))
    return Points(kelvin, table.numbers(_counts_column(table, first, column)))


def read_slits(path: Path, scale: float | None) -> Slits:
    table = read_table(path)
    width = table.require("width", "slit_width", "slit", "w")
    response = table.numbers(table.require("response", "srf", "contrast"), "1", assume="1")
    if (table.columns[width].unit or "").lower() in _PIXELS:
        return Slits(table.numbers(width), response, "px")
    metres = table.numbers(width, "m")
    return Slits(metres / scale, response, "px") if scale else Slits(metres, response, "m")


def _containing(table: Table, words: set[str]) -> list[int]:
    return [i for i, column in enumerate(table.columns) if words & set(column.name.split("_"))]


def _counts_column(table: Table, temperature: int, wanted: str | None) -> int:
    others = [
        index
        for index in range(len(table.columns))
        if index != temperature and any(is_number(row.cells[index]) for row in table.rows)
    ]
    if wanted is None:
        found = [i for i in _containing(table, _COUNTS) if i in others] or others
    else:
        name = parse_header(wanted).name
        found = [i for i in others if name in (table.columns[i].name, str(i + 1))]
    if len(found) == 1:
        return found[0]
    if not others:
        raise InputError(f"{table.path} has no column of counts, or of recordings. Add one.")
    listed = ", ".join(f"{i + 1} ({table.columns[i].header})".removesuffix(" ()") for i in others)
    fault = "several columns that may be the counts" if wanted is None else f"no {wanted!r}"
    raise InputError(f"{table.path} has {fault}. Give --column a name or number from: {listed}.")
