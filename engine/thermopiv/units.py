"""Quantities as people type them, such as "350 us" or "22.4 degC", turned into SI numbers."""

import math
import re
from functools import cache
from typing import Any

from thermopiv.errors import SettingError
from thermopiv.table_cells import decimal_marks, unit_name

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+,\d+|\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL
)
_PIXEL = r"(?:px|pix|pixels?)"
_PER = r"(?:\s*/\s*|\s+per\s+)"
_EXAMPLES = {"s": '"350 us"', "m": '"60 mm"', "K": '"22.4 degC" or "295.5 K"'}


def to_si(value: str | float, unit: str, name: str) -> float:
    """`value` as a number of `unit`, an SI unit. A bare number is taken to be in it already.

    `name` is the setting that an error names.
    """
    example = _EXAMPLES.get(unit, f'"1.5 {unit}"')
    try:
        return _convert(*_split(value), unit)
    except ValueError as error:
        raise SettingError(f"{name} is {value!r}: {error}. Write it like {example}.") from None


def pixel_size(value: str | float, name: str) -> float:
    """Metres a pixel, from "0.05 mm", "0.05 mm/px", "20 px/mm" or a bare number of metres."""
    try:
        number, unit = _split(value)
        if number <= 0:
            raise ValueError("it must be above zero")
        # Pixels never reach pint, to which "px" is a length of 1/96 inch.
        if inverse := re.fullmatch(_PIXEL + _PER + "(.+)", unit):
            return _convert(1 / number, inverse[1], "m")
        return _convert(number, re.sub(_PER + _PIXEL + "$", "", unit), "m")
    except ValueError as error:
        raise SettingError(
            f'{name} is {value!r}: {error}. Write it like "0.05 mm/px" or "20 px/mm".'
        ) from None


def _split(value: str | float) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(str(value).replace("\N{MINUS SIGN}", "-"))
    if not match or not math.isfinite(number := float(match[1].replace(",", "."))):
        raise ValueError("it does not start with a finite number")
    if match[2].startswith((",", ".")):
        raise ValueError("a number has one decimal mark, and no thousands separator")
    if "," in match[1] and not decimal_marks([match[1]]):
        raise ValueError("its comma may mark decimals or thousands, so use a point or neither")
    return number, match[2]


def _convert(number: float, unit: str, target: str) -> float:
    if target == "K" and len(unit) > unit.isascii():  # a lone C or F is a coulomb or a farad
        unit = unit_name(unit)
    if unit in ("", target):
        return number
    if re.search(rf"\b{_PIXEL}\b", unit):
        raise ValueError(f"{unit} does not convert to {target}")
    registry = _registry()
    try:
        quantity = registry.Quantity(number, registry.parse_units(unit))
    except Exception:  # pint's parser lets tokenizer, type and assertion errors through
        raise ValueError(f"{unit!r} is not a known unit") from None
    if not quantity.is_compatible_with(target):
        raise ValueError(f"{quantity.units} does not convert to {target}")
    # Rounded, so that "350 us" and "0.35 ms" are one and the same setting.
    return float(f"{quantity.to(target).magnitude:.14g}")


@cache
def _registry() -> Any:
    import pint  # slow to load, and bare numbers do not need it

    return pint.UnitRegistry()
