"""The base of all settings: checked once, the same way for flags, job files and keywords."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from inspect import signature
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError, create_model

from thermopiv.errors import SettingError
from thermopiv.settings.forms import Form, Schema, Switch
from thermopiv.settings.source import KEYWORDS, Source, near_miss, suggest


class Settings(BaseModel):
    """Each field is `Annotated` with its `Form`. Values are SI, and None is "not given"."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    _source: Source = PrivateAttr(KEYWORDS)

    def __init__(self, **keywords: Any) -> None:
        self._fill(keywords, KEYWORDS)

    @classmethod
    def read(cls, typed: Mapping[str, Any], source: Source = KEYWORDS) -> Self:
        settings = cls.__new__(cls)
        settings._fill(typed, source)
        return settings

    @classmethod
    def within(cls, other: "Settings") -> Self:
        """This class's share of a subclass's settings, such as the algorithm's of a job's."""
        return cls.model_construct(**{name: getattr(other, name) for name in cls.model_fields})

    @classmethod
    @cache
    def forms(cls) -> dict[str, Form]:
        return {name: entry.metadata[-1] for name, entry in cls.model_fields.items()}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        fields = cls.model_fields.items()
        return {name: entry.default for name, entry in fields if not entry.is_required()}

    @classmethod
    def names(cls, source: Source) -> dict[str, str]:
        """Every name that can be typed there, and the setting that it stands for."""
        return {
            spelling: name
            for name, form in cls.forms().items()
            if form.key or source.file is None
            for spelling in form.spellings(name)
        }

    @classmethod
    def check_names(cls, typed: Mapping[str, Any], source: Source) -> None:
        """Comes first, so that a misspelt key is not called missing."""
        names = cls.names(source)
        for key, value in typed.items():
            if key in names:
                continue
            if key in source.outer_keys:
                raise source.error(f"{key} does not belong here. Move it above the first table.")
            inner = [one for one in value if one in names] if isinstance(value, dict) else []
            cure = suggest(str(key), names)
            if inner and not near_miss(str(key), names):
                cure = f"Write {inner[0]} and its like above the first table."
            first = value[0] if isinstance(value, list) and value else value
            what = "table" if isinstance(first, dict) else "key"
            raise source.error(f"there is no {what} {key}. {cure}")

    @property
    def source(self) -> Source:
        return self._source

    def check(self) -> None:
        """Refuse values that do not go together. An override calls this one too."""
        for name, form in self.forms().items():
            lacking = [self.label(other) for other in form.needs if not self.has(other)]
            if lacking and self.has(name):
                them = "it" if len(lacking) == 1 else "them"
                raise SettingError(f"{self.label(name)} needs {', '.join(lacking)}. Add {them}.")

    def has(self, name: str) -> bool:
        """Whether it was given. A switch that is off was not."""
        value = getattr(self, name)
        return name in self.model_fields_set and value is not None and value is not False

    def label(self, name: str) -> str:
        return self._source.label(name)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self if name in self.model_fields_set}

    def replace(self, **changes: Any) -> Self:
        """With values that are in SI, and need no check."""
        return self.model_copy(update=changes)

    def _fill(self, typed: Mapping[str, Any], source: Source) -> None:
        self.check_names(typed, source)
        names, values = self.names(source), {}
        spelt = {name: form.spellings(name)[0] for name, form in self.forms().items()}
        for key, value in typed.items():
            if value is None:
                continue
            name = names[key]
            if name in values:
                both = f"{source.label(spelt[name])} and {source.label(key)}"
                raise source.error(f"{both} are one setting. Give only one of them.")
            values[name], spelt[name] = value, key
        source = replace(source, spelt=spelt, typed=values)
        with source.blamed():
            try:
                self.__pydantic_validator__.validate_python(
                    values, self_instance=self, context=source
                )
            except ValidationError as error:
                raise _first_fault(error, source) from None
            self._source = source
            self.check()

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> Schema:
        """With the keys of a job file: every spelling, and none of what only a flag can say."""
        schema = handler.resolve_ref_schema(handler(core))
        declared, required = schema["properties"], schema.pop("required", [])
        schema |= {"properties": {}, "additionalProperties": False}
        for name, form in cls.forms().items():
            if not form.key:
                continue
            first, *others = form.spellings(name)
            entry = {k: v for k, v in declared[name].items() if k != "title" and v is not None}
            schema["properties"][first] = entry
            for other in others:
                alias = {"type": entry["type"], "description": alias_help(form, other, first)}
                schema["properties"][other] = {**alias, "x-alias-of": first}
            if name in required and others:
                either = [{"required": [spelling]} for spelling in (first, *others)]
                schema.setdefault("allOf", []).append({"oneOf": either})
            elif name in required:
                schema.setdefault("required", []).append(first)
        return schema


def alias_help(form: Form, alias: str, first: str) -> str:
    if isinstance(form, Switch):
        return f"The opposite of {first}."
    return f'One over {first}: "50 Hz".' if alias == "frame_rate" else f"The same as {first}."


def _first_fault(error: ValidationError, source: Source) -> Exception:
    fault = error.errors()[0]
    if fault["type"] == "missing":
        cure = "`thermopiv init` writes an example." if source.file else "Add it."
        return SettingError(f"{source.label(str(fault['loc'][0]))} is missing. {cure}")
    return fault.get("ctx", {}).get("error", error)


@dataclass(frozen=True, eq=False)
class Table(Form):
    """A job file's [table] of further settings."""

    of: type[Settings] = Settings
    flag: bool = field(default=False, kw_only=True)
    recorded: bool = field(default=False, kw_only=True)

    def parse(self, value: Any, name: str, source: Source) -> Any:
        return self.of.read(value, self.inside(value, name, source))

    def inside(self, value: Any, name: str, source: Source) -> Source:
        if not isinstance(value, Mapping):
            raise SettingError(f"{name} must be one table, under the line [{name}].")
        return source.inside(f"[{name}]", source.spelt.values())

    def schema(self) -> Schema:
        return self.of.model_json_schema()


@dataclass(frozen=True, eq=False)
class Tables(Table):
    """Any number of [[tables]]. As a flag, it takes the values of one table in their order."""

    def parse(self, value: Any, name: str, source: Source) -> Any:
        return tuple(self.of.read(*entry) for entry in self.entries(value, name, source))

    def entries(self, value: Any, name: str, source: Source) -> list[tuple[Any, Source]]:
        if source.flags:
            value = [dict(zip(self.of.forms(), words, strict=True)) for words in value]
        if not isinstance(value, list | tuple) or not all(isinstance(v, Mapping) for v in value):
            raise SettingError(f"each {name} must be a table, under its own line [[{name}]].")
        return [
            (entry, source.inside(f"[[{name}]] {number}", source.spelt.values()))
            for number, entry in enumerate(value, start=1)
        ]

    def schema(self) -> Schema:
        return {"type": "array", "items": self.of.model_json_schema()}


def recordable(value: Any) -> Any:
    """As a result's attributes hold it."""
    return str(value.absolute()) if isinstance(value, Path) else value


def declared_by(function: Callable[..., Any], base: type[Settings]) -> type[Settings]:
    """`base`, with a field for each argument of a function or class that is given a `Form`."""
    fields: dict[str, Any] = {
        name: (argument.annotation, ... if argument.default is argument.empty else argument.default)
        for name, argument in signature(function).parameters.items()
        if hasattr(argument.annotation, "__metadata__")
    }
    return create_model(function.__name__, __base__=base, **fields)
