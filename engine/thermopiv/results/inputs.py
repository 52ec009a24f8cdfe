"""Whether files are the ones that a result was made from, wherever they lie now.

A stamp is a file's size and time, which a move keeps. A copy gets a new time, so a result also
records a checksum of samples from each file.
"""

import os
import re
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from thermopiv.disk import is_clutter
from thermopiv.errors import Unreachable, warn
from thermopiv.results import arrays
from thermopiv.results.place import METADATA, read_attributes
from thermopiv.settings.source import is_url

DAMAGED = "damaged"  # in place of the checksum of a result that lacked files when it was read
SAMPLED_BYTES = 16 * 2**20  # of all inputs together: about 1 % of the time of 200 megapixel pairs
_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**11, 2**17
_MOST_CHUNKS = 256  # of a store's files that are opened; the rest count by their sizes
_GOLDEN = 0.618034  # steps of this share never repeat, so each file is sampled elsewhere

Attrs = Mapping[str, Any]


def stamp(path: str) -> str:
    """Bytes and nanoseconds: for a folder, the sum and the latest among its files."""
    try:
        if not is_url(path) and not S_ISDIR((status := os.stat(path)).st_mode):
            return f"{status.st_size} {status.st_mtime_ns}"  # with one call, of thousands
        return _stamp(_parts(path))
    except OSError as error:
        raise Unreachable.at(path, error) from error


def size(stamp: str) -> int:
    return int(stamp.split()[0])


def checksums(paths: Sequence[str]) -> list[str]:
    found = []
    for index, path in enumerate(paths):
        try:
            found.append(_checksum(path, SAMPLED_BYTES // len(paths), index))
        except OSError as error:
            raise Unreachable.at(path, error) from error
    return found


def changes(
    stored: Attrs, result: Path, now: Sequence[str], excused: Collection[str] = ()
) -> list[str]:
    """How the files `now` differ from the inputs of `result`, in words."""
    before, stamps = stored["input_files"], stored["recipe"]["input_stamps"]
    moved = before != list(now) and _real(before) != _real(now)
    if moved and _names(before) != _names(now):
        return _other_files(before, now)
    judged = [i for i, file in enumerate(now) if file not in excused]
    if moved and not judged and not _keep_their_place(before, now, result):
        judged = list(range(len(now)))  # nothing else tells a good copy from another recording
    restamped = [i for i in judged if not _has_stamp(now[i], stamps[i])]
    if not (moved or restamped):
        return []
    resized = [i for i in restamped if size(stamp(now[i])) != size(stamps[i])]
    altered = []
    if sums := stored["recipe"].get("input_checksums") or (moved and _checksums_if_kept(stored)):
        fresh = checksums(now)
        altered = [i for i in judged if fresh[i] != sums[i]]
        resized = sorted({*resized} & {*altered})
    if moved and judged and len(altered or resized) == len(judged):
        return _other_files(before, now)
    # Copying gives every file a new time. If only some have one, those have been written to.
    copied = len(restamped) == len(judged) and not (resized or altered)
    if copied and sums and (moved or _is_restored(now, stamps)):
        return []
    if copied and moved and not sums and _keep_their_place(before, now, result):
        warn(
            f"{result} records only the names and sizes of its inputs, and these have been copied "
            "since. If they are another recording, add --overwrite."
        )
        return []
    groups = {
        "another size": resized,
        "other contents": sorted({*altered} - {*resized}),
        "another modification time": sorted({*restamped} - {*resized, *altered}),
    }
    return _listed({change: [now[i] for i in found] for change, found in groups.items()})


def find(stored: Attrs, result: Path) -> list[str] | None:
    """The inputs of `result`, where they were or where they have gone with it."""
    return next((one for one in _places(stored, result) if not changes(stored, result, one)), None)


def _places(stored: Attrs, result: Path) -> Iterator[list[str]]:
    before = stored["input_files"]
    if all(is_url(file) or os.path.exists(file) for file in before):
        yield before
    paths = [_split(file) for file in before]
    for folder in Path(os.path.abspath(result)).parents:
        for cut in range(1, _shared(paths) + 1):
            moved = (str(folder.joinpath(*parts[cut:])) for parts in paths)
            if os.path.exists(first := next(moved)):
                files = [first, *moved]
                if files != before and all(map(os.path.exists, files)):
                    yield files


def _parts(path: str) -> list[str]:
    """The files that make up an input."""
    if is_url(path):
        return []
    if not os.path.isdir(path):
        return [path]
    if _is_result(path):
        return [os.path.join(path, METADATA), *map(str, arrays.files(Path(path)))]
    return [file for file in _below(path) if not is_clutter(os.path.basename(file))]


def _below(folder: str) -> list[str]:
    return sorted(os.path.join(top, name) for top, _, names in os.walk(folder) for name in names)


def _is_result(path: str) -> bool:
    return "recipe" in (read_attributes(Path(path)) or {})


def _stamp(files: Sequence[str]) -> str:
    stats = [os.stat(file) for file in files]
    return f"{sum(s.st_size for s in stats)} {max((s.st_mtime_ns for s in stats), default=0)}"


def _has_stamp(path: str, then: str) -> bool:
    # Release 0.1.0 counted every file in a store.
    return stamp(path) == then or (os.path.isdir(path) and _stamp(_below(path)) == then)


def _checksum(path: str, budget: int, index: int) -> str:
    files, total = _parts(path), 0
    if files != [path] and os.path.isdir(path):
        if _is_result(path):
            if arrays.lost_files(Path(path)):
                return DAMAGED
            del files[0]  # its metadata names paths and versions
        total = zlib.crc32(repr([os.path.getsize(file) for file in files]).encode())
        files = files[:: len(files) // _MOST_CHUNKS + 1]
    for number, file in enumerate(files, index):
        for block in _samples(file, budget // len(files), number * _GOLDEN % 1):
            total = zlib.crc32(block, total)
    return f"{total:08x}"


def _samples(path: str, budget: int, phase: float) -> Iterator[bytes]:
    """The size, and the whole file if it is within `budget`, or else evenly spread blocks."""
    count = max(budget // _LARGEST_BLOCK, 2)
    block = max(budget // count, _SMALLEST_BLOCK)
    with open(path, "rb", buffering=_SMALLEST_BLOCK) as file:
        length = os.fstat(file.fileno()).st_size
        yield str(length).encode()
        if length <= count * block:
            yield file.read()
            return
        for number in range(count):
            file.seek(number * length // count + int(phase * (length // count - block)))
            yield file.read(block)


def _checksums_if_kept(stored: Attrs) -> list[str] | None:
    """For a result that has none, if its inputs still lie unchanged where they were."""
    files, stamps = stored["input_files"], stored["recipe"]["input_stamps"]
    kept = all(map(os.path.exists, files)) and all(map(_has_stamp, files, stamps))
    return checksums(files) if kept else None


def _is_restored(files: Sequence[str], stamps: Sequence[str]) -> bool:
    """Whether new times in the old place come from copying back, and not from an edit."""
    for file, then in zip(files, stamps, strict=True):
        times = [os.stat(part).st_mtime_ns for part in _parts(file)]
        if len(times) > 1 and min(times) <= int(then.split()[1]) <= max(times):
            return False
    # The samples of one large file would miss an edit to a few of its frames.
    return len(files) > 1 or os.path.isdir(files[0]) or os.path.getsize(files[0]) <= SAMPLED_BYTES


def _keep_their_place(before: Sequence[str], now: Sequence[str], result: Path) -> bool:
    """Whether the way from the result to the files is one that also led to the old ones."""
    paths = [_split(file) for file in now]
    root = _shared([_split(os.path.abspath(result)), *paths])
    return all(
        _split(old)[root - len(new) :] == new[root:] for old, new in zip(before, paths, strict=True)
    )


def _split(path: str) -> list[str]:
    return re.split(r"[\\/]", path)  # it may have been recorded on another system


def _shared(paths: Sequence[list[str]]) -> int:
    """The number of folders that all start with."""
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))


def _names(files: Sequence[str]) -> list[list[str]]:
    """Below their common folder. They decide the order and the pairing, unless there is one."""
    paths = [_split(file) for file in files]
    root = _shared(paths)
    return [parts[root:] if len(paths) > 1 else [] for parts in paths]


def _real(files: Sequence[str]) -> list[str]:
    return list(map(os.path.realpath, files))


def _other_files(before: Sequence[str], now: Sequence[str]) -> list[str]:
    old, new = (dict(zip(_real(files), files, strict=True)) for files in (before, now))
    groups = {
        "no longer among the inputs": [file for real, file in old.items() if real not in new],
        "new among the inputs": [file for real, file in new.items() if real not in old],
    }
    return _listed(groups) or ["the inputs are in another order"]


def _listed(groups: Mapping[str, Sequence[str]]) -> list[str]:
    return [
        f"{change}: {files[0]}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        for change, files in groups.items()
        if files
    ]
