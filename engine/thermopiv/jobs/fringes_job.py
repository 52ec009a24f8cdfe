"""A fringes job, from its settings as people type them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from thermopiv.errors import SettingError
from thermopiv.interferometry.settings import COLDEST, FringeSettings
from thermopiv.jobs.fringes_keys import KEYS
from thermopiv.jobs.heat_job import typed_quantity
from thermopiv.jobs.heat_keys import FILE, PAIR, SWITCH, WHOLE

_LISTS = {"plate_size": ("m", (2,)), "facing_temperature": ("K", (1, 9))}
_BALANCE = ("plate_size", "emissivity", "facing_temperature")
_ONLY_BALANCE = (*_BALANCE, "heated_sides", "facing_emissivity", "ambient_temperature")
_NEEDS = (
    ("channel_height", "channel_gap"),
    *(("power", name) for name in ("channel_gap", *_BALANCE)),
    *((name, "power") for name in _ONLY_BALANCE),
)
# Above the first value and up to the second. They catch millimetres or Celsius without a unit.
_RANGES = {
    "channel_gap": (0, 1, "m"),
    "channel_height": (0, 10, "m"),
    "plate_size": (0, 10, "m"),
    "emissivity": (0, 1, ""),
    "facing_emissivity": (0, 1, ""),
    "facing_temperature": (COLDEST, 2000, "K"),
    "ambient_temperature": (COLDEST, 2000, "K"),
    "heated_sides": (0, 2, ""),
}


@dataclass(frozen=True)
class FringesJob:
    """Everything that decides what a result holds."""

    inputs: tuple[str | Path, ...]
    output: Path
    values: Mapping[str, Any]  # by the names of KEYS; SI, and only those that were given
    label: Callable[[str], str] = str  # spells a key for messages

    def settings(self) -> FringeSettings:
        values = {"wall": "auto", "length": self.values.get("channel_gap"), **self.values}
        values["ray_bending"] = not values.get("no_ray_bending")
        names = values.keys() & {field.name for field in fields(FringeSettings)}
        try:
            return FringeSettings(**{name: values[name] for name in names})
        except SettingError as error:
            name, _, rest = str(error).partition(" ")
            raise SettingError(f"{self.label(name)} {self.reword(rest)}") from None

    def reword(self, message: str) -> str:
        """A message about Python's keywords, in the names that this job's user types."""
        message = re.sub(r"\bwall='(\w+)'", r"`wall` as \1", message)
        message = re.sub(r"^wall (?=is )", "`wall` ", message)
        names = "|".join(name for name in KEYS if "_" in name)
        return re.sub(rf"`(wall)`|\b({names})\b", lambda m: self.label(m[1] or m[2]), message)


def fringes_job(
    inputs: tuple[str | Path, ...],
    output: Path,
    typed: Mapping[str, Any],
    label: Callable[[str], str] = str,
) -> FringesJob:
    """Checked as far as can be without opening a file."""
    values = {
        name: _value(name, value, label(name))
        for name, value in typed.items()
        if value is not None and not (value is False and KEYS[name].kind == SWITCH)
    }
    for name, key in KEYS.items():
        if key.required and name not in values:
            raise SettingError(f"{label(name)} is missing. Add it.")
    for name in values:
        if lacking := [
            label(other) for one, other in _NEEDS if one == name and other not in values
        ]:
            them = "it" if len(lacking) == 1 else "them"
            raise SettingError(f"{label(name)} needs {', '.join(lacking)}. Add {them}.")
    for name, (low, high, unit) in _RANGES.items():
        numbers = values.get(name, ()) if name in _LISTS else [values.get(name, high)]
        if not all(low < number <= high for number in numbers):
            cure = f" {unit}. Without a unit, a number is in {unit}." if unit else "."
            raise SettingError(
                f"{label(name)} is {typed[name]!r}. It must be above {low:g} and at most "
                f"{high:g}{cure}"
            )
    job = FringesJob(inputs, output, values, label)
    job.settings()
    return job


def _value(name: str, value: Any, label: str) -> Any:
    kind = KEYS[name].kind
    if isinstance(kind, tuple) or kind in (FILE, WHOLE, SWITCH):
        return value
    if kind != PAIR:
        return typed_quantity(value, kind, label)
    unit, counts = _LISTS[name]
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    if len(parts) not in counts:
        raise SettingError(
            f"{label} is {value!r}. Give {' or '.join(map(str, counts))} values, with commas "
            "between them and a point as the decimal mark."
        )
    if len({bool(re.search(r"[A-Za-z]\s*$", str(part))) for part in parts}) > 1:
        raise SettingError(f"{label} is {value!r}. Give each of the values its unit.")
    return [typed_quantity(part, unit, label) for part in parts]
