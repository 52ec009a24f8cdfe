"""A heat job, from its settings as people type them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from thermopiv import units
from thermopiv.errors import SettingError
from thermopiv.jobs.heat_keys import FILE, KEYS, PAIR, SWITCH, TEXT, WHOLE, names_map
from thermopiv.thermography.settings import UNCERTAIN, HeatSettings

_PAIRS = {"conductance": "W/K", "origin": "px", "profile_band": "m"}
_MAY_BE_MAPS = ("heat_flux", "fluid_temperature", "emissivity")
_ONE_OF = (("fluid_temperature", "cold_run"), ("pixel_size", "markers"))
_NEEDS = (
    ("velocity", "leading_edge"),
    ("inverse", "leading_edge"),
    ("unheated_length", "velocity"),
    ("regime", "velocity"),
    ("frame_interval", "heat_capacity"),
)
_CLASHES = (
    ("origin", "markers", "the markers set the axes"),
    ("y_up", "markers", "the markers set the axes"),
    ("inverse", "heat_capacity", "the inverse fit is of a steady state"),
    ("fluid_temperature", "cold_run", "they give the same thing"),
    ("cold_run", "mass_flow", "the bulk balance starts from one inlet temperature"),
)


@dataclass(frozen=True)
class HeatJob:
    """Everything that decides what a result holds."""

    inputs: tuple[str | Path, ...]
    output: Path
    values: Mapping[str, Any]  # by the names of KEYS; SI, and only those that were given
    uncertainties: Mapping[str, float] = field(default_factory=dict)
    shares: Mapping[str, float] = field(default_factory=dict)  # uncertainties, relative
    backend: str = "auto"

    def settings(self, pixel_size: float) -> HeatSettings:
        """Without the relative uncertainties, whose bases may lie in files."""
        given = {f.name: self.values[f.name] for f in fields(HeatSettings) if f.name in self.values}
        given = {name: value for name, value in given.items() if not isinstance(value, Path)}
        given |= {"pixel_size": pixel_size, "uncertainties": self.uncertainties}
        return HeatSettings(**{**dict.fromkeys(_MAY_BE_MAPS), **given})


def heat_job(
    inputs: tuple[str | Path, ...],
    output: Path,
    typed: Mapping[str, Any],
    uncertainties: Mapping[str, Any],
    backend: str = "auto",
    label: Callable[[str], str] = str,
) -> HeatJob:
    """Checked as far as can be without opening a file. `label` spells a name for messages."""
    values = {
        name: _value(name, value, label(name))
        for name, value in typed.items()
        if value is not None and not (value is False and KEYS[name].kind == SWITCH)
    }
    required = [(name,) for name, key in KEYS.items() if key.required]
    for names in (*required, *_ONE_OF):
        if not values.keys() & set(names):
            other = f", or give {label(names[1])}" if len(names) > 1 else ""
            raise SettingError(f"{label(names[0])} is missing. Add it{other}.")
    plate = [("inverse", "velocity")] if values.get("inverse") == "flat-plate" else []
    for name, needed in (*_NEEDS, *plate):
        if name in values and needed not in values:
            raise SettingError(f"{label(name)} needs {label(needed)}. Add it.")
    for name, other, why in _CLASHES:
        if name in values and other in values:
            raise SettingError(f"Leave out {label(name)} or {label(other)}: {why}.")
    if values.get("velocity", 1) <= 0 or values.get("unheated_length", 0) < 0:
        raise SettingError(
            f"{label('velocity')} must be above zero, and {label('unheated_length')} not below. "
            f"The flow's sense is {label('flow_direction')}."
        )
    job = HeatJob(inputs, output, values, *_uncertainties(uncertainties), backend)
    job.settings(values.get("pixel_size", 1.0))
    return job


def _value(name: str, value: Any, label: str) -> Any:
    kind = KEYS[name].kind
    if names_map(name, value):
        return Path(value).expanduser()
    if name == "frames":
        return _frames(value, label)
    if isinstance(kind, tuple) or kind in (FILE, WHOLE, SWITCH, TEXT):
        return value
    if kind != PAIR:
        return typed_quantity(value, kind, label)
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    if isinstance(value, str) and name == "conductance" and re.match(r"\s*\d+,\d", value):
        raise SettingError(
            f"{label} is {value!r}. The decimal mark must be a point; write two values like "
            '"0.6 W/K, 0.2 W/K".'
        )
    if len(parts) not in ((1, 2) if name == "conductance" else (2,)):
        raise SettingError(f"{label} is {value!r}. Give two values, with a comma between them.")
    named = [bool(re.search(r"[A-Za-z]\s*$", str(part))) for part in parts]
    if named[0] != named[-1]:
        raise SettingError(f"{label} is {value!r}. Give each of the two values its unit.")
    numbers = tuple(typed_quantity(part, _PAIRS[name], label) for part in parts)
    return numbers if len(numbers) == 2 else numbers[0]


def typed_quantity(value: Any, unit: str, label: str) -> float:
    if unit == "m/px":
        return units.pixel_size(value, label)
    if unit in ("1", "px"):
        try:
            return units.to_si(str(value).strip().removesuffix("px" * (unit == "px")), "", label)
        except SettingError:
            wanted = "a number of pixels" if unit == "px" else "a plain number"
            raise SettingError(f"{label} is {value!r}. Give {wanted}, like 1.5.") from None
    _, number, text = re.split(r"^([-+\d.\s]*(?:[eE][-+]?\d+)?)", str(value), maxsplit=1)
    text = _spelt(text.strip(), unit)
    if unit == "delta_degC":  # a difference: 0.3 degC is 0.3 K
        return round(
            typed_quantity(value, "K", label) - typed_quantity(f"0 {text}", "K", label), 12
        )
    try:
        return units.to_si(f"{number} {text}", unit, label)
    except SettingError as error:
        # Quote what was typed.
        message = str(error).replace(repr(f"{number} {text}"), repr(value))
        raise SettingError(message.replace("**", "")) from None


def _spelt(text: str, unit: str) -> str:
    """As pint reads it. To pint "W/mK" holds a millikelvin, and "C" is a coulomb."""
    if text in ("C", "F"):
        return f"deg{text}"
    text = re.sub(r"(?<=[A-Za-z])\^?(-?\d)", r"**\1 ", text.replace("²", "2"))
    if "/" in unit:
        text = re.sub(r"(?:°|deg)C", "K", text)
        text = re.sub(r"(?<=[mg ])[.-]?K", " K", text)
    above, _, below = text.partition("/")
    return f"{above}/({below})" if below and "/" not in below else text.strip()


def _frames(value: Any, label: str) -> tuple[int, int | None]:
    match = re.fullmatch(r"\s*(\d*)\s*:\s*(\d*)\s*", str(value))
    if not match or (match[2] and int(match[2]) <= int(match[1] or 0)):
        raise SettingError(f'{label} is {value!r}. Write it like "100:130", ":30" or "100:".')
    return int(match[1] or 0), int(match[2]) if match[2] else None


def _uncertainties(typed: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
    absolute, shares = {}, {}
    for given, value in typed.items():
        name = given.strip().replace("-", "_")
        label, text = f"The uncertainty of {name}", str(value).strip()
        if name not in UNCERTAIN:
            raise SettingError(f"{given!r} takes no uncertainty. These do: {', '.join(UNCERTAIN)}.")
        if name.endswith("temperature"):
            absolute[name] = typed_quantity(value, "delta_degC", label)
        elif text.endswith("%"):
            shares[name] = typed_quantity(text[:-1], "1", label) / 100
        else:
            absolute[name] = typed_quantity(value, _PAIRS.get(name) or str(KEYS[name].kind), label)
        if text.startswith("-"):
            raise SettingError(f"{label} is {value!r}; give zero or more.")
    return absolute, shares
