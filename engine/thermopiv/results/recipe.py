"""What a result was made from, so that a rerun can tell whether it is the same job."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

_LISTED = 6  # differences that a message spells out


@dataclass(frozen=True)
class Recipe:
    """Everything that decides what a result holds."""

    settings: Mapping[str, Any]  # by the names that the user knows; anything that JSON can hold
    inputs: Sequence[str]  # absolute paths of files or stores, known by their size and time
    # Small inputs, such as a mask, by their `digest`, so that they may be moved or saved again.
    contents: Mapping[str, str | None]
    # For a setting that an earlier release did not have, or left unset.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # Which array of a store the inputs are, and what a remote store says of itself.
    fingerprint: str | None = None

    @classmethod
    def of(
        cls, stack: Any, settings: Mapping[str, Any], contents: Mapping[str, str | None]
    ) -> Self:
        """For a job on one stack of frames."""
        return cls(settings, stack.files, contents, fingerprint=stack.fingerprint)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """As a result records it."""
        recipe: dict[str, Any] = {
            "settings": dict(self.settings),
            "contents": dict(self.contents),
            "input_stamps": [_stamp(file) for file in self.inputs],
        }
        if self.fingerprint:
            recipe["fingerprint"] = self.fingerprint
        return {"input_files": list(self.inputs), "recipe": json.loads(json.dumps(recipe))}

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """How this differs from the recipe in a result's attributes, in words."""
        if "recipe" not in stored:
            return ["it does not record how it was made"]
        old, new = stored["recipe"], self.attrs["recipe"]
        # The result names the back end that ran. A released recipe may say only "auto".
        earlier = old["settings"] | {"backend": stored.get("backend", self.settings.get("backend"))}
        found = []
        for name, value in new["settings"].items():
            default = self.defaults.get(name)
            was, is_now = (_text(default if v is None else v) for v in (earlier.get(name), value))
            if was != is_now:
                found.append(f"{name} was {was} and is now {is_now}")
        for name, now in new["contents"].items():
            if (then := old["contents"].get(name)) != now:
                change = "has changed" if then and now else "is new" if now else "is left out"
                found.append(f"the {name} {change}")
        if old.get("fingerprint", self.fingerprint) != self.fingerprint:
            found.append("the input is another array, or has changed")
        before = dict(zip(stored["input_files"], old["input_stamps"], strict=True))
        found += _changed_inputs(before, dict(zip(self.inputs, new["input_stamps"], strict=True)))
        if len(found) > _LISTED:
            found[_LISTED:] = [f"and {len(found) - _LISTED} more"]
        return found


def digest(array: np.ndarray | None) -> str | None:
    return None if array is None else hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def _stamp(path: str) -> str:
    """Bytes and nanoseconds: for a folder, the sum and the latest among its files."""
    try:
        files = [path]
        if os.path.isdir(path):
            files = [os.path.join(top, name) for top, _, names in os.walk(path) for name in names]
        stats = [os.stat(file) for file in files]
    except OSError:
        return "0 0"  # reading it will fail too, and is reported there
    return f"{sum(s.st_size for s in stats)} {max((s.st_mtime_ns for s in stats), default=0)}"


def _changed_inputs(before: dict[str, str], now: dict[str, str]) -> list[str]:
    if before.keys() != now.keys():  # perhaps the same files, reached through a link
        before, now = ({os.path.realpath(f): s for f, s in one.items()} for one in (before, now))
    shared = [file for file in now if before.get(file, now[file]) != now[file]]
    resized = {file for file in shared if before[file].split()[0] != now[file].split()[0]}
    groups = {
        "no longer among the inputs": [file for file in before if file not in now],
        "new among the inputs": [file for file in now if file not in before],
        "another size": [file for file in shared if file in resized],
        "another modification time": [file for file in shared if file not in resized],
    }
    found = [
        f"{change}: {files[0]}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        for change, files in groups.items()
        if files
    ]
    return found or ([] if list(before) == list(now) else ["the inputs are in another order"])


def _text(value: Any, between: str = ",") -> str:
    """Settings that read alike are the same. The digits leave out a unit conversion's rounding."""
    if isinstance(value, list | tuple):
        return between.join(_text(part, "x") for part in value) or "nothing"
    if isinstance(value, dict):
        return _text([f"{name}={_text(value[name])}" for name in sorted(value)])
    if isinstance(value, float):
        return f"{value + 0:.13g}"
    return "not set" if value is None else str(value)
