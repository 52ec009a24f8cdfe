"""Text tables and matrices as spreadsheets, loggers and people write them.

    table = read_table(path)
    kelvin = table.numbers(table.require("temperature", "t"), "K")

Whatever a file marks is followed. What it leaves open is a message, never a guess.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thermopiv.errors import InputError, warn
from thermopiv.settings.units import linear, unit_name
from thermopiv.tables.cells import (
    BLANK,
    SHEET_ERROR,
    Column,
    decimal_marks,
    is_number,
    is_unit,
    parse_header,
    parse_number,
    split_cell,
)
from thermopiv.tables.rows import SAMPLE, Row, split_rows
from thermopiv.text_files import File, read_text

_SUMMARY = re.compile(r"(?:(?:grand )?total|sum|summe|average|mittelwert):?", re.IGNORECASE)


class Matrix(NamedTuple):
    values: np.ndarray  # (row, column), NaN where a cell is empty
    title: str  # the text above the numbers


@dataclass(frozen=True)
class Table:
    path: str
    columns: list[Column]  # with empty names if the file has no header
    rows: list[Row]
    delimiter: str
    code_page: bool  # the file is not Unicode, so letters beyond ASCII are uncertain

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def has_header(self) -> bool:
        return any(column.header for column in self.columns)

    def find(self, *names: str) -> int | None:
        """The column with one of these names, whatever its case, punctuation and unit."""
        keys = {parse_header(name).name for name in names} - {""}
        found = [index for index, column in enumerate(self.columns) if column.name in keys]
        if len(found) > 1:
            first, second = (self.columns[index].header for index in found[:2])
            raise InputError(
                f"{self.path} has both {first!r} and {second!r}. Remove or rename one of them."
            )
        return found[0] if found else None

    def require(self, *names: str) -> int:
        if (index := self.find(*names)) is None:
            has = ", ".join(repr(column.header) for column in self.columns[:12])
            raise InputError(
                f"{self.path} has no column {names[0]!r}"
                + (f", only {has}. Rename one." if self.has_header else ". Add a header row.")
            )
        return index

    def texts(self, index: int) -> list[str]:
        cells = [row.cells[index] for row in self.rows]
        if self.code_page and (odd := next((cell for cell in cells if not cell.isascii()), "")):
            warn(
                f"{self.path} does not say its code page, and {odd!r} was read as Windows-1252. "
                "If that is wrong, save the file as UTF-8."
            )
        return cells

    def numbers(
        self, index: int, unit: str | None = None, *, assume: str | None = None, gaps: bool = False
    ) -> np.ndarray:
        """A column in the SI `unit` ("1" for a fraction), or as it stands without one.

        A column that names no unit is in `assume`, and is refused without that. With `gaps`, an
        empty cell is NaN.
        """
        column = self.columns[index]
        label = repr(column.header) if column.header else index + 1
        # Nobody writes a temperature or a fraction with a thousands separator.
        point = "." if self.delimiter == "," else ""
        marks = self._marks or (".," if unit in ("K", "1") else point)
        scales: dict[str | None, tuple[float, float]] = {}
        values = np.full(len(self), np.nan)
        for place, (line, cells) in enumerate(self.rows):
            if gaps and cells[index].lower() in BLANK:
                continue
            try:
                digits, own = split_cell(cells[index])
                if own not in scales:
                    scales[own] = _scale(own or column.unit or assume, unit, column)
                values[place] = parse_number(digits, marks) * scales[own][0] + scales[own][1]
            except ValueError as error:
                raise InputError(f"{self.path}, line {line}, column {label}: {error}.") from None
        return values

    @cached_property
    def _marks(self) -> str:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


def read_table(path: File) -> Table:
    """Columns under an optional header. Titles, comments and empty rows are passed over."""
    text, code_page = read_text(path)
    rows, delimiter = split_rows(path, text)
    sample = [row.cells for row in rows[-SAMPLE:] if any(map(is_number, row.cells))]
    if not sample:
        raise InputError(f"{path} holds no numbers. Give a table with one row for each entry.")
    tally = Counter(i for cells in sample for i, cell in enumerate(cells) if is_number(cell))
    numeric = [i for i, count in tally.items() if 2 * count > len(sample)] or list(tally)

    def found(row: Row) -> int:
        return sum(i < len(row.cells) and is_number(row.cells[i]) for i in numeric)

    start = next((n for n, row in enumerate(rows) if 2 * found(row) > len(numeric)), 0)
    named = [n for n in range(start) if not found(rows[n]) and len(rows[n].cells) > max(numeric)]
    header = rows[named[-1]].cells if named else []
    body = rows[named[-1] + 1 if named else 0 :]
    if not named:
        body = [row for n, row in enumerate(rows) if n >= start or found(row)]
    body = [row for row in body if row.cells != header and not _is_comment(row, found(row))]
    if len(named) > 1 and all(not cell or is_unit(cell) for cell in header):
        names = rows[named[-2]].cells
        if len(names) >= len(header) and sum(map(bool, names)) >= len(numeric):
            units = [cell.strip("[]() ") for cell in header] + [""] * len(names)
            header = [
                f"{name} [{unit}]" if unit and not parse_header(name).unit else name
                for name, unit in zip(names, units, strict=False)
            ]
    if body and _SUMMARY.fullmatch(body[-1].cells[0]):
        raise InputError(
            f"{path}, line {body[-1].line} looks like a summary of the rows above it. "
            "Remove it, or give it another name."
        )

    if not body:
        raise InputError(f"{path} holds only comments. Take the # off its rows of data.")
    width = len(header) or Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for line, cells in body:
        if len(cells) > width:
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells, and the table {width} columns. "
                "With decimal commas, separate the cells by semicolons."
            )
        cells += [""] * (width - len(cells))
    header = header or [""] * width
    used = [i for i in range(width) if header[i] or any(row.cells[i] for row in body)]
    body = [Row(line, [cells[i] for i in used]) for line, cells in body]
    return Table(str(path), [parse_header(header[i]) for i in used], body, delimiter, code_page)


def parse_matrix(path: File, text: str, before: int = 0) -> Matrix:
    """An image as rows of numbers. Titles, and row and column numbers, are passed over.

    `before` counts the file's lines above `text`.
    """
    rows, _ = split_rows(path, text, trim=False, before=before)
    counts = [sum(map(is_number, row.cells)) for row in rows[:SAMPLE]]
    counts = [n * (not _is_comment(row, n)) for n, row in zip(counts, rows, strict=False)]
    if max(counts, default=0) < 2:
        raise InputError(f"{path} holds no matrix of numbers. Export one cell for each pixel.")
    width = len(rows[counts.index(max(counts))].cells)

    def is_data(cells: list[str]) -> bool:
        if len(cells) == width and 2 * sum(map(is_number, cells)) > width:
            return True  # even with a typing error, which must not pass for a title
        rest = cells[1:] if any(map(is_number, cells[2:])) else cells  # may follow a row label
        filled = [cell for cell in rest if cell]
        enough = len(filled) > 1 or len(cells) == width
        return bool(filled) and enough and all(is_number(c) or c.lower() in BLANK for c in filled)

    start = next((n for n, row in enumerate(rows) if is_data(row.cells)), 0)
    title = "\n".join(" ".join(row.cells).strip() for row in rows[:start])
    body = [row for row in rows[start:] if not _is_comment(row, len(row.cells) == width)]
    if (ragged := next((row for row in body if len(row.cells) != width), None)) is not None:
        raise InputError(
            f"{path}, line {ragged.line} has {len(ragged.cells)} cells, and other rows {width}. "
            "The file is cut short or holds more than one matrix: export it again."
        )
    first = 0 if any(is_number(row.cells[0]) for row in body) else 1
    last = width if any(row.cells[-1] for row in body) else width - 1
    values = np.array([_matrix_row(path, row.line, row.cells[first:last]) for row in body])
    if np.isnan(values[0, 0]) and _is_axis(values[0, 1:]) and _is_axis(values[1:, 0]):
        return Matrix(values[1:, 1:], title)
    if len(values) > 2 and _counts_up(values[0, 1:]) and np.any(np.diff(values[1, 1:]) != 1):
        values = values[1:]
    if values.shape[1] > 2 and _counts_up(values[:, 0]) and np.any(np.diff(values[:, 1]) != 1):
        values = values[:, 1:]
    return Matrix(values, title)


def _matrix_row(path: File, line: int, cells: list[str]) -> np.ndarray:
    try:
        values = np.array([cell.replace(",", ".") for cell in cells], float)
        if not np.isinf(values).any():
            return values
    except ValueError:
        pass
    try:
        return np.array([np.nan if c.lower() in BLANK else parse_number(c, ".,") for c in cells])
    except ValueError as error:
        raise InputError(f"{path}, line {line}: {error}.") from None


def _is_axis(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) > 1 and steps[0] and np.allclose(steps, steps[0], rtol=0.05))


def _counts_up(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1, 2) and bool((np.diff(values) == 1).all())


def _is_comment(row: Row, numbers: int) -> bool:
    first = row.cells[0]
    if numbers and re.fullmatch(r"#\d{1,3}", first):  # perhaps a probe's name
        return False
    return first.startswith("#") and not (numbers and SHEET_ERROR.fullmatch(first))


def _scale(given: str | None, unit: str | None, column: Column) -> tuple[float, float]:
    """The factor and offset that turn `given` into `unit`."""
    if unit is None:
        return 1.0, 0.0
    if given is None:
        example = {"K": "degC", "1": "%"}.get(unit, unit)
        raise ValueError(
            f"it has no unit. Put one in the header, like '{column.header or 'name'} [{example}]'"
        )
    try:
        return linear(given, unit_name(unit))
    except ValueError:
        raise ValueError(f"its unit {given!r} does not convert to {unit}. Correct it") from None
