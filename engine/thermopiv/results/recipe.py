"""What a result was made from, so that a rerun can tell whether it is the same job."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from thermopiv.results import inputs

_LISTED = 6  # differences that a message spells out


@dataclass(frozen=True)
class Recipe:
    """Everything that decides what a result holds."""

    settings: Mapping[str, Any]  # by the names that the user knows; anything that JSON can hold
    inputs: Sequence[str]  # absolute paths of files or stores
    # Small inputs, such as a mask, by their `digest`, so that they may be moved or saved again.
    contents: Mapping[str, str | None]
    # For a setting that an earlier release did not have, or left unset.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # Which array of a store the inputs are, and what a remote store says of itself.
    fingerprint: str | None = None
    # Digests that are as good as those in `contents`, where last digits may differ.
    alike: Mapping[str, str | None] = field(default_factory=dict)

    @classmethod
    def of(
        cls, stack: Any, settings: Mapping[str, Any], contents: Mapping[str, str | None]
    ) -> Self:
        """For a job on one stack of frames."""
        return cls(settings, stack.files, contents, fingerprint=stack.fingerprint)

    @cached_property
    def stamps(self) -> list[str]:
        return [inputs.stamp(file) for file in self.inputs]

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """As a result records it."""
        recipe: dict[str, Any] = {
            "settings": dict(self.settings),
            "contents": dict(self.contents),
            "input_stamps": self.stamps,
            "input_checksums": inputs.checksums(self.inputs),
        }
        if self.fingerprint:
            recipe["fingerprint"] = self.fingerprint
        return {"input_files": list(self.inputs), "recipe": json.loads(json.dumps(recipe))}

    def differences(
        self, stored: Mapping[str, Any], result: Path, excused: Collection[str] = ()
    ) -> list[str]:
        """How this differs from the recipe in a result's attributes, in words.

        The inputs in `excused` may have changed.
        """
        if "recipe" not in stored:
            return ["it does not record how it was made"]
        old, moved = stored["recipe"], dict(zip(stored["input_files"], self.inputs, strict=False))
        # The result names the back end that ran. A released recipe may say only "auto".
        earlier = old["settings"] | {"backend": stored.get("backend", self.settings.get("backend"))}
        found = []
        for name, value in json.loads(json.dumps(dict(self.settings))).items():
            default = self.defaults.get(name)
            then = earlier.get(name)
            if isinstance(then, list):  # it may name inputs, which are judged below
                then = [moved.get(one, one) if isinstance(one, str) else one for one in then]
            was, is_now = (_text(default if v is None else v) for v in (then, value))
            if was != is_now:
                found.append(f"{name} was {was} and is now {is_now}")
        for name, now in self.contents.items():
            if (then := old["contents"].get(name)) not in (now, self.alike.get(name) or now):
                change = "has changed" if then and now else "is new" if now else "is left out"
                found.append(f"the {name} {change}")
        if old.get("fingerprint", self.fingerprint) != self.fingerprint:
            found.append("the input is another array, or has changed")
        found += inputs.changes(stored, result, self.inputs, excused)
        if len(found) > _LISTED:
            found[_LISTED:] = [f"and {len(found) - _LISTED} more"]
        return found


def digest(array: np.ndarray | None) -> str | None:
    return None if array is None else hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def _text(value: Any, between: str = ",") -> str:
    """Settings that read alike are the same. The digits leave out a unit conversion's rounding."""
    if isinstance(value, list | tuple):
        return between.join(_text(part, "x") for part in value) or "nothing"
    if isinstance(value, dict):
        return _text([f"{name}={_text(value[name])}" for name in sorted(value)])
    if isinstance(value, float):
        return f"{value + 0:.13g}"
    return "not set" if value is None else str(value)
