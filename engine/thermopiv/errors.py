"""Faults that a user can cure. Each message names the file or setting, the cause and the cure."""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_KEPT: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
# How a limit on address space shows when a thread starts, or a library loads.
_NO_MEMORY = ("can't start new thread", "failed to map segment", "std::bad_alloc")


class ThermopivError(Exception):
    """The work could not be done. The command line prints it and exits with status 1."""


class InputError(ThermopivError, ValueError):
    """A file or an array cannot be used as it is."""


class Unreachable(InputError):
    """A file is not damaged but out of reach, so the work stops and can continue later."""

    @classmethod
    def at(cls, place: object, error: Exception) -> "Unreachable":
        why = str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__
        return cls(
            f"Cannot reach {place}: {why}. Check its disk or share, and your access. Once it is "
            "back, run the same command again (without --overwrite) to continue."
        )


class SettingError(ThermopivError, ValueError):
    """A flag, job-file key or keyword is wrong. The command line exits with status 2."""


class BackendError(ThermopivError, RuntimeError):
    """The back end that was asked for does not work on this machine."""


class MissingBackendError(BackendError):
    """Its hardware or software is simply not here, so "auto" moves on without a warning."""


class ThermopivWarning(UserWarning):
    """The work was done, but its result deserves a second look."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those from which it was raised."""
    while error is not None:
        yield error
        error = error.__cause__


def lack_of_memory(error: BaseException) -> ThermopivError | None:
    """What to tell the user, if running out of memory is what lies behind `error`."""
    for one in causes(error):
        refused = getattr(one, "errno", None) == errno.ENOMEM
        if refused or isinstance(one, MemoryError) or any(w in str(one) for w in _NO_MEMORY):
            detail = f" ({str(one).rstrip('.')})" if str(one) else ""
            return ThermopivError(
                f"There is not enough memory{detail}. Use fewer --workers, or allow more memory. "
                "A job then continues where it stopped."
            )
    return None


def warn(text: str) -> None:
    """Tell the user, at the line of their own code. A job also stores it with its result."""
    if (kept := _KEPT.get()) is not None and text not in kept:
        kept.append(text)
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("thermopiv."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, ThermopivWarning, stacklevel=level)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """What this thread gives to `warn` meanwhile, whatever the filters show of it."""
    kept: list[str] = []
    token = _KEPT.set(kept)
    try:
        yield kept
    finally:
        _KEPT.reset(token)


@contextmanager
def blaming(path: Path | None) -> Iterator[None]:
    """Put a file's name before the errors of code that knows only its numbers."""
    try:
        yield
    except ThermopivError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
