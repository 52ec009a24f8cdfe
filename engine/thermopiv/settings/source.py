"""Where settings come from. That decides how a message names them, and where a path starts."""

import difflib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from thermopiv.errors import SettingError

_LIKENESS = 0.65  # of two words, by difflib: finds "overlp" and "input", and few false friends


class _Placed(SettingError):
    """Names its file and table already."""


@dataclass(frozen=True)
class Source:
    """By default, Python's keywords."""

    flags: bool = False
    file: Path | None = None
    tables: tuple[str, ...] = ()  # from the outermost, such as "[[plane]] 2" and "[rig]"
    outer_keys: Collection[str] = ()  # of the table around this one
    # For each setting, the name that was typed or else the manual's; and the value as typed.
    spelt: Mapping[str, str] = field(default_factory=dict)
    typed: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def folder(self) -> Path:
        return self.file.absolute().parent.resolve() if self.file else Path()

    def label(self, name: str) -> str:
        name = self.spelt.get(name, name)
        return as_flag(name) if self.flags else name

    def shown(self, value: Any) -> str:
        """Much as it was typed."""
        return json.dumps(value, default=str, ensure_ascii=False) if self.file else repr(value)

    def inside(self, table: str, outer_keys: Collection[str]) -> "Source":
        return replace(self, tables=(*self.tables, table), outer_keys=outer_keys)

    def error(self, text: str) -> SettingError:
        places = [str(self.file)] if self.file else []
        places += [] if self.flags else self.tables
        return _Placed(f"{', '.join(places)}: {text}" if places else text)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the file and the table before the errors of code that knows only the setting."""
        try:
            yield
        except _Placed:
            raise
        except SettingError as error:
            raise self.error(str(error)) from None

    def path(self, value: Any, label: str) -> Path:
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(text, str) or not text.strip():
            raise SettingError(f"{label} is {self.shown(value)}; give a path in quotes.")
        if is_url(text):
            raise SettingError(
                f"{label} is {text}, a URL, and only a zarr stack of images can be read from one. "
                "Give a path on a disk; a finished result can be copied anywhere."
            )
        if self.file is None:
            return Path(os.path.expanduser(text))  # a shell leaves the ~ of --output=~/a alone
        if any(ord(letter) < 32 for letter in text):
            raise SettingError(f"{label} is {self.shown(text)}; write a path with /, not with \\.")
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\", text):
            raise SettingError(
                f"{label} is {text}, a place on a Windows machine. Give its path on this one, or "
                "from the job file's folder."
            )
        if os.path.lexists(literal := self.folder / os.path.expanduser(text)):
            return literal
        return self.folder / os.path.expanduser(text.replace("\\", "/"))


KEYWORDS, FLAGS = Source(), Source(flags=True)


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def is_url(text: str) -> bool:
    """As fsspec takes them, also chained. One letter before the colon is a Windows drive."""
    return re.match(r"(?:\w+::)*[A-Za-z][\w+.-]+://", text) is not None


def near_miss(word: str, known: Collection[str]) -> str:
    """A question that names what was probably meant, or nothing."""
    close = difflib.get_close_matches(word.lower().replace("-", "_"), list(known), 1, _LIKENESS)
    return f"Did you mean {close[0]}?" if close else ""


def suggest(word: str, known: Collection[str]) -> str:
    return near_miss(word, known) or f"Choose from {', '.join(known)}."
