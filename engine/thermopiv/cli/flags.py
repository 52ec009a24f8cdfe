"""Arguments and flags, made from the settings' declarations."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from thermopiv.settings import forms, reference
from thermopiv.settings.model import Settings, Tables, alias_help
from thermopiv.settings.source import FLAGS, as_flag

S = TypeVar("S", bound=Settings)


class LocalPath(click.Path):
    """The job does all the checking."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        return FLAGS.path(value, param.opts[-1] if param else "A path")


def declared(settings: type[Settings], *only: str) -> Callable[[Any], Any]:
    """Gives a command the parameters of these settings, or of all. Goes above `click.command`."""

    def add(command: click.Command) -> click.Command:
        for name in only or settings.forms():
            command.params += _parameters(settings, name)
        return command

    return add


def read(settings: type[S], typed: Mapping[str, Any]) -> S:
    """From what click hands to a command. That has the flags in the order of their typing."""
    given = {name: value for name, value in typed.items() if value not in (None, ())}
    for earlier in [name for name in given if name in forms.PixelSize.names][:-1]:
        del given[earlier]  # as when one flag is typed twice
    return settings.read(given, FLAGS)


def _parameters(settings: type[Settings], name: str) -> list[click.Parameter]:
    form, field = settings.forms()[name], settings.model_fields[name]
    if isinstance(form, forms.Inputs):
        return [click.Argument([name], nargs=-1, required=True, metavar=form.metavar)]
    if isinstance(form, forms.File) and form.argument:
        return [click.Argument([name], required=False)]
    if not form.flag:
        return []
    first, *others = form.spellings(name)
    flags, how = [as_flag(form.repeated or first)], _manner(form)
    default = form.unset or reference.shown(settings.defaults().get(name))
    text = form.help + (" May be repeated." if form.repeated and not how.get("nargs") else "")
    text += f"  [default: {default}]" if default else ""
    if isinstance(form, forms.Switch) and others:
        flags, others = [f"{flags[0]}/{as_flag(others[0])}"], []
    if name == "output":
        flags.insert(0, "-o")
    if field.is_required() and others:  # any of its flags will do, which click cannot say
        text += "  [required]"
    elif field.is_required():
        how["required"] = True
    options = [click.Option([*flags, first], help=text, **how)]
    for other in others:
        how["metavar"] = "RATE" if other == "frame_rate" else form.placeholder
        options.append(
            click.Option([as_flag(other)], help=alias_help(form, other, flags[0]), **how)
        )
    return list(options)


def _manner(form: forms.Form) -> dict[str, Any]:
    if isinstance(form, forms.Switch):
        return {"is_flag": True, "default": None}
    if isinstance(form, forms.Choice):
        return {"type": click.Choice(form.choices), "metavar": form.metavar or None}
    how: dict[str, Any] = {"metavar": form.placeholder, "multiple": bool(form.repeated)}
    if isinstance(form, Tables):
        how["nargs"] = len(form.of.forms())
    return how | {"type": int if isinstance(form, forms.Whole) else str}
