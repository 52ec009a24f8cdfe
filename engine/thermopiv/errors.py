"""Faults that a user can cure. Each message names the file or setting, the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class ThermopivError(Exception):
    """The work could not be done. The command line prints it and exits with status 1."""


class InputError(ThermopivError, ValueError):
    """A file or an array cannot be used as it is."""


class SettingError(ThermopivError, ValueError):
    """A flag, job-file key or keyword is wrong. The command line exits with status 2."""


class BackendError(ThermopivError, RuntimeError):
    """The back end that was asked for does not work on this machine."""


class MissingBackendError(BackendError):
    """Its hardware or software is simply not here, so "auto" moves on without a warning."""


class ThermopivWarning(UserWarning):
    """The work was done, but its result deserves a second look."""


@contextmanager
def blaming(path: Path | None) -> Iterator[None]:
    """Put a file's name before the errors of code that knows only its numbers."""
    try:
        yield
    except ThermopivError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
