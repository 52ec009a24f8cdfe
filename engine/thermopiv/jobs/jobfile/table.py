"""One table of a job file, read key by key. Every error names the file, the table and the key."""

import dataclasses
import difflib
import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

from thermopiv import units
from thermopiv.errors import SettingError

T = TypeVar("T")
D = TypeVar("D")

REQUIRED: Any = object()
_WANTED = {
    str: "text in quotes",
    bool: "true or false, without quotes",
    int: "a whole number, without quotes",
    float: "a number, without quotes",
}


class Table:
    """Each reader takes a key and, unless the key is required, a default."""

    def __init__(
        self, values: Mapping[str, Any], file: Path, place: str = "", above: "Table | None" = None
    ) -> None:
        self.values, self.file, self._place, self._above = values, file, place, above
        self._keys: Collection[str] = ()

    def __contains__(self, key: str) -> bool:
        return key in self.values

    @property
    def folder(self) -> Path:
        return self.file.absolute().parent.resolve()

    def error(self, text: str) -> SettingError:
        return SettingError(f"{self.file}{self._place}: {text}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this table's place before the errors of code that knows only the setting."""
        try:
            yield
        except SettingError as error:
            raise self.error(str(error)) from None

    def allow(self, keys: Collection[str]) -> "Table":
        """Refuse every other key. Comes first, so that a misspelt key is not called missing."""
        self._keys = keys
        for key, value in self.values.items():
            if key in keys:
                continue
            if self._above and key in self._above._keys:
                raise self.error(f"{key} does not belong here. Move it above the first table.")
            inner = [k for k in value if k in keys] if isinstance(value, dict) else []
            cure = suggest(key, keys)
            if inner and not cure.startswith("Did"):
                cure = f"Write {inner[0]} and its like above the first table."
            raise self.error(f"there is no {'table' if _is_table(value) else 'key'} {key}. {cure}")
        return self

    def get(self, key: str, kind: type[T], default: D = REQUIRED) -> T | D:
        """A str, bool, int or float."""
        return self._read(key, default, lambda value: self._typed(key, value, kind))

    def several(self, key: str, kind: type[T], default: D = REQUIRED) -> tuple[T, ...] | D:
        """One such value, or a list of them."""
        return self._each(key, default, lambda value: self._typed(key, value, kind))

    def choice(self, key: str, allowed: Collection[str], default: D = REQUIRED) -> str | D:
        value = self.get(key, str, default)
        if key in self and value not in allowed:
            raise self.error(f"{key} is {_shown(value)}. {suggest(str(value), allowed)}")
        return value

    def quantity(self, key: str, unit: str, default: D = REQUIRED) -> float | D:
        """A number of `unit`, from text such as "350 us" or a bare number. "m/px" is a scale."""
        return self._read(key, default, lambda value: self._quantity(key, value, unit))

    def quantities(self, key: str, unit: str, default: D = REQUIRED) -> tuple[float, ...] | D:
        return self._each(key, default, lambda value: self._quantity(key, value, unit))

    def parsed(self, key: str, parse: Callable[[Any], T], default: D = REQUIRED) -> T | D:
        """Whatever `parse` makes of the value. It raises a SettingError that names the key."""

        def convert(value: Any) -> T:
            with self.blamed():
                return parse(value)

        return self._read(key, default, convert)

    def path(self, key: str, default: D = REQUIRED) -> Path | D:
        """Absolute, and taken from the job file's folder."""
        return self._read(key, default, lambda value: self._path(key, value))

    def paths(self, key: str, default: D = REQUIRED) -> tuple[Path, ...] | D:
        return self._each(key, default, lambda value: self._path(key, value))

    def table(self, key: str, keys: Collection[str]) -> "Table":
        """The table [key], which may hold `keys`; an empty one if it is left out."""
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            raise self.error(f"{key} must be one table, under the line [{key}].")
        return Table(values, self.file, f"{self._place}, [{key}]", self).allow(keys)

    def tables(self, key: str, keys: Collection[str]) -> list["Table"]:
        """Each table [[key]]."""
        entries = self.values.get(key, [])
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise self.error(f"each {key} must be a table, under its own line [[{key}]].")
        return [
            Table(values, self.file, f"{self._place}, [[{key}]] {number}", self).allow(keys)
            for number, values in enumerate(entries, start=1)
        ]

    def over(self, shared: "Table") -> "Table":
        """This table, with the values of `shared` for the keys that it leaves out."""
        return Table({**shared.values, **self.values}, self.file, self._place)

    def fill(self, settings: type[T], measured_in: Mapping[str, str], **given: Any) -> T:
        """A dataclass, from the keys that are named as its fields, but for those `given`.

        A field in `measured_in` is a quantity. One annotated as str, bool, int, float or Path is
        held to that; any other gets the value as it is, and the dataclass has to check it.
        """
        hints = get_type_hints(settings)
        for field in dataclasses.fields(settings):  # type: ignore[arg-type]
            name = field.name
            required = field.default is field.default_factory is dataclasses.MISSING
            if name in given or not (name in self or required):
                continue
            hint = hints[name]
            if type(None) in get_args(hint) and len(get_args(hint)) == 2:
                hint = get_args(hint)[0]
            if name in measured_in:
                given[name] = self.quantity(name, measured_in[name])
            elif hint in _WANTED:
                given[name] = self.get(name, hint)
            elif hint is Path:
                given[name] = self.path(name)
            else:
                given[name] = self._read(name, REQUIRED, lambda value: value)
        with self.blamed():
            return settings(**given)

    def _read(self, key: str, default: D, convert: Callable[[Any], T]) -> T | D:
        if key in self.values:
            return convert(self.values[key])
        if default is REQUIRED:
            raise self.error(f"{key} is missing. `thermopiv init` writes an example.")
        return default

    def _each(self, key: str, default: D, convert: Callable[[Any], T]) -> tuple[T, ...] | D:
        return self._read(
            key, default, lambda v: tuple(map(convert, v if isinstance(v, list) else [v]))
        )

    def _typed(self, key: str, value: Any, kind: type) -> Any:
        if kind is float and type(value) in (int, float) and math.isfinite(value):
            return float(value)
        if kind is float or type(value) is not kind:
            raise self.error(f"{key} is {_shown(value)}; give {_WANTED[kind]}.")
        return value

    def _quantity(self, key: str, value: Any, unit: str) -> float:
        if type(value) not in (str, int, float):
            raise self.error(f"{key} is {_shown(value)}; give a number and its unit, in quotes.")
        with self.blamed():
            return units.pixel_size(value, key) if unit == "m/px" else units.to_si(value, unit, key)

    def _path(self, key: str, value: Any) -> Path:
        if not isinstance(value, str) or not value.strip():
            raise self.error(f"{key} is {_shown(value)}; give a path in quotes.")
        if any(ord(letter) < 32 for letter in value):
            raise self.error(f"{key} is {_shown(value)}; write a path with /, not with \\.")
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\", value):
            raise self.error(
                f"{key} is {value}, a place on a Windows machine. Give its path on this one, or "
                "from the job file's folder."
            )
        if os.path.lexists(literal := self.folder / os.path.expanduser(value)):
            return literal
        return self.folder / os.path.expanduser(value.replace("\\", "/"))


def field_names(settings: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(settings))


def suggest(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower().replace("-", "_"), list(known), n=1, cutoff=0.65)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."


def _is_table(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict)


def _shown(value: Any) -> str:
    """Much as the job file has it."""
    return json.dumps(value, default=str, ensure_ascii=False)
