"""Whether a stored result of this same job has to be made again, and why.

It is made again whole. A frame that has become readable changes the background, the statistics and
whatever is summed from frame to frame, so only that gives the bits of an undisturbed run.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv.errors import Unreachable
from thermopiv.execution.resume import earlier_work
from thermopiv.results import Recipe, arrays, inputs, read_attributes
from thermopiv.stacks import Pairs, Stack, UnreadableFrame
from thermopiv.stacks.names import some

Attrs = Mapping[str, Any]
Unread = Callable[[Attrs], Sequence[Stack]]
"""The frames of each pair or frame that a result's attributes list as unreadable."""


def frames_of(stack: Stack, attrs: Attrs) -> list[Stack]:
    return [stack.take([n]) for n in attrs.get("unreadable_frames", ()) if n < len(stack)]


def pairs_of(pairs: Pairs, attrs: Attrs) -> list[Stack]:
    return [
        pairs.subset(n, n + 1).stack for n in attrs.get("unreadable_pairs", ()) if n < len(pairs)
    ]


def reason(output: Path, kind: str, recipe: Recipe, unread: Unread) -> str:
    """Empty if the result can stay, or there is none. Another job's result is refused."""
    attrs = read_attributes(output) or {}
    items = unread(attrs)
    # The user may have put a good copy in the place of these.
    damaged = {file for item in items for file in item.files}
    sums = attrs.get("recipe", {}).get("input_checksums", ())
    damaged |= {
        file for file, one in zip(recipe.inputs, sums, strict=False) if one == inputs.DAMAGED
    }
    if earlier_work(output, kind, recipe, False, damaged) is None:
        return ""
    if lost := arrays.lost_files(output):
        return f"has lost {some(lost)}"
    if any(map(_is_readable, items)):
        return "lacks frames that can now be read"
    if damaged and inputs.changes(attrs, output, recipe.inputs):
        return "was made from a damaged input that has changed since"
    return ""


def can_do_better(output: Path, unread: Unread) -> bool:
    items = unread(read_attributes(output) or {})
    return bool(arrays.lost_files(output)) or any(map(_is_readable, items))


def check_nothing_vanished(unread: Sequence[Stack], stamps: Mapping[str, str]) -> None:
    """A store whose chunks go during a run looks damaged to each task. Only its size tells."""
    for file in stamps.keys() & {file for item in unread for file in item.files}:
        if inputs.size(inputs.stamp(file)) < inputs.size(stamps[file]):
            raise Unreachable.at(file, OSError("part of it has vanished during the run"))


def _is_readable(frames: Stack) -> bool:
    try:
        return all(np.isfinite(frame).any() for frame in frames)
    except UnreadableFrame:
        return False
