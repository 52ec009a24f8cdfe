"""Deciding from their names which frames form a pair.

Position in the list alone is trusted only on request: one lost file would shift every later pair,
and the vectors would still look plausible.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from thermopiv.errors import InputError, SettingError
from thermopiv.stacks.names import file_of_page, folder_and_stem, some
from thermopiv.stacks.series import Series, find_series, in_order, page_series, twins
from thermopiv.stacks.sides import check_not_sides, marked_sides, undecided

_LETTER_MARK = re.compile(r"(?:^|[\W\d_])[ab]$")
_DIGIT_MARK = re.compile(r"[0-9][-_. ][12]$")
_SKIP = "Restore what is missing, or add --skip-incomplete to use the whole pairs only."
_TIME_SERIES = "For an evenly timed sequence, use --pairing consecutive."
_STAMPS = "If the names are time stamps and no file is missing, add --pair-by order."
_HALVES = "If each image holds both exposures, one above the other, add --pair-by halves."


@dataclass(frozen=True)
class Rules:
    pairing: str = "ab"
    gap: int = 1
    pair_by: str = "auto"
    skip_incomplete: bool = False

    def __post_init__(self) -> None:
        if self.gap > 1 and self.pairing != "consecutive":
            raise SettingError(f"A gap of {self.gap} frames needs --pairing consecutive.")
        if self.pairing != "ab" and self.pair_by not in ("auto", "number", "order"):
            raise SettingError(f"--pair-by {self.pair_by} goes only with --pairing ab.")


class Pairing(NamedTuple):
    pairs: list[tuple[int, int]]
    rule: str  # completes "paired ..."
    notes: list[str]
    declared: bool  # the names say which exposure each frame is


def pair_names(names: Sequence[str], rules: Rules) -> Pairing:
    if rules.pairing == "double":
        return Pairing([(i, i) for i in range(len(names))], "each frame with itself", [], True)
    if len(names) == 1:
        raise InputError(f"{names[0]} has no partner: it is the only frame. {_HALVES}")
    if rules.pairing == "reference":
        return Pairing([(0, i) for i in range(1, len(names))], "each with one reference", [], True)
    return _Pairer(names, rules).pair()


class _Pairer:
    def __init__(self, names: Sequence[str], rules: Rules) -> None:
        self.names, self.rules = names, rules
        self.chain = rules.pairing == "consecutive"
        self.pairs: list[tuple[int, int]] = []
        self.notes: list[str] = []
        self.declared = False

    def pair(self) -> Pairing:
        rule = self._by_page() or self._by_order() or self._by_letter() or self._by_number()
        used = {frame for pair in self.pairs for frame in pair}
        left = [name for frame, name in enumerate(self.names) if frame not in used]
        if not used:
            cure = "Lower --gap." if self.rules.gap > 1 else "Check the names."
            raise InputError(f"No two of {some(left)} form a pair. {cure} {_STAMPS}")
        if left:
            self.notes.append(f"Skipped, with no partner: {some(left)}")
        return Pairing(sorted(self.pairs), rule, self.notes, self.declared)

    def _lonely(self, frames: Sequence[int], cause: str, cure: str = "") -> None:
        """Frames that the user may choose to leave out."""
        if frames and not self.rules.skip_incomplete:
            raise self._error(frames, cause, f"{_SKIP} {cure}".rstrip())

    def _error(self, frames: Sequence[int], cause: str, cure: str) -> InputError:
        names, verb = [self.names[frame] for frame in frames], "have" if frames[1:] else "has"
        return InputError(f"{some(names)} {verb} no partner: {cause}. {cure}")

    @property
    def _order(self) -> str:
        gap = self.rules.gap
        return f"(1-{1 + gap}, 2-{2 + gap})" if self.chain else "(1-2, 3-4)"

    def _by_page(self) -> str | None:
        found = page_series(self.names)
        if not found:
            return None
        self._lonely(
            [frame for frame, name in enumerate(self.names) if file_of_page(name) is None],
            f"a single page lies among multi-page files such as {self.names[found[0].frames[0]]}",
        )
        if rule := self._across(found):
            return rule
        two_pages = all(len(series.frames) == 2 for series in found)
        if not (self.chain or two_pages) and self.rules.pair_by == "auto":
            check_not_sides(self.names, found)
        self._within(found, whole_start=True)
        return f"by page within each file {self._order}"

    def _by_order(self) -> str | None:
        if self.rules.pair_by != "order":
            return None
        sides = [] if self.chain else marked_sides(in_order(self.names, by_words=True))
        for one, other in sides:
            if len(one.frames) != len(other.frames):
                raise InputError(
                    f"{len(one.frames)} first exposures and {len(other.frames)} second ones cannot "
                    "be paired by order. Restore the missing file, or move its partner away."
                )
            self.pairs += zip(one.frames, other.frames, strict=True)
        self.declared = bool(sides)
        for series in [] if sides else in_order(self.names, by_words=False):
            if len(series.frames) % 2 and not self.chain:
                cause = f"{len(series.frames)} frames are an odd number, and any one may be missing"
                cure = f"Restore it, or move its partner away. {_TIME_SERIES}"
                raise self._error(series.frames[-1:], cause, cure)
            self._within([series])
        return "by the order of their names" + ("" if sides else f" {self._order}")

    def _by_letter(self) -> str | None:
        slots: dict[tuple[str, str], dict[str, int]] = {}
        for frame, (folder, stem) in enumerate(map(folder_and_stem, self.names)):
            if stem.endswith(("a", "b")):
                slot = slots.setdefault((folder, stem[:-1]), {})
                if slot.setdefault(stem[-1], frame) != frame:
                    raise twins(self.names[slot[stem[-1]]], self.names[frame])
        pairs = [(slot["a"], slot["b"]) for slot in slots.values() if len(slot) == 2]
        if not pairs:  # the letter may be only the end of a word: "001_camera"
            return None
        paired = {frame for pair in pairs for frame in pair}
        lonely = [frame for frame in range(len(self.names)) if frame not in paired]
        self._lonely(lonely, "each name ending in a needs the same name ending in b")
        return self._marked(pairs, "a and b")

    def _marked(self, pairs: list[tuple[int, int]], marks: str) -> str:
        """Finish with pairs that the names themselves declare."""
        if not self.chain or (len(pairs) == 1 and self.rules.gap == 1):
            self.pairs, self.declared = pairs, True
            return f"by the {marks} in their names"
        partner = dict(pairs)
        for series in find_series(self.names, list(partner)):
            frames = [frame for first in series.frames for frame in (first, partner[first])]
            numbers = [2 * (n // series.step) + second for n in series.numbers for second in (0, 1)]
            self._chained(series._replace(frames=frames, numbers=numbers, step=1), False)
        self.notes.append(
            f"The names carry {marks}. If these are double exposures, use --pairing ab."
        )
        return f"by running number {self._order}"

    def _by_number(self) -> str:
        names, auto = self.names, self.rules.pair_by == "auto"
        found = find_series(names, range(len(names)))
        if rule := self._across(found):
            return rule
        alone = [one.frames[0] for one in found if len(one.frames) == 1]
        if any(one.marked for one in found) and all(len(one.frames) <= 2 for one in found):
            self._lonely(alone, "the names mark two exposures, and the other one is missing")
            whole = [one for one in found if one.marked and len(one.frames) == 2]
            marks = " and ".join(map(str, whole[0].numbers)) if whole else "numbers"
            pairs = [(one.frames[0], one.frames[1]) for one in found if len(one.frames) == 2]
            return self._marked(pairs, marks)
        stems = [folder_and_stem(name)[1] for name in names]
        lettered = sum(bool(_LETTER_MARK.search(stem)) for stem in stems)
        marked = 2 * lettered >= len(stems) or all(map(_DIGIT_MARK.search, stems))
        if marked and auto and not self.chain:
            cause = "the names mark exposures, but no pair is whole"
            cure = f"{_TIME_SERIES} If the marks mean nothing, add --pair-by number."
            raise self._error(range(len(names)), cause, cure)
        if len(names) == 2 and len(found) == 2 and self.rules.gap == 1:
            self.pairs = [(0, 1)]
            return "as the only two frames"
        self._lonely(alone, "no other name differs from it only in a running number", _STAMPS)
        found = [series for series in found if len(series.frames) > 1]
        if auto and not self.chain:
            check_not_sides(names, found)
        self._within(found)
        if len(found) > 1:
            starts = some([names[series.frames[0]] for series in found])
            self.notes.append(f"{len(found)} series, each paired within itself, start at {starts}.")
        if (step := max((series.step for series in found), default=1)) > 1:
            self.notes.append(f"The numbers rise in steps of {step}.")
        return f"by running number {self._order}"

    def _across(self, found: list[Series]) -> str | None:
        """Pair equal numbers, where one series holds the first exposures and one the second."""
        forced = self.rules.pair_by == "series"
        if self.chain or not (forced or self.rules.pair_by == "auto"):
            return None
        sides = marked_sides(found)
        if forced and not sides:
            long = found if len(found) == 2 else [one for one in found if len(one.frames) > 1]
            if len(long) != 2:
                raise InputError(
                    "--pair-by series needs two folders, prefixes or multi-page files, but "
                    f"{some(self.names)} form {len(found)} series. Give just the two."
                )
            sides = [(long[0], long[1])]
        if not sides:
            return None
        if not forced and all(series.marked for series in sides[0]):
            raise undecided(self.names, *sides[0])
        for one, other in sides:
            partners = dict(zip(other.numbers, other.frames, strict=True))
            firsts = zip(one.numbers, one.frames, strict=True)
            self.pairs += [(frame, partners[n]) for n, frame in firsts if n in partners]
        paired = {frame for pair in self.pairs for frame in pair}
        lonely = [frame for frame in range(len(self.names)) if frame not in paired]
        self._lonely(lonely, "the other exposure of that number is missing", _STAMPS)
        self.declared = True
        return "by equal numbers in two series"

    def _within(self, found: list[Series], whole_start: bool = False) -> None:
        for series in found:
            if any((number - series.numbers[0]) % series.step for number in series.numbers):
                cause = "the numbers do not rise in equal steps"
                raise self._error(series.frames[:1], cause, _STAMPS)
            before = len(self.pairs)
            if self.chain:
                self._chained(series)
            else:
                self._in_twos(series, whole_start)
            if len(self.pairs) - before < (len(series.frames) - self.rules.gap) // 4:
                raise self._error(series.frames[:1], "most numbers are missing", _STAMPS)

    def _chained(self, series: Series, own_numbers: bool = True) -> None:
        """A pair across a missing frame would span more time than the others."""
        frames = dict(zip(series.numbers, series.frames, strict=True))
        for before, after in pairwise(series.numbers):
            if after - before != series.step:
                what = f"number {before + series.step}" if own_numbers else "a frame"
                cause = f"{what} is missing before {self.names[frames[after]]}"
                self._lonely([frames[before]], cause, _STAMPS)
        reach = self.rules.gap * series.step
        self.pairs += [
            (frame, frames[n + reach]) for n, frame in frames.items() if n + reach in frames
        ]

    def _in_twos(self, series: Series, whole_start: bool) -> None:
        frames, step = dict(zip(series.numbers, series.frames, strict=True)), series.step
        start, end = series.numbers[0], series.numbers[-1]
        if self.rules.pair_by in ("odd", "even"):
            start -= step * ((start // step + (self.rules.pair_by == "odd")) % 2)
        elif (end - start) // step % 2 == 0 and start and not whole_start:
            # Skipping the wrong end would shift every pair.
            raise self._error(
                [series.frames[0]],
                f"either the frame before it or the one after {self.names[series.frames[-1]]} is "
                "missing",
                "Say which numbers the first exposures have, with --pair-by odd or --pair-by even, "
                f"and add --skip-incomplete. {_TIME_SERIES} {_STAMPS} {_HALVES}",
            )
        absent = []
        for number, frame in frames.items():
            is_first = (number - start) // step % 2 == 0
            wanted = number + step if is_first else number - step
            if wanted not in frames:
                cure = _TIME_SERIES if number == end else _STAMPS
                self._lonely([frame], f"number {wanted} is missing", cure)
            elif is_first:
                self.pairs.append((frame, frames[wanted]))
            elif number < end and not frames.keys() & {number + step, number + 2 * step}:
                absent.append(self.names[frame])
        if absent:
            self.notes.append(f"Whole pairs are absent after {some(absent)}.")
