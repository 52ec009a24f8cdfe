"""Errors and warnings as short messages, and the exit status that goes with them."""

import glob
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from thermopiv.cli import startup
from thermopiv.cli.terminal import outliving_terminal
from thermopiv.errors import (
    SettingError,
    ThermopivError,
    ThermopivWarning,
    Unreachable,
    lack_of_memory,
)
from thermopiv.execution.stopping import stop_on_signals


class PlainGroup(click.Group):
    """A fault that the user can cure needs no traceback. Any other keeps it, for a bug report."""

    def main(self, args: Sequence[str] | None = None, *more: Any, **how: Any) -> Any:
        if args is None:
            startup.own_process()
            if os.name == "nt":
                args = list(map(_only_match, sys.argv[1:]))
        # On Windows click would expand every glob, and leave a flag with the first of its files.
        how["windows_expand_args"] = False
        with outliving_terminal():
            return super().main(args, *more, **how)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with stop_on_signals(), _plain_warnings():
                return super().invoke(ctx)
        except Exception as error:
            known = lack_of_memory(error) or error
            if isinstance(known, OSError) and known.filename:  # a disk may go at any moment
                known = Unreachable.at(known.filename, known)
            if not isinstance(known, ThermopivError):
                raise
            failure = _WrongUsage if isinstance(known, SettingError) else click.ClickException
            raise failure(str(known)) from error
        except KeyboardInterrupt as stop:
            click.echo(f"\n{str(stop) or 'Stopped.'}", err=True)
            ctx.exit(1)


def _only_match(word: str) -> str:
    """Windows' shells expand nothing. A glob of many files is left to the setting that takes it."""
    word = os.path.expandvars(word)
    matches = glob.glob(os.path.expanduser(word)) if set(word) & set("*?") else []
    return matches[0] if len(matches) == 1 else word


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
