"""The cells of a text table: numbers in any notation, and headers that carry a unit."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from thermopiv.settings.units import SHORT_UNITS, SPELLINGS, unit_name

BLANK = {"", "-", "--", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"}
SHEET_ERROR = re.compile(r"#(?:[^\W\d_]+(?:/0)?[!?]|N/A|NV|#{2,})")

_SPACES = "'\u2019 \xa0\u202f\u2009"  # between thousands
_DIGITS = rf"[-+\u2212]?(?:\d{{1,3}}(?:[{_SPACES}]\d{{3}})+(?:[.,]\d+)?|[.,]?\d[\d.,]{{0,60}})"
_CELL = re.compile(rf"({_DIGITS}(?<!,)(?:[eE][-+]?\d+)?)\s*([^\d\s.,:+-].{{0,15}})?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}


class Column(NamedTuple):
    header: str  # as the file has it
    name: str  # in lower case, with underscores, and without the unit
    unit: str | None


def parse_header(header: str) -> Column:
    """Takes the unit from "T [°C]", "T (K)", "T / K", "T in K", "T °C" and "T_C"."""
    name, unit = header.lstrip("# "), None
    if match := re.fullmatch(r"(.*?)\s*[\[(]\s*(.+?)\s*[\])]", name[:200]):
        name, unit = match.groups()
    else:
        for gap in re.finditer(r"\s+in\s+|\s*[/,]\s*|[\s_]+|(?=[°%])", name[:200]):
            if gap.start() and is_unit(rest := name[gap.end() :]) and rest not in ("1", "-"):
                name, unit = name[: gap.start()], rest
                break
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())
    return Column(header, "_".join(words), unit)


def is_unit(text: str) -> bool:
    bracketed = text[:1] in ("[", "(") and text[-1] in "])"
    return bracketed or text.lower() in SHORT_UNITS or unit_name(text) in SPELLINGS.values()


def is_number(cell: str) -> bool:
    match = _CELL.fullmatch(cell)
    return match is not None and (match[2] is None or is_unit(match[2]))


def split_cell(cell: str) -> tuple[str, str | None]:
    """The number's text, and the unit that follows it."""
    if not (match := _CELL.fullmatch(cell)) or not is_number(cell):
        what = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        raise ValueError(f"{what}. Correct it, or remove the row")
    return match[1], match[2]


def decimal_marks(cells: Iterable[str]) -> str:
    """The marks that some cell shows to be decimal, as "20,5" does and "1,234" does not."""
    found = set()
    for cell in cells:
        if ("." in cell or "," in cell) and (match := _CELL.fullmatch(cell)):
            mark = max(".,", key=match[1].rfind)
            if match[1].count(mark) == 1 and not _GROUPED[mark].fullmatch(match[1]):
                found.add(mark)
    return "".join(sorted(found))


def parse_number(text: str, marks: str) -> float:
    """`marks` are those known to be decimal in this file."""
    if split_cell(text)[1]:
        raise ValueError(f"{text!r} is not a plain number. Remove its unit")
    plain = re.sub(f"[{_SPACES}]", "", text).replace("\u2212", "-")
    mark = max(".,", key=plain.rfind)
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(plain):
        if plain.count(mark) > 1:
            plain = plain.replace(mark, "")
        elif mark not in marks:
            raise ValueError(
                f"{text!r} may be {plain.replace(mark, '')} or {plain.replace(mark, '.')}. "
                "Write it without a thousands separator, or with one more decimal"
            )
    elif other in plain and _GROUPED[other].fullmatch(plain.rpartition(mark)[0]):
        plain = plain.replace(other, "")
    try:
        if math.isfinite(value := float(plain.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a finite number. Correct it, or remove the row")
