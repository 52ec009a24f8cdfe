"""Noticing from their names that frames belong to several recordings."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

from thermopiv.errors import InputError, warn
from thermopiv.stacks.names import file_of_page, folder_and_stem, some, split_numbers
from thermopiv.stacks.pairing import Rules, pair_names

# A time of day, with any date before it and any fraction of a second after it.
_STAMP = re.compile(
    r"(?<![0-9])(?:(?:[0-9]{4}[-_.]?[0-9]{2}[-_.]?[0-9]{2}|[0-9]{2}[-_.]?[0-9]{2}[-_.]?[0-9]{2,4})"
    r"(?:[-_ t]| at )?)?"
    r"(?:[0-2][0-9][0-5][0-9][0-5][0-9](?:[0-9]{3}){0,2}"
    r"|[0-2]?[0-9][-_.:h][0-5][0-9][-_.:m][0-5][0-9]s?)"
    r"(?:[-_.,](?:[0-9]{6}|[0-9]{1,3}))?(?![0-9])(?: ?[ap]m)?"
)
_DECIMAL = re.compile(r"(?<![0-9.])([0-9]+)\.([0-9]+)(?![0-9]|\.[0-9])")
_PLACE = r"(?<![a-z])(?:plane|case|pos|position|cam|camera|z)"
_SESSION = r"(?<![a-z])(?:run|test|trial|day|set|series|shot|exp|experiment|sample|specimen)"
_NAMED_NUMBER = re.compile(rf"(?:{_PLACE}|{_SESSION})[-_. ]?([0-9]{{1,2}})(?![0-9])")
# What cameras append to the files of one long recording.
_PART = re.compile(
    r"(?:[-_. ]*(?:part|chunk|file|seg|segment|block|_x|@|\()[-_. ]?|[-_. ]|(?=[0-9]{3}))"
    r"(?<![0-9])([0-9]+)\)?$"
)
_SHORTEST = 3  # frames that make a series, where one counter runs through several


def warn_if_pooled(names: Sequence[str], strays: bool = True) -> None:
    """`strays` says whether one frame with a name of its own counts as a series."""
    found = [one for one in recordings(names) if strays or len(one) > 1]
    if len(found) > 1:
        starts = some([file_of_page(names[one[0]]) or names[one[0]] for one in found])
        warn(
            f"By their names the frames are {len(found)} series, which start at {starts}. They are "
            "pooled as one recording. If they are not one, give each series a run of its own, "
            "by its folder, file or glob."
        )


def first_exposures(names: Sequence[str]) -> Sequence[str]:
    """All the names, unless they mark pairs."""
    folders = {folder_and_stem(name)[0] for name in names}
    rules = ("series",) if folders in ({"0", "1"}, {"1", "2"}) else ("auto", "order")
    double_frames = 2 * len({file_of_page(name) or name for name in names}) == len(names)
    for pair_by in rules:
        with suppress(InputError):
            pairing = pair_names(names, Rules(pair_by=pair_by, skip_incomplete=True))
            if pairing.declared or double_frames:
                return [names[first] for first, _ in pairing.pairs]
    return names


def recordings(names: Sequence[str]) -> list[list[int]]:
    """The frames of each. Unlike the series that pairing needs, these may be irregular."""
    files: dict[str, list[int]] = {}
    for frame, name in enumerate(names):
        files.setdefault(file_of_page(name) or name, []).append(frame)
    groups = _of_sequences([file for file, frames in files.items() if len(frames) > 1])
    singles = [file for file, frames in files.items() if len(frames) == 1]
    families: dict[tuple[str, ...], dict[str, str]] = {}
    for file, stamped in _texts(singles, _digits).items():
        text = _DECIMAL.sub(_digits, stamped)
        families.setdefault(split_numbers(text)[0], {})[file] = text
    groups += [group for family in families.values() for group in _of_frames(family)]
    return sorted(sorted(frame for file in group for frame in files[file]) for group in groups)


def _texts(files: list[str], for_stamp: Callable[[re.Match[str]], str]) -> dict[str, str]:
    """Folder and stem, with time stamps replaced. 000059 is one only if 000060 is not there."""
    families: dict[tuple[str, ...], dict[str, str]] = {}
    for file in files:
        folder, stem = folder_and_stem(file)
        text = f"{folder.casefold()}/{stem.removesuffix('.ome')}"
        families.setdefault(split_numbers(text)[0], {})[file] = text
    texts: dict[str, str] = {}
    for family in families.values():
        stamped = len({len(_STAMP.findall(text)) for text in family.values()}) == 1
        texts |= {f: _STAMP.sub(for_stamp, text) if stamped else text for f, text in family.items()}
    return texts


def _digits(match: re.Match[str]) -> str:
    """A time stamp or a decimal as one number."""
    return re.sub("[^0-9]", "", match[0])


def _of_frames(family: dict[str, str]) -> list[list[str]]:
    """Files of one frame each, with the texts of their names, which differ only in numbers."""
    rows = [split_numbers(text)[1] for text in family.values()]
    columns = list(zip(*rows, strict=True))
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    if len(varying) < 2 and not (varying and varying[0] < len(columns) - 1):
        return [list(family)]
    text = next(iter(family.values()))
    named = {len(split_numbers(text[: m.start(1)])[1]) for m in _NAMED_NUMBER.finditer(text)}
    if len(varying) == 1:  # run1_0001 and run2_0001, but not test_01_1 and test_02_1
        padded = len(re.findall("[0-9]+", text)[-1]) >= _SHORTEST
        telling = varying if varying[0] in named and padded else []
    else:
        counters = [place for place in varying if place not in named] or varying[-1:]
        counter = max(counters, key=lambda place: (len(set(columns[place])), place))
        telling = [place for place in varying if place != counter]
        if len(set(columns[counter])) == len(rows):  # it never starts again
            telling = [
                place
                for place in telling
                if place in named or (place < counter and _are_settings(columns[place]))
            ]
    groups: dict[tuple[int, ...], list[str]] = {}
    for file, row in zip(family, rows, strict=True):
        groups.setdefault(tuple(row[place] for place in telling), []).append(file)
    return list(groups.values())


def _are_settings(column: Sequence[int]) -> bool:
    """As in Re5000 and Re9000: neither a slower counter nor a clock."""
    tally = Counter(column)
    lasting = min(tally.values()) >= _SHORTEST
    return lasting and not _consecutive(list(tally)) and max(tally) < 10**5


def _of_sequences(files: list[str]) -> list[list[str]]:
    """Files of many frames. Each is a recording, unless it is named as a part of one."""
    parts: dict[str, list[tuple[int | None, str]]] = {}
    for file, text in _texts(files, lambda _: "").items():
        part = _PART.search(text)
        start = part.start(1) if part else -1
        named = any(match.start(1) == start for match in _NAMED_NUMBER.finditer(text))
        if part and not named and not re.search(rf"{_PLACE}[-_. ]?$", text[:start]):
            parts.setdefault(text[: part.start()], []).append((int(part[1]), file))
        else:
            parts.setdefault(text, []).append((None, file))
    groups = []
    for members in parts.values():
        if _consecutive([number for number, _ in members if number is not None]):
            groups.append([file for _, file in members])
        else:
            groups += [[file] for _, file in members]
    return groups


def _consecutive(numbers: list[int]) -> bool:
    return all(later - earlier == 1 for earlier, later in pairwise(sorted(numbers)))
