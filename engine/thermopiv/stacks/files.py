"""A stack of image files, checked from their headers."""

import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from io import BufferedReader
from typing import NamedTuple

import numpy as np

from thermopiv.errors import InputError, ThermopivError, Unreachable, warn
from thermopiv.stacks import foreign, layers
from thermopiv.stacks.formats import SUFFIXES_WITH_NAMES, WITH_NAMES, cause, identify, tiff
from thermopiv.stacks.formats.base import Contents, Layout, expect, to_grey
from thermopiv.stacks.listing import Listing
from thermopiv.stacks.names import page_name, some
from thermopiv.stacks.reach import patiently
from thermopiv.stacks.stack import Stack, UnreadableFrame, size_text


class Frame(NamedTuple):
    file: str  # below the stack's root
    page: int
    bookmark: int  # from the format's scan; 0 for none
    file_size: int  # the bookmark holds only while the file keeps this size


@dataclass(frozen=True, repr=False, eq=False)
class FileStack(Stack):
    root: str
    frames: tuple[Frame, ...]
    part: str = ""  # the dataset, variable or channel that is read

    @property
    def fingerprint(self) -> str | None:
        return self.part or None

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(map(self._path, dict.fromkeys(frame.file for frame in self.frames)))

    def take(self, indices: Sequence[int]) -> Stack:
        names = tuple(self.names[index] for index in indices)
        frames = tuple(self.frames[index] for index in indices)
        return replace(self, names=names, frames=frames, ignored=())

    def read_into(self, index: int, out: np.ndarray) -> None:
        is_plain = type(index) is int and 0 <= index < len(self.frames)
        if is_plain and out.shape == self.shape and out.dtype == self.dtype:
            name, page, _, _ = self.frames[index]
            if not page and tiff.read_like_last(self._path(name), out):
                return
        super().read_into(index, out)

    @cached_property
    def _folder(self) -> str:
        return os.path.join(self.root, "")

    def _path(self, file: str) -> str:
        return self._folder + file.replace("/", os.sep)

    def _file_of(self, index: int) -> str:
        return self._path(self.frames[index].file)

    def _read(self, file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
        reader = identify(file)
        if named := WITH_NAMES.get(reader):
            return named.read(file, page, bookmark, out, self.part)
        return reader.read(file, page, bookmark, out)

    def _fill(self, index: int, out: np.ndarray) -> None:
        name, page, bookmark, file_size = self.frames[index]
        try:
            with open(self._path(name), "rb") as file:
                if bookmark and os.fstat(file.fileno()).st_size != file_size:
                    bookmark = 0
                pixels = self._read(file, page, bookmark, out)
            if pixels is not out:
                expect(pixels.shape, pixels.dtype, out)
                out[...] = to_grey(pixels)
        except (ThermopivError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of exception on damaged data
            raise UnreadableFrame(
                f"Cannot read {self._path(self.names[index])}: {cause(error)}. "
                "Copy the file again from the recording."
            ) from error


class _Scan(NamedTuple):
    contents: Contents
    size: int = 0
    fault: str = ""


def open_files(listing: Listing, part: str = "") -> FileStack:
    """`part` is what the user named after the ::, if anything."""
    paths = [os.path.join(listing.root, file) for file in listing.images]
    scans = _scan_all(paths, part)
    if not any(scan.contents.layouts for scan in scans):
        foreign.refuse(paths[:1], makers_only=False)
        others = f" (nor any of the other {len(scans) - 1} files)" if len(scans) > 1 else ""
        fault = scans[0].fault
        has_cure = "; " in fault
        cure = "" if has_cure else " Copy or export the recording again."
        raise UnreadableFrame(
            f"Cannot read {os.path.join(listing.root, listing.images[0])}{others}: {fault}.{cure}"
        )
    whole = {len(scan.contents.layouts) for scan in scans if not scan.contents.cut_short}
    names: list[str] = []
    frames: list[Frame] = []
    layouts: dict[Layout, list[str]] = {}
    remarks: dict[str, list[str]] = {}
    choices = set()
    for file, path, (contents, size, fault) in zip(listing.images, paths, scans, strict=True):
        found = len(contents.layouts)
        count = _with_lost(found, whole, len(scans)) if contents.cut_short else found
        if part and fault:
            raise InputError(f"Cannot read {path}: {fault}.")
        asked = "" if path.lower().endswith(SUFFIXES_WITH_NAMES) else part
        try:
            pages, choice, remark = layers.choose(contents.axes, count, asked)
        except ValueError as error:
            raise InputError(f"Cannot read {path}: {error}.") from None
        choices.add(choice)
        for said in filter(None, (remark, *contents.remarks)):
            remarks.setdefault(said, []).append(file)
        for page in pages:
            names.append(page_name(file, page) if count > 1 else file)
            bookmark = contents.bookmarks[page] if 0 < page < found else 0
            frames.append(Frame(file, page, bookmark, size))
            if page < found:
                layouts.setdefault(contents.layouts[page], []).append(names[-1])
    shape, dtype, _ = _only_layout(layouts)
    for said, files in remarks.items():
        warn(_about(files, said))
    ignored, part = tuple(listing.ignored), max(choices) or part
    readable = [scan.contents for scan in scans if scan.contents.layouts]
    return replace(
        FileStack(shape, dtype, tuple(names), ignored, listing.root, tuple(frames), part),
        notes=tuple(_about(listing.images[:1], said) for said in scans[0].contents.notes),
        frame_interval=_agreed({contents.frame_interval for contents in readable}),
        pulse_interval=_agreed({contents.pulse_interval for contents in readable}),
    )


def _about(files: list[str], said: str) -> str:
    others = f", like {len(files) - 1} more," if len(files) > 1 else ""
    return f"{files[0]}{others} {said.replace('FILE::', f'{files[0]}::')}."


def _agreed(intervals: set[float | None]) -> float | None:
    """An interval holds for the stack only if every file gives the same one."""
    return intervals.pop() if len(intervals) == 1 else None


def _with_lost(found: int, whole: set[int], files: int) -> int:
    """The frames to list for a damaged file. Lost ones keep their place, and fail when read."""
    if len(whole) == 1 and max(whole) >= found:  # the intact files all have this many
        return max(whole)
    if found <= 1 and files > 1 and min(whole, default=1) == 1:
        return 1
    return found + 2 - found % 2  # up to the end of the first pair that is lost


def _scan(path: str, part: str) -> _Scan:
    def scan() -> _Scan:
        with open(path, "rb") as file:
            reader = identify(file)
            named = WITH_NAMES.get(reader)
            contents = named.scan(file, part) if named else reader.scan(file)
            size = os.fstat(file.fileno()).st_size if len(contents.layouts) > 1 else 0
        return _Scan(contents, size)

    try:
        return patiently(scan, path)
    except Unreachable:
        raise
    except Exception as error:
        return _Scan(Contents([], (), cut_short=True), fault=cause(error))


def _scan_all(paths: list[str], part: str) -> list[_Scan]:
    # Threads hide the wait for a disk or a network, but on cached files only fight for the GIL.
    wall, busy = time.perf_counter(), time.thread_time()
    scans = [_scan(path, part) for path in paths[:64]]
    wall, busy = time.perf_counter() - wall, time.thread_time() - busy
    if wall < 4 * busy + 0.02:
        return scans + [_scan(path, part) for path in paths[64:]]
    with ThreadPoolExecutor(16) as pool:
        for start in range(64, len(paths), 1024):
            scans += pool.map(partial(_scan, part=part), paths[start : start + 1024])
    return scans


def _only_layout(layouts: dict[Layout, list[str]]) -> Layout:
    """The layout that all frames share. If they do not, the minority is blamed."""
    usual, *others = sorted(layouts, key=lambda layout: -len(layouts[layout]))
    if not others:
        return usual
    odd = others[0]
    if odd.shape != usual.shape:
        what, odd_text, usual_text = "sizes", size_text(odd.shape), size_text(usual.shape)
    else:
        what, odd_text, usual_text = "bit depths", _depth_text(odd), _depth_text(usual)
    raise InputError(
        f"The frames have different {what}: {odd_text} in {some(layouts[odd])}, but {usual_text} "
        f"in {some(layouts[usual], 1)}. Move away what does not belong to the recording, "
        "or choose the frames with a glob."
    )


def _depth_text(layout: Layout) -> str:
    return f"{layout.bits}-bit" + {"f": " float", "i": " signed"}.get(layout.dtype.kind, "")
