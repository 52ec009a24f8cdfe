"""One CSV table, with a row for each point and the units in its header."""

import numpy as np

from thermopiv.results.exports.selection import Selection
from thermopiv.results.exports.sheets import Sheet, write_rows
from thermopiv.results.exports.target import Target


def write(chosen: Selection, target: Target) -> None:
    sheet = Sheet.of(chosen)
    axes = [dim for dim in sheet.dims if dim not in ("y", "x")]
    axes += ["time"] if sheet.timed else []
    axes += [dim for dim in "xy" if dim in sheet.dims]
    names = list(dict.fromkeys(axes + sheet.names))
    # A comment line would trip plain readers, so these are columns.
    notes = {key: chosen.attrs[key] for key in ("y_direction", "format_version")}
    with target.file().open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(map(_cell, [*map(chosen.heading, names), *notes])) + "\n")
        for fields in sheet.maps(names):
            columns = [c if c.dtype.kind in "buif" else _cells(c) for c in fields.values()]
            columns += [np.broadcast_to(note, columns[0].shape) for note in notes.values()]
            write_rows(file, columns, ",")


def _cells(texts: np.ndarray) -> np.ndarray:
    return np.array([_cell(str(text)) for text in texts.ravel()], object).reshape(texts.shape)


def _cell(text: str) -> str:
    if text.lstrip(" ").startswith(tuple("=+-@\t\r")):  # a spreadsheet would run it as a formula
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text
