"""Errors and warnings as short messages, and the exit status that goes with them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from thermopiv.errors import SettingError, ThermopivError, ThermopivWarning
from thermopiv.execution.stopping import stop_on_signals


class PlainGroup(click.Group):
    """A fault that the user can cure needs no traceback. Any other keeps it, for a bug report."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with stop_on_signals(), _plain_warnings():
                return super().invoke(ctx)
        except ThermopivError as error:
            failure = _WrongUsage if isinstance(error, SettingError) else click.ClickException
            raise failure(str(error)) from error
        except KeyboardInterrupt as stop:
            click.echo(f"\n{str(stop) or 'Stopped.'}", err=True)
            ctx.exit(1)


class _WrongUsage(click.ClickException):
    exit_code = 2


@contextmanager
def _plain_warnings() -> Iterator[None]:
    seen: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, ThermopivWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ThermopivWarning)
        warnings.showwarning = show
        yield
