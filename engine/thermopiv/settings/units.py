"""The one unit parser: quantities as people type them, such as "350 us", as SI numbers."""

import math
import re
from functools import cache
from typing import Any

from thermopiv.errors import SettingError

SHORT_UNITS = {"m", "cm", "mm", "um", "µm", "μm", "ms", "us", "min"}
SHORT_UNITS |= {"px", "pixel", "pixels", "counts"}
# Before a C or an F: the sign, its look-alikes, and what other code pages make of it.
_DEGREE = r"(?:deg(?:rees?)?\.?|grad|[^\x00-\x7f]{1,2}|o|\?)?[ _]?"
SPELLINGS = {
    _DEGREE + "(?:c|celsius)|\u2103": "degC",
    _DEGREE + "(?:f|fahrenheit)|\u2109": "degF",
    _DEGREE + "(?:k|kelvins?)": "K",
    r"% ?(?:r\.?[hf]\.?)?|percent|pct": "percent",
    "1|-|fraction": "dimensionless",
    "s|secs?|seconds?": "s",
}
_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+,\d+|\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PIXEL = r"\b(?:px|pix|pixels?)\b"
_OWN_PIXEL = "sensor_pixel"  # pint's own pixel is a length, of 1/96 inch
_PER = r"(?:\s*/\s*|\s+per\s+)"
_A_COUNT = rf"(?i){_PER}(?:counts?|dn|dl|lsb)$"
_EXAMPLES = {"s": '"350 us"', "m": '"60 mm"', "K": '"22.4 degC" or "295.5 K"', "1": "1.5"}


def to_si(value: str | float, unit: str, name: str) -> float:
    """`value` as a number of `unit`: SI, pixels or "1". A bare number is in it already.

    `name` is the setting that an error names.
    """
    try:
        return _convert(*split(value), unit)
    except ValueError as error:
        example = _EXAMPLES.get(unit, f'"1.5 {unit}"')
        raise SettingError(f"{name} is {value!r}: {error}. Write it like {example}.") from None


def difference(value: str | float, unit: str, name: str) -> float:
    """As `to_si`, but 0.3 degC is 0.3 K and not 273.45 K."""
    number = to_si(value, unit, name)
    zero = _convert(0.0, split(value)[1], unit)
    return round(number - zero, 12) if zero else number


def linear(given: str, unit: str) -> tuple[float, float]:
    """The factor and offset that turn numbers of `given` into `unit`, or a ValueError.

    `given` may count steps, as in "0.04 K".
    """
    step, name = 1.0, given
    if (match := _QUANTITY.fullmatch(given)) and re.match(r"[^/*]", match[2]):  # not "1" or "1/s"
        step, name = split(given)
    if step <= 0:
        raise ValueError("a step is above zero")
    zero, thousand = (_convert(n, unit_name(re.sub(_A_COUNT, "", name)), unit) for n in (0.0, 1e3))
    return float(f"{step * (thousand - zero) / 1000:.13g}"), zero


def pixel_size(value: str | float, name: str) -> float:
    """Metres a pixel, from "0.05 mm", "0.05 mm/px", "20 px/mm" or a bare number of metres."""
    try:
        number, unit = split(value)
        if number <= 0:
            raise ValueError("it must be above zero")
        if inverse := re.fullmatch(_PIXEL + _PER + "(.+)", unit):
            return _convert(1 / number, inverse[1], "m")
        return _convert(number, re.sub(_PER + _PIXEL + "$", "", unit), "m")
    except ValueError as error:
        raise SettingError(
            f'{name} is {value!r}: {error}. Write it like "0.05 mm/px" or "20 px/mm".'
        ) from None


def in_result_unit(value: str | float, unit: str, si: str, name: str) -> float:
    """In a result's own `unit`. A bare number is in `si`, so it suits only a result in that."""
    if unit == si and not re.search("px|pix", str(value)):
        return to_si(value, si, name)
    try:
        number, given = split(value)
        if given:
            return _convert(number, given, unit)
    except ValueError:
        pass
    lacking = "dt and scale" if si == "m/s" else "scale"
    other = "" if unit == si else f", or give {lacking} for a result in {si}"
    raise SettingError(
        f'{name} is {value!r}, but the result is in {unit}. Write it like "5 {unit}"{other}.'
    )


def unit_name(text: str) -> str:
    """As pint spells it, to which "C" is a coulomb."""
    for form, name in SPELLINGS.items():
        if re.fullmatch(form, text, re.IGNORECASE):
            return name
    return text.lower() if text.lower() in SHORT_UNITS else text  # "Mm" is no megametre


def split(value: str | float) -> tuple[float, str]:
    """The number, and the unit as it was typed, or a ValueError."""
    match = _QUANTITY.fullmatch(str(value).replace("\N{MINUS SIGN}", "-"))
    if not match or not math.isfinite(number := float(match[1].replace(",", "."))):
        raise ValueError("it does not start with a finite number")
    if match[2].startswith((",", ".")):
        raise ValueError("a number has one decimal mark, and no thousands separator")
    if _MAYBE_THOUSANDS.fullmatch(match[1]):
        raise ValueError("its comma may mark decimals or thousands, so use a point or neither")
    return number, match[2]


def _convert(number: float, unit: str, target: str) -> float:
    if unit in ("", target):
        return number
    wanted, fault = _parse(_spelt_out(target)), f"{unit!r} is not a known unit"
    # As pint reads it, and only then as a laboratory means it: "mK" is a millikelvin.
    for reading in (_parse(unit), _parse(_spelt_out(unit))):
        if reading is None:
            continue
        if wanted is not None and reading.is_compatible_with(wanted):
            converted = _registry().Quantity(number, reading).to(wanted).magnitude
            return float(f"{converted:.14g}")  # so "350 us" and "0.35 ms" are the same setting
        fault = f"{reading} does not convert to {target}".replace(_OWN_PIXEL, "px")
    raise ValueError(fault)


def _spelt_out(unit: str) -> str:
    """In "W/m2K" the 2 is a power, the K stands alone, and all after the stroke is below it."""
    unit = re.sub(r"(?<=[A-Za-z])\^?(-?\d)", r"**\1 ", unit_name(unit).replace("²", "2"))
    if re.search(r"/|\*\*", unit):
        unit = re.sub(r"(?:°|deg)C", "K", unit)
        unit = re.sub(r"(?<=[mg ])[.-]?K", " K", unit)
    above, _, below = unit.partition("/")
    return f"{above}/({below})" if below and "/" not in below else unit.strip()


def _parse(unit: str) -> Any:
    try:
        return _registry().parse_units(re.sub(_PIXEL, _OWN_PIXEL, unit))
    except Exception:  # pint's parser lets tokenizer, type and assertion errors through
        return None


@cache
def _registry() -> Any:
    import pint  # slow to load, and bare numbers do not need it

    registry: Any = pint.UnitRegistry()
    registry.define(f"{_OWN_PIXEL} = [{_OWN_PIXEL}]")
    return registry
