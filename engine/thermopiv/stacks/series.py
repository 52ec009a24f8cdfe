"""Finding the runs of numbered frames in a list of names."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.stacks.names import file_of_page, folder_and_stem, in_natural_order, split_numbers

_DECIMAL = re.compile(r"([^.]*?)([0-9]+(?:\.[0-9]+)?)[^0-9.]*")


class Series(NamedTuple):
    """Frames of one folder whose names differ only in a counter."""

    frames: list[int]  # in the counter's order
    numbers: list[int]
    step: int
    marked: bool  # the counter only tells the two exposures of a pair apart
    label: str  # what the names share


def find_series(names: Sequence[str], frames: Sequence[int]) -> list[Series]:
    families: dict[object, list[tuple[tuple[int, ...], int]]] = {}
    for frame in frames:
        folder, stem = folder_and_stem(names[frame])
        words, numbers = split_numbers(stem)
        families.setdefault((folder, words), []).append((numbers, frame))
    return [series for family in families.values() for series in _split(names, sorted(family))]


def page_series(names: Sequence[str]) -> list[Series]:
    """One for each multi-page file."""
    files: dict[str, list[int]] = {}
    for frame, name in enumerate(names):
        if (file := file_of_page(name)) is not None:
            files.setdefault(file, []).append(frame)
    return [_counted(frames, file) for file, frames in files.items()]


def in_order(names: Sequence[str], by_words: bool) -> list[Series]:
    """One for each folder, or each kind of name in it, counted whatever their numbers are."""
    groups: dict[str, list[int]] = {}
    for frame, name in enumerate(names):
        folder = folder_and_stem(name)[0]
        groups.setdefault(_label(name, 0) if by_words else folder, []).append(frame)
    for frames in groups.values() if in_natural_order(names) else ():
        # As time stamps, 0.25 comes before 0.5.
        stamps = [_DECIMAL.fullmatch(folder_and_stem(names[frame])[1]) for frame in frames]
        times = [float(stamp[2]) for stamp in stamps if stamp]
        if len(times) == len(frames) and len({stamp[1] for stamp in stamps if stamp}) == 1:
            frames[:] = [frame for _, frame in sorted(zip(times, frames, strict=True))]
    return [_counted(frames, label) for label, frames in groups.items()]


def _counted(frames: list[int], label: str) -> Series:
    return Series(frames, list(range(len(frames))), 1, False, label)


def _label(name: str, kept: int) -> str:
    """The name, with all but its first `kept` numbers blanked."""
    folder, stem = folder_and_stem(name)
    words, numbers = split_numbers(stem)
    shown = [*numbers[:kept], *"#" * (len(numbers) - kept), ""]
    return f"{folder}/" + "".join(f"{word}{n}" for word, n in zip(words, shown, strict=True))


def twins(first: str, second: str) -> InputError:
    return InputError(
        f"{first} and {second} have the same place in the sequence. "
        "Move one away, or choose the frames with a glob such as '*.tif'."
    )


def _split(names: Sequence[str], family: list[tuple[tuple[int, ...], int]]) -> list[Series]:
    """Split names that differ only in their numbers, such as plane2_0001 and plane3_0001."""
    # The counter is the last number needed to tell the names apart. Numbers before it name the
    # series, and numbers after it (a time stamp, say) do not matter.
    counter = 0
    for (before, earlier), (after, later) in pairwise(family):
        if before == after:
            raise twins(names[earlier], names[later])
        while before[: counter + 1] == after[: counter + 1]:
            counter += 1
    if not family[0][0]:
        return [_counted([family[0][1]], _label(names[family[0][1]], 0))]
    marker = _marker([numbers for numbers, _ in family])
    if marker is not None:
        counter = marker

    runs: dict[tuple[int, ...], tuple[list[int], list[int]]] = {}
    for numbers, frame in family:
        frames, counts = runs.setdefault(numbers[:counter], ([], []))
        frames.append(frame)
        counts.append(numbers[counter])
    step = min((b - a for _, counts in runs.values() for a, b in pairwise(counts)), default=1)
    return [
        Series(frames, counts, step, marker is not None, _label(names[frames[0]], counter))
        for frames, counts in runs.values()
    ]


def _marker(rows: list[tuple[int, ...]]) -> int | None:
    """Which number, if any, marks the exposure, as the last one does in A001_1 and A001_2."""
    columns = [set(column) for column in zip(*rows, strict=True)]
    last = max((place for place, values in enumerate(columns) if len(values) > 1), default=0)
    return last if last > 0 and columns[last] in ({0, 1}, {1, 2}) else None
