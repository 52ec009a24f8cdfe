"""The forms that a setting can take. One of them in a field's `Annotated` declares the setting."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar

from pydantic_core import core_schema

from thermopiv.errors import SettingError
from thermopiv.settings import units
from thermopiv.settings.source import Source, is_url, near_miss

Schema = dict[str, Any]
_METAVARS = {"K": "T", "m": "LENGTH", "m/s": "SPEED", "px": "PX", "s": "TIME"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Form:
    """Text, unless a subclass or `convert` makes more of it."""

    help: str = field(default="", kw_only=False)
    unset: str = ""  # what holds if it is left out, where the default's value does not tell
    needs: tuple[str, ...] = ()  # settings without which it is of no use
    metavar: str = ""
    flag: bool = True  # whether there is a flag for it
    key: bool = True  # and a job-file key
    repeated: str = ""  # the name of its flag, if that takes one entry at a time
    recorded: bool = True  # in the result's settings; if not, the plan sees to the recipe
    convert: Callable[[Any, str], Any] | None = None  # takes the value and the setting's label

    names: ClassVar[tuple[str, ...]] = ()  # that all mean this setting; the manual has the first
    types: ClassVar[tuple[str, ...]] = ("string",)  # in JSON

    def spellings(self, name: str) -> tuple[str, ...]:
        return self.names or (name,)

    def parse(self, value: Any, name: str, source: Source) -> Any:
        """The value in SI, or a SettingError that names the setting as it was typed."""
        if self.convert:
            return self.convert(value, source.label(name))
        if not isinstance(value, str) or not value:
            raise refusal(value, name, source, "text in quotes")
        return value

    def schema(self) -> Schema:
        return {"type": ["string", "number", "array"] if self.convert else list(self.types)}

    @property
    def placeholder(self) -> str:
        return self.metavar or "VALUE"

    @property
    def shown_unit(self) -> str:
        return ""

    def __get_pydantic_core_schema__(self, annotation: Any, handler: Any) -> Any:
        return core_schema.with_info_before_validator_function(
            lambda value, info: self.parse(value, str(info.field_name), info.context),
            handler(annotation),
        )

    def __get_pydantic_json_schema__(self, _core: Any, _handler: Any) -> Schema:
        unset = {"x-unset": self.unset} if self.unset else {}
        return {**self.schema(), "description": self.help, **unset}


def refusal(value: Any, name: str, source: Source, wanted: str) -> SettingError:
    return SettingError(f"{source.label(name)} is {source.shown(value)}; give {wanted}.")


@dataclass(frozen=True)
class Range:
    wanted: str  # completes "give ..."
    low: float = -math.inf
    high: float = math.inf
    ends: str = "[]"  # a round bracket leaves its end out

    def __contains__(self, number: float) -> bool:
        above = number >= self.low if self.ends[0] == "[" else number > self.low
        below = number <= self.high if self.ends[1] == "]" else number < self.high
        return above and below and math.isfinite(number)

    def check(self, number: float, label: str) -> None:
        if number not in self:
            raise SettingError(f"{label} is {number:g}; give {self.wanted}.")

    def schema(self) -> Schema:
        low = "minimum" if self.ends[0] == "[" else "exclusiveMinimum"
        high = "maximum" if self.ends[1] == "]" else "exclusiveMaximum"
        return {key: end for key, end in ((low, self.low), (high, self.high)) if math.isfinite(end)}


class Kelvin(Range):
    """A number below its low end is taken for degrees Celsius."""

    def check(self, number: float, label: str) -> None:
        if number < self.low:
            raise SettingError(
                f"{label} is {number:g} K, which looks like degrees Celsius given as kelvin. "
                f'Give its unit, as in "{number:g} degC", or add 273.15.'
            )
        super().check(number, label)


FINITE = Range("a finite number")
POSITIVE = Range("a number above zero", 0, ends="()")
NOT_NEGATIVE = Range("a number, zero or above", 0)
COUNT = Range("a whole number above 0", 1)
SHARE = Range("a number in (0, 1], such as 0.95", 0, 1, "(]")


@dataclass(frozen=True, eq=False)
class Number(Form):
    """Bare, and then in `unit`, or as text with any unit that converts."""

    unit: str = "1"
    within: Range = FINITE
    difference: bool = False  # then 0.3 degC is 0.3 K

    types = ("number", "string")

    def parse(self, value: Any, name: str, source: Source) -> Any:
        number = self.number(value, name, source)
        self.within.check(number, source.label(name))
        return number

    def number(self, value: Any, name: str, source: Source) -> float:
        if isinstance(value, Real) and not isinstance(value, bool):
            return float(value)
        if self.unit == "1" and (not isinstance(value, str) or value.strip()[:1].isalpha()):
            raise refusal(value, name, source, "a number, like 1.5")
        if not isinstance(value, str):
            raise refusal(value, name, source, "a number and its unit, in quotes")
        return self.from_text(value, source.label(name))

    def from_text(self, text: str, label: str) -> float:
        return (units.difference if self.difference else units.to_si)(text, self.unit, label)

    def schema(self) -> Schema:
        return {"type": list(self.types), "x-unit": self.unit, **self.within.schema()}

    @property
    def placeholder(self) -> str:
        return self.metavar or _METAVARS.get(self.unit, "VALUE")

    @property
    def shown_unit(self) -> str:
        return "" if self.unit == "1" else self.unit.replace("2", "²")


@dataclass(frozen=True, eq=False)
class PixelSize(Number):
    unit: str = "m/px"
    within: Range = POSITIVE
    metavar: str = field(default="SIZE", kw_only=True)

    names = ("scale", "pixel_size")

    def from_text(self, text: str, label: str) -> float:
        return units.pixel_size(text, label)


@dataclass(frozen=True, eq=False)
class Interval(Number):
    """The time between frames, or their rate. It is kept in `unit`, whichever was typed."""

    unit: str = "s"
    metavar: str = field(default="TIME", kw_only=True)

    names = ("dt", "frame_interval", "frame_rate")

    def parse(self, value: Any, name: str, source: Source) -> float:
        typed = "Hz" if source.spelt.get(name, name) == "frame_rate" else "s"
        number = Number(unit=typed, within=POSITIVE).parse(value, name, source)
        return float(number if typed == self.unit else 1 / number)

    def schema(self) -> Schema:
        return Number(unit="s", within=POSITIVE).schema()


@dataclass(frozen=True, eq=False)
class Whole(Form):
    within: Range = COUNT
    odd: bool = False
    metavar: str = field(default="N", kw_only=True)

    def parse(self, value: Any, name: str, source: Source) -> int:
        if not isinstance(value, Integral) or isinstance(value, bool):
            raise refusal(value, name, source, "a whole number, without quotes")
        if int(value) not in self.within or (self.odd and int(value) % 2 == 0):
            raise refusal(int(value), name, source, self.within.wanted)
        return int(value)

    def schema(self) -> Schema:
        return {"type": "integer", **self.within.schema()}


@dataclass(frozen=True, eq=False)
class Switch(Form):
    negatable: bool = False  # adds no_NAME

    types = ("boolean",)

    def spellings(self, name: str) -> tuple[str, ...]:
        return (name, f"no_{name}") if self.negatable else (name,)

    def parse(self, value: Any, name: str, source: Source) -> bool:
        # Python counts 1 and NumPy's booleans as true, and TOML does not.
        if not isinstance(value, bool) and (source.file or value not in (0, 1)):
            raise refusal(value, name, source, "true or false, without quotes")
        negated = source.spelt.get(name) == f"no_{name}"
        return not value if negated else bool(value)


@dataclass(frozen=True, eq=False)
class Choice(Form):
    choices: tuple[Any, ...] = ()

    def parse(self, value: Any, name: str, source: Source) -> Any:
        if isinstance(value, str | Real) and value in self.choices:
            return self.choices[self.choices.index(value)]
        known = [str(choice) for choice in self.choices]
        raise SettingError(
            f"{source.label(name)} is {source.shown(value)}; choose from {', '.join(known)}. "
            f"{near_miss(str(value), known)}".strip()
        )

    def schema(self) -> Schema:
        return {"enum": list(self.choices)}


@dataclass(frozen=True, eq=False)
class Several(Form):
    """A list of numbers, or text with commas between them."""

    each: Form = field(default_factory=Number)
    counts: tuple[int, ...] = (2,)
    wanted: str = ""  # the one message for any fault
    test: Callable[[tuple[Any, ...]], bool] = lambda _: True

    def parse(self, value: Any, name: str, source: Source) -> tuple[Any, ...]:
        try:
            numbers = self._numbers(value, name, source)
            if self.test(numbers):
                return numbers
        except SettingError:
            if not self.wanted:
                raise
        raise refusal(value, name, source, self.wanted)

    def _numbers(self, value: Any, name: str, source: Source) -> tuple[Any, ...]:
        parts = items(value)
        fault = f"{source.label(name)} is {value!r}."
        if len(parts) not in self.counts:
            raise SettingError(
                f"{fault} Give {' or '.join(map(str, self.counts))} values, with commas between "
                "them and a point as the decimal mark."
            )
        if len({str(part).strip()[-1:].isalpha() for part in parts}) > 1:
            raise SettingError(f"{fault} Give each of the values its unit.")
        if isinstance(self.each, Whole) and isinstance(value, str):
            numbers = [Number().parse(part, name, source) for part in parts]
            parts = tuple(int(number) if number.is_integer() else number for number in numbers)
        return tuple(self.each.parse(part, name, source) for part in parts)

    def schema(self) -> Schema:
        types = ["array", "string", "number"] if 1 in self.counts else ["array", "string"]
        sizes = {"minItems": min(self.counts), "maxItems": max(self.counts)}
        return {"type": types, "items": self.each.schema(), **sizes}

    @property
    def shown_unit(self) -> str:
        return self.each.shown_unit


def items(value: Any) -> tuple[Any, ...]:
    """Of a list, of text with commas, or a lone value."""
    if isinstance(value, str):
        return tuple(value.split(","))
    return tuple(value) if isinstance(value, Iterable) else (value,)


@dataclass(frozen=True, eq=False)
class Texts(Form):
    """One text or a list of them."""

    types = ("string", "array")

    def parse(self, value: Any, name: str, source: Source) -> tuple[Any, ...]:
        listed = value if isinstance(value, list | tuple) else [value]
        return tuple(Form.parse(self, one, name, source) for one in listed)


@dataclass(frozen=True, eq=False)
class Typed(Form):
    """A quantity that is kept as it was typed, since only the result will know its unit."""

    many: bool = False

    def parse(self, value: Any, name: str, source: Source) -> Any:
        listed = value if self.many and isinstance(value, list | tuple) else [value]
        if any(isinstance(one, bool) or not isinstance(one, str | Real) for one in listed):
            raise refusal(value, name, source, "a number and its unit, in quotes")
        kept = tuple(one if isinstance(one, str | int) else float(one) for one in listed)
        return kept if self.many else kept[0]

    def schema(self) -> Schema:
        return {"type": ["number", "string", "array"] if self.many else ["number", "string"]}


@dataclass(frozen=True, eq=False)
class File(Form):
    """A path, from the job file's folder. What is read from it is never replaced."""

    word: str = ""  # that stands for itself, and not for a file of that name
    argument: bool = False  # on the command line it follows the command, with no flag
    metavar: str = field(default="FILE", kw_only=True)

    def parse(self, value: Any, name: str, source: Source) -> Path | str:
        if self.word and isinstance(value, str) and value == self.word:
            return self.word
        return source.path(value, source.label(name))


@dataclass(frozen=True, eq=False)
class NumberOrMap(Form):
    """Text that ends in a suffix names a file with a value for each pixel."""

    number: Form = field(default_factory=Number)

    def parse(self, value: Any, name: str, source: Source) -> Any:
        # Not "6.5e2", "0.65 kW/m2" or "2 W/m2.K".
        suffix = os.path.splitext(value)[1] if isinstance(value, str) else ""
        if isinstance(value, os.PathLike) or (suffix[1:2].isalpha() and len(suffix) > 2):
            return source.path(value, source.label(name))
        return self.number.parse(value, name, source)

    def schema(self) -> Schema:
        return self.number.schema()

    @property
    def shown_unit(self) -> str:
        return self.number.shown_unit


def or_map(number: Form) -> Form:
    return NumberOrMap(f"{number.help} Or a CSV or TIFF map.", number)


@dataclass(frozen=True, eq=False)
class Inputs(Form):
    """Folders, globs, files or a zarr store, which may be a URL."""

    metavar: str = field(default="INPUT...", kw_only=True)
    recorded: bool = field(default=False, kw_only=True)

    types = ("string", "array")

    def parse(self, value: Any, name: str, source: Source) -> Any:
        if hasattr(value, "dtype"):  # a rerun could not tell it from another array
            raise SettingError(
                f"{source.label(name)} is an array or an open stack, and a job knows its frames by "
                'their path. Give that, such as "run.zarr::images", or give the array to '
                "thermopiv.piv or its like."
            )
        listed = value if isinstance(value, list | tuple) else [value]
        if not listed:
            raise refusal(value, name, source, "a folder, a glob, files or a zarr stack")
        return tuple(
            one
            if isinstance(one, str) and (source.file is None or is_url(one))
            else str(source.path(one, source.label(name)))
            for one in listed
        )
