"""Deciding from their names which frames form a pair.

Position in the list alone is never trusted: one lost file would shift every later pair, and the
vectors would still look plausible.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.stacks.names import file_of_page, folder_and_stem, some
from thermopiv.stacks.series import Series, find_series, twins

PAIRINGS = ("ab", "consecutive")

_LETTER_MARK = re.compile(r"(?:^|[\W\d_])[ab]$")
_DIGIT_MARK = re.compile(r"[0-9][-_. ][12]$")
_RESTORE = "Restore the missing file, or move this one away."
_TIME_SERIES = "For an evenly timed sequence, use --pairing consecutive."


class Pairing(NamedTuple):
    pairs: list[tuple[int, int]]
    rule: str  # completes "paired ..."
    notes: list[str]


def pair_names(names: Sequence[str], pairing: str) -> Pairing:
    if len(names) == 1:
        raise InputError(f"{names[0]} has no partner: it is the only frame. Give at least two.")
    chain = pairing == "consecutive"
    found = _by_page(names, chain) or _by_letter(names, chain) or _by_number(names, chain)
    found.pairs.sort()
    return found


def _link(frames: Sequence[int], chain: bool) -> list[tuple[int, int]]:
    return list(pairwise(frames) if chain else zip(frames[::2], frames[1::2], strict=True))


def _order(chain: bool) -> str:
    return "1-2, 2-3" if chain else "1-2, 3-4"


def _lonely(names: Sequence[str], cause: str, cure: str = _RESTORE) -> InputError:
    verb = "has" if len(names) == 1 else "have"
    return InputError(f"{some(names)} {verb} no partner: {cause}. {cure}")


def _by_page(names: Sequence[str], chain: bool) -> Pairing | None:
    files: dict[str | None, list[int]] = {}
    for frame, name in enumerate(names):
        files.setdefault(file_of_page(name), []).append(frame)
    single = files.pop(None, [])
    if not files:
        return None
    if single:
        raise _lonely(
            [names[frame] for frame in single],
            f"a single page lies among multi-page files such as {next(iter(files))}",
            "Give the two kinds of file separately.",
        )
    if not chain and len(files) > 1:
        _check_not_split(*map(str, list(files)[:2]))
    pairs = []
    for file, frames in files.items():
        if len(frames) % 2 and not chain:
            raise _lonely([names[frames[-1]]], f"{file} has {len(frames)} pages", _TIME_SERIES)
        pairs += _link(frames, chain)
    return Pairing(pairs, f"by page within each file ({_order(chain)})", [])


def _by_letter(names: Sequence[str], chain: bool) -> Pairing | None:
    slots: dict[tuple[str, str], dict[str, int]] = {}
    stems = [folder_and_stem(name) for name in names]
    for frame, (folder, stem) in enumerate(stems):
        if stem.endswith(("a", "b")):
            slot = slots.setdefault((folder, stem[:-1]), {})
            if slot.setdefault(stem[-1], frame) != frame:
                raise twins(names[slot[stem[-1]]], names[frame])
    pairs = [(slot["a"], slot["b"]) for slot in slots.values() if len(slot) == 2]
    # With no whole pair, the letter may be only the end of a word: "001_camera".
    if not pairs and (chain or not any(_LETTER_MARK.search(stem) for _, stem in stems)):
        return None
    paired = {frame for pair in pairs for frame in pair}
    if lonely := [name for frame, name in enumerate(names) if frame not in paired]:
        raise _lonely(lonely, "each name ending in a needs the same name ending in b")
    return _marked(names, pairs, "a and b", chain)


def _marked(names: Sequence[str], pairs: list[tuple[int, int]], marks: str, chain: bool) -> Pairing:
    """Finish with pairs that the names themselves declare."""
    if not chain or len(pairs) == 1:
        return Pairing(pairs, f"by the {marks} in their names", [])
    partner = dict(pairs)
    chained: list[tuple[int, int]] = []
    for series in find_series(names, list(partner)):
        _check_unbroken(names, series)
        chained += pairwise(frame for first in series.frames for frame in (first, partner[first]))
    note = f"The names carry {marks}. If these are double exposures, use --pairing ab."
    return Pairing(chained, f"by running number ({_order(chain)})", [note])


def _by_number(names: Sequence[str], chain: bool) -> Pairing:
    found = find_series(names, range(len(names)))
    if any(series.marked for series in found) and all(len(one.frames) <= 2 for one in found):
        if lonely := [names[one.frames[0]] for one in found if len(one.frames) == 1]:
            raise _lonely(lonely, "the names mark two exposures, and the other one is missing")
        for series in found:
            _check_unbroken(names, series)
        marks = " and ".join(map(str, next(one for one in found if one.marked).numbers))
        return _marked(names, [(one.frames[0], one.frames[1]) for one in found], marks, chain)
    if not chain and all(_DIGIT_MARK.search(folder_and_stem(name)[1]) for name in names):
        raise _lonely(names, "the names mark one exposure of each pair only", _TIME_SERIES)
    if len(names) == 2 and len(found) == 2:
        return Pairing([(0, 1)], "as the only two frames", [])
    if lonely := [names[one.frames[0]] for one in found if len(one.frames) == 1]:
        raise _lonely(
            lonely,
            "no other name differs from it only in a running number",
            "Move away what does not belong, or number the frames 1, 2, 3 and so on.",
        )
    if not chain and len(found) == 2:
        _check_not_split(*(names[series.frames[0]] for series in found))

    pairs, notes, gaps = [], [], []
    for series in found:
        if chain:
            _check_unbroken(names, series)
        else:
            gaps += _check_in_twos(names, series)
        pairs += _link(series.frames, chain)
    if len(found) > 1:
        starts = some([names[series.frames[0]] for series in found])
        notes.append(f"{len(found)} series, each paired within itself, start at {starts}.")
    if (step := max(series.step for series in found)) > 1:
        notes.append(f"The numbers rise in steps of {step}.")
    if gaps:
        notes.append(f"Whole pairs are absent after {some(gaps)}.")
    return Pairing(pairs, f"by running number ({_order(chain)})", notes)


def _check_unbroken(names: Sequence[str], series: Series) -> None:
    """A pair across a gap would span more time than the others."""
    for place, (before, after) in enumerate(pairwise(series.numbers)):
        if after - before != series.step:
            raise _lonely(
                [names[series.frames[place]]],
                f"number {before + series.step} is missing before "
                f"{names[series.frames[place + 1]]}",
                "Restore the missing file, or process the frames on each side of it separately.",
            )


def _check_in_twos(names: Sequence[str], series: Series) -> list[str]:
    """Check that the numbers go 1-2, 3-4, and name the frames that whole pairs are absent after."""
    frames, numbers, step, _ = series
    gaps = []
    for place in range(0, len(frames), 2):
        name, number = names[frames[place]], numbers[place]
        if (number - numbers[0]) % (2 * step):
            raise _lonely([name], f"number {number - step} is missing")
        if place + 1 == len(frames):
            raise _lonely(
                [name],
                f"the {len(frames)} frames from {names[frames[0]]} on are an odd number, so the "
                "first or the last may be missing",
                f"Restore it, or move its partner away. {_TIME_SERIES}",
            )
        if numbers[place + 1] != number + step:
            raise _lonely([name], f"number {number + step} is missing")
        if place and number != numbers[place - 1] + step:
            gaps.append(names[frames[place - 1]])
    return gaps


def _check_not_split(first: str, second: str) -> None:
    """a_001 and b_001 may be two exposures, or the first frames of two recordings."""
    (folder_a, stem_a), (folder_b, stem_b) = folder_and_stem(first), folder_and_stem(second)
    if folder_a == folder_b:
        # Leave out the counter, which differs too if one of the first frames is lost.
        one, other = (re.sub(r"[0-9]+(?=[^0-9]*$)", "", stem) for stem in (stem_a, stem_b))
        marks = [[("a", "b")], [("0", "1")], [("1", "2")]]
    else:
        one, other, marks = folder_a.casefold(), folder_b.casefold(), [[("a", "b")]]
    differences = [(x, y) for x, y in zip(one, other, strict=False) if x != y]
    if len(one) == len(other) and differences in marks:
        raise InputError(
            f"{first} and {second} may be the two exposures of a pair, or start two recordings. "
            "For exposures, save one frame in each file, in one folder, with names that end in a "
            "and b. For recordings, give one at a time."
        )
