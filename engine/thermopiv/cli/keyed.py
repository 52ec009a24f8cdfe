"""Flags made from a table of job-file keys."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from thermopiv.cli import options
from thermopiv.jobs.heat_keys import FILE, SWITCH, WHOLE, Key

_FORMS: dict[Any, dict[str, Any]] = {
    FILE: {"type": options.HomePath(), "metavar": "FILE"},
    WHOLE: {"type": int, "metavar": "N"},
    SWITCH: {"is_flag": True},
}
# By a key's name, or else by its unit, as the other commands spell them.
_METAVARS = {
    "facing_temperature": "T[,T...]",
    "fluid": "NAME",
    "frames": "START:STOP",
    "origin": "COLUMN,ROW",
    "plate_size": "WIDTH,HEIGHT",
    "profile_band": "FROM,TO",
    "unit": "UNIT",
    "K": "T",
    "m": "LENGTH",
    "m/px": "SIZE",
    "m/s": "SPEED",
    "px": "PX",
    "s": "TIME",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags(keys: Mapping[str, Key]) -> Callable[[Any], Any]:
    def add(command: Any) -> Any:
        for name, key in reversed(list(keys.items())):
            if isinstance(key.kind, tuple):
                form: dict[str, Any] = {"type": click.Choice(key.kind)}
            else:
                metavar = _METAVARS.get(name) or _METAVARS.get(key.kind, "VALUE")
                form = _FORMS.get(key.kind, {"metavar": metavar})
            spellings = [flag(name), "--scale"] if name == "pixel_size" else [flag(name)]
            option = click.option(*spellings, name, help=key.help, required=key.required, **form)
            command = option(command)
        return command

    return add
