"""Checks of the settings, and remarks on a result."""

import math
from collections.abc import Iterable
from numbers import Real

from thermopiv.errors import SettingError, warn
from thermopiv.settings.slips import is_room_in_celsius, slip_doubt

_COLDEST = 60.0  # K; below this, a number is far more likely to be in Celsius


def positive(*, or_zero: bool = False, **values: object) -> None:
    """None passes: it stands for a setting that was left out."""
    for name, value in values.items():
        if value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise SettingError(f"{name} is {value!r}; give a finite number.")
        if float(value) < 0 or (value == 0 and not or_zero):
            wanted = "zero or more" if or_zero else "a number above zero"
            raise SettingError(f"{name} is {float(value):g}; give {wanted}.")


def kelvin(**values: float | None) -> None:
    for name, value in values.items():
        positive(or_zero=False, **{name: value})
        if value is not None and value < _COLDEST:
            warn_of(
                [f'{name} is {value:g} K. For Celsius, write "{value:g} degC", or add 273.15.'],
            )


def not_a_slip(name: str, kelvin: float, against: str) -> None:
    """For a temperature that can hardly be that of an oven."""
    if is_room_in_celsius(kelvin):
        warn(slip_doubt(name, kelvin, against))


def one_of(**values: object) -> None:
    if sum(value is not None for value in values.values()) != 1:
        raise SettingError(f"give exactly one of {' and '.join(values)}.")


def outside(law: str, name: str, value: float, low: float, high: float) -> list[str]:
    """A remark, if `value` is not in the law's range."""
    if low <= value <= high:
        return []
    span = f"of {low:,.10g} or more" if high == math.inf else f"from {low:,.10g} to {high:,.10g}"
    shown = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    return [f"{law} holds for {name} {span}, and here it is {shown}."]


def warn_of(remarks: Iterable[str]) -> None:
    for remark in dict.fromkeys(remarks):
        warn(remark)
