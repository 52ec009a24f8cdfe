"""A function's keywords, from the settings' declarations."""

from collections.abc import Callable, Collection
from functools import wraps
from inspect import Parameter, cleandoc, signature
from textwrap import fill
from typing import ParamSpec, TypeVar

from thermopiv.settings.model import Settings
from thermopiv.settings.source import KEYWORDS, suggest

P = ParamSpec("P")
R = TypeVar("R")


def takes(
    settings: type[Settings], but: Collection[str] = ()
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Shows the settings in place of `**keywords`, in the signature and the docstring."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        own = signature(function)
        named = {name: one for name, one in own.parameters.items() if one.kind != one.VAR_KEYWORD}
        forms = {name: form for name, form in settings.forms().items() if name not in but}
        known = [*named, *(key for key, name in settings.names(KEYWORDS).items() if name in forms)]

        @wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
            for key in keywords.keys() - known:
                raise TypeError(
                    f"{function.__name__}() has no keyword {key}. {suggest(key, known)}"
                )
            return function(*arguments, **keywords)

        lines = []
        for name, form in forms.items():
            default = settings.defaults().get(name, Parameter.empty)
            default = None if form.unset or default == {} else default
            named.setdefault(name, Parameter(name, Parameter.KEYWORD_ONLY, default=default))
            text = form.help + (f" By default, {form.unset}." if form.unset else "")
            title = f"{name} : {form.shown_unit}" if form.shown_unit else name
            lines += [title, fill(text, 96, initial_indent="    ", subsequent_indent="    ")]
        checked.__signature__ = own.replace(parameters=list(named.values()))  # type: ignore[attr-defined]
        heading = "\n\nOther Parameters\n----------------\n"
        checked.__doc__ = cleandoc(function.__doc__ or "") + heading + "\n".join(lines)
        return checked

    return decorate
