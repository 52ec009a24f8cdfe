"""Recordings that keep first and second exposures apart: a_001 and b_001, or two folders."""

import re
from collections.abc import Sequence

from thermopiv.errors import InputError
from thermopiv.stacks.series import Series

_EXPOSURE = r"(?<![a-z])(frames?|exp|exposures?|pulses?|laser)[-_. ]?0*"
# Each turns the label of the first exposures into that of the second.
_MARKS = [
    (r"a(?![a-z])", "b"),
    (r"(?<![a-z])a", "b"),
    ("first", "second"),
    ("1st", "2nd"),
    ("before", "after"),
    (_EXPOSURE + r"0(?![0-9])", "1"),
    (_EXPOSURE + r"1(?![0-9])", "2"),
]
_PLACE = r"(?<![a-z])(?:plane|case|test|day|trial|pos|position|cam|camera)"
_RECORDING = re.compile(rf"(?:{_PLACE}|(?<![a-z])(?:run|rec|recording|set|z))[-_. ]?[0-9]+")
_LETTERED_PLACE = re.compile(rf"{_PLACE}[-_. ]?[ab](?![a-z])")


def are_sides(first: str, second: str) -> bool:
    """Whether two labels differ only in marks that say "first exposure" and "second"."""
    first, second = first.casefold(), second.casefold()
    if first == second or _LETTERED_PLACE.findall(first) != _LETTERED_PLACE.findall(second):
        return False
    reachable = {0: 0}  # a place in `first`: the place in `second` up to which they agree
    marks = {}
    for pattern, other in _MARKS:
        for match in re.finditer(pattern, first):
            start = match.end() - 1 if other.isdigit() else match.start()
            marks[start] = (match.end(), other)
    for here in range(len(first)):
        if (there := reachable.get(here)) is None:
            continue
        if here in marks and second.startswith(marks[here][1], there):
            reachable[marks[here][0]] = there + len(marks[here][1])
        elif second.startswith(first[here], there):
            reachable[here + 1] = there + 1
    return reachable.get(len(first)) == len(second)


def marked_sides(found: Sequence[Series]) -> list[tuple[Series, Series]]:
    """Every series of more than one frame with its other side, or nothing if one has none."""
    if len(found) > 2:
        found = [series for series in found if len(series.frames) > 1]
    if len(found) % 2 or len(found) > 200 or (len(found) > 2 and found[0].marked):
        return []
    sides = [(a, b) for a in found for b in found if are_sides(a.label, b.label)]
    used = [series.frames[0] for side in sides for series in side]
    return sides if len(used) == len(set(used)) == len(found) else []


def check_not_sides(names: Sequence[str], found: Sequence[Series]) -> None:
    """Two series that are numbered alike may be two exposures, or two recordings."""
    if len(found) != 2:
        return
    one, other = found
    shared = len(set(one.numbers) & set(other.numbers))
    if 2 * shared <= max(len(one.frames), len(other.frames)):
        return
    if _RECORDING.findall(one.label.casefold()) == _RECORDING.findall(other.label.casefold()):
        raise undecided(names, one, other)


def undecided(names: Sequence[str], one: Series, other: Series) -> InputError:
    return InputError(
        f"{names[one.frames[0]]} and {names[other.frames[0]]} may be the two exposures of a pair, "
        "or start two recordings. Add --pair-by series for exposures, in this order, or "
        "--pair-by number for recordings."
    )
