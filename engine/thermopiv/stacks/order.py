"""The order of inputs that are named one by one: the user's, or that of their names."""

import os
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from thermopiv.errors import warn
from thermopiv.stacks.names import natural_key, some, split_numbers

_SHORTEST_GLOB = 3  # two names amid others are in a shell's order by chance half of the time
# How shells sort a glob: by bytes; blind to case; blind to punctuation too, as glibc's locales
# are; and with punctuation before digits, as Unicode's and Windows' are.
_COLLATIONS: tuple[Callable[[str], str], ...] = (
    str,
    str.lower,
    str.upper,
    lambda name: re.sub(r"[\W_]", "", name.lower()),
    lambda name: name.lower().translate(str.maketrans(" _-,.()/", "\1\2\3\4\5\6\7\10")),
    lambda name: name.lower().translate(str.maketrans("_-,.()/ ", "\1\2\3\4\5\6\7\10")),
)


class Order(NamedTuple):
    paths: list[str] | None  # None for the natural order
    note: str = ""


def settle(given: Sequence[str], by_name: bool = False) -> Order:
    """`given` are absolute paths, and those of folders end in a separator.

    With `by_name`, the caller goes by the names of more than two, whatever their order.
    """
    names = [path.replace(os.sep, "/") for path in given]
    natural = sorted(names, key=natural_key)
    if names == natural:
        return Order(None)
    if len(names) == 2 and _kind(names[0]) != _kind(names[1]):  # "before.png after.png"
        return Order(list(given), f"Order: as given, {_listed(names)}")
    if _is_sorted(names) and not _differs_by_case(names):
        return Order(None, f"Order: by number, {_listed(natural)}" if len(names) == 2 else "")
    kinds: dict[object, list[str]] = {}
    for name in names:
        kinds.setdefault(_kind(name), []).append(name)
    runs = {kind: _runs(members) for kind, members in kinds.items()}
    turns = {kind: iter([name for run in found for name in run]) for kind, found in runs.items()}
    meant = [next(turns[_kind(name)]) for name in names]
    if meant == natural:
        return Order(None)
    against_numbers = any(len(_rising(found)) > 1 for found in runs.values())
    unsorted = any(_interleave(_rising(found)) for found in runs.values())
    if unsorted and not by_name:
        warn(
            f"The inputs are used in the order of their names ({_listed(natural)}), and not as "
            f"they were given ({_listed(names)}), which looks unsorted. For another order, "
            "rename them."
        )
        return Order(None)
    if by_name and len(names) > 2:
        if against_numbers and not unsorted:
            warn(
                f"The frames are paired in the order of their names ({_listed(natural)}), and not "
                f"as they were given ({_listed(names)}). Add --pair-by order to keep that."
            )
        return Order(None, f"Order: by name, {_listed(natural)}, and not as given")
    if against_numbers:
        warn(
            f"The inputs are used in the order given ({_listed(meant)}), which is not that of "
            "their numbers. To go by the numbers, give their folder or a quoted glob."
        )
    paths = dict(zip(names, given, strict=True))
    return Order([paths[name] for name in meant], f"Order: as given, {_listed(meant)}")


def _kind(name: str) -> tuple[str, ...]:
    """What names share that differ only in their numbers."""
    return split_numbers(os.path.splitext(name)[0].casefold())[0]


def _is_sorted(names: Sequence[str]) -> bool:
    bare = [name.rstrip("/") for name in names]
    return any(
        all(a <= b for a, b in pairwise(map(key, form)))
        for form in (bare, names)
        for key in _COLLATIONS
    )


def _differs_by_case(names: Sequence[str]) -> bool:
    """ "Reference.tif load_1.tif" is in order by its bytes, and far more likely typed so."""
    first, others = names[0], names[1:]
    alone = _kind(first) not in map(_kind, others)
    return alone and first.lower() > others[0].lower() and first < others[0]


def _runs(names: list[str]) -> list[list[str]]:
    """Names of one kind, with each stretch that a shell seems to have sorted in natural order."""
    if _is_sorted(names):
        return [sorted(names, key=natural_key)]
    if len(names) > _SHORTEST_GLOB and _is_sorted(names[1:]):  # one that was put before a glob
        return [names[:1], sorted(names[1:], key=natural_key)]
    runs = [names[:1]]
    for before, name in pairwise(names):
        if _is_sorted([before, name]):
            runs[-1].append(name)
        else:
            runs.append([name])
    return [sorted(run, key=natural_key) if len(run) >= _SHORTEST_GLOB else run for run in runs]


def _rising(runs: list[list[str]]) -> list[list[list[object]]]:
    """Their keys, cut wherever the numbers fall."""
    rising: list[list[list[object]]] = []
    for key in (list(natural_key(name)) for run in runs for name in run):
        if not rising or key < rising[-1][-1]:
            rising.append([])
        rising[-1].append(key)
    return rising


def _interleave(rising: list[list[list[object]]]) -> bool:
    """As the stretches of an unsorted listing do, and those of `*0.tif *5.tif`."""
    spans = sorted((run[0], run[-1]) for run in rising if len(run) > 1)
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _listed(names: Sequence[str]) -> str:
    root = os.path.commonpath([os.path.dirname(name.rstrip("/")) for name in names])
    return some([name[len(root) :].strip("/") for name in names])
