"""Finding the runs of numbered frames in a list of names."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.stacks.names import folder_and_stem, split_numbers


class Series(NamedTuple):
    """Frames of one folder whose names differ only in a counter."""

    frames: list[int]  # in the counter's order
    numbers: list[int]
    step: int
    marked: bool  # the counter only tells the two exposures of a pair apart


def find_series(names: Sequence[str], frames: Sequence[int]) -> list[Series]:
    families: dict[object, list[tuple[tuple[int, ...], int]]] = {}
    for frame in frames:
        folder, stem = folder_and_stem(names[frame])
        words, numbers = split_numbers(stem)
        families.setdefault((folder, words), []).append((numbers, frame))
    return [series for family in families.values() for series in _split(names, sorted(family))]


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
        return [Series([family[0][1]], [0], 1, False)]
    marker = _marker([numbers for numbers, _ in family])
    if marker is not None:
        counter = marker

    runs: dict[tuple[int, ...], tuple[list[int], list[int]]] = {}
    for numbers, frame in family:
        frames, counts = runs.setdefault(numbers[:counter], ([], []))
        frames.append(frame)
        counts.append(numbers[counter])
    step = min((b - a for _, counts in runs.values() for a, b in pairwise(counts)), default=1)
    return [Series(frames, counts, step, marker is not None) for frames, counts in runs.values()]


def _marker(rows: list[tuple[int, ...]]) -> int | None:
    """Which number, if any, marks the exposure, as the last one does in A001_1 and A001_2."""
    columns = [set(column) for column in zip(*rows, strict=True)]
    last = max((place for place, values in enumerate(columns) if len(values) > 1), default=0)
    return last if last > 0 and columns[last] in ({0, 1}, {1, 2}) else None
