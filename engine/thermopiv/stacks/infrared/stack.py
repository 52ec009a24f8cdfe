"""A stack of infrared files, and how it is told from a folder of ordinary images."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from io import BufferedReader
from types import ModuleType

import numpy as np

from thermopiv.errors import InputError, Unreachable, warn
from thermopiv.stacks.formats import SUFFIXES, cause
from thermopiv.stacks.infrared import cedip, flir
from thermopiv.stacks.infrared.records import Entry, Scan, Stored
from thermopiv.stacks.listing import Listing
from thermopiv.stacks.names import natural_key, page_name
from thermopiv.stacks.reach import patiently
from thermopiv.stacks.stack import Stack, UnreadableFrame, size_text
from thermopiv.tables import read_matrix

RECORDINGS = (".seq", ".fff", ".ptw")
MATRICES = (".csv", ".tsv", ".txt", ".asc", ".dat")
JPEGS = (".jpg", ".jpeg")
_UNITS = {
    "degC": r"(?:°|º|deg\.? ?|\[|\()C\b|℃|(?i:celsius)",
    "degF": r"(?:°|º|deg\.? ?|\[|\()F\b|℉|(?i:fahrenheit)",
    "K": r"(?:\[|\(|(?i:units?)\W+)K\b|(?i:kelvin)",
}


@dataclass(frozen=True, repr=False, eq=False)
class InfraredStack(Stack):
    """Counts as uint16, or the values of text matrices as float32."""

    paths: tuple[str, ...]  # one for each frame
    entries: tuple[Entry | str, ...]  # or why the frame is lost
    unit: str | None = None  # that the title of a matrix names

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.paths))

    @property
    def times(self) -> np.ndarray:
        """On the camera's clock, in seconds since 1970. NaN where a frame has none."""
        return np.array([getattr(entry, "time", None) for entry in self.entries], float)

    @property
    def stored(self) -> list[Stored | None]:
        """The camera's constants and the conditions, for each frame."""
        return [getattr(entry, "stored", None) for entry in self.entries]

    def take(self, indices: Sequence[int]) -> Stack:
        return replace(
            self,
            names=tuple(self.names[index] for index in indices),
            paths=tuple(self.paths[index] for index in indices),
            entries=tuple(self.entries[index] for index in indices),
            ignored=(),
        )

    def _file_of(self, index: int) -> str:
        return self.paths[index]

    def _fill(self, index: int, out: np.ndarray) -> None:
        path, entry = self.paths[index], self.entries[index]
        try:
            if isinstance(entry, str):
                raise ValueError(entry)
            if entry.coding:
                with open(path, "rb") as file:
                    pixels = _reader(file).read(file, entry)
            else:
                pixels, title = read_matrix(path)
                if _unit(title) != self.unit:
                    raise ValueError("its title names another unit than the first file's")
            if pixels.shape != out.shape:
                raise ValueError(f"it is {size_text(pixels.shape)}, not {size_text(out.shape)}")
            with np.errstate(over="ignore"):
                out[...] = pixels
        except InputError as error:
            raise UnreadableFrame(str(error)) from error
        except (OSError, ValueError, RuntimeError) as error:
            raise UnreadableFrame(_unreadable(path, cause(error))) from error


def open_infrared(paths: Sequence[str]) -> InfraredStack | None:
    """None if these files and folders hold ordinary images, or nothing that is known."""
    named = [path for path in paths if not os.path.isdir(path)]
    found = named + [file for path in paths if os.path.isdir(path) for file in _inside(path)]
    found = [file for file in found if not os.path.basename(file).startswith(".")]
    jpegs = _ending(found, JPEGS)
    if chosen := _ending(found, RECORDINGS):
        chosen += filter(flir.is_radiometric, jpegs)
    elif jpegs and any(map(flir.is_radiometric, {min(jpegs), max(jpegs), *jpegs[:3]})):
        chosen = jpegs
    if chosen:
        return open_recordings(_listing(chosen, found))
    # In a folder, a .txt is somebody's notes.
    chosen = _ending(named, MATRICES) or _ending(found, (".csv",))
    if chosen and not _ending(found, SUFFIXES):
        return _open_matrices(_listing(chosen, found))
    return None


def open_recordings(listing: Listing) -> InfraredStack:
    frames: list[tuple[str, str, Entry | str]] = []
    for name in listing.images:
        path = os.path.join(listing.root, name)
        entries, loss = _scan(path)
        if not entries and "no radiometric" in loss:
            raise UnreadableFrame(_unreadable(path, loss))
        if not entries:  # it keeps its place, so that later frames keep theirs
            frames.append((name, path, loss))
        elif loss:
            warn(
                f"{path} is incomplete: {loss}. The {len(entries)} whole frames before that are "
                "used. Copy the file again from the recording."
            )
        for page, entry in enumerate(entries):
            frames.append((page_name(name, page) if len(entries) > 1 else name, path, entry))
    sizes = {entry.shape: name for name, _, entry in frames[::-1] if isinstance(entry, Entry)}
    if not sizes:
        raise UnreadableFrame(_unreadable(frames[0][1], str(frames[0][2])))
    names, files, contents = zip(*frames, strict=True)
    ignored = tuple(listing.ignored)
    return InfraredStack(_only_size(sizes), np.dtype("u2"), names, ignored, files, contents)


def _open_matrices(listing: Listing) -> InfraredStack:
    """Text has no header, so only the first and the last file are read now."""
    names = tuple(listing.images)
    files = tuple(os.path.join(listing.root, name) for name in names)
    ends = {names[index]: read_matrix(files[index]) for index in sorted({0, len(names) - 1})}
    shape = _only_size({matrix.values.shape: name for name, matrix in ends.items()})
    entries, unit = (Entry(shape),) * len(names), _unit(ends[names[0]].title)
    return InfraredStack(shape, np.dtype("f4"), names, tuple(listing.ignored), files, entries, unit)


def _only_size(sizes: dict[tuple[int, int], str]) -> tuple[int, int]:
    if len(sizes) > 1:
        listed = " but ".join([f"{size_text(s)} in {name}" for s, name in sizes.items()][:2])
        raise InputError(
            f"The frames have different sizes: {listed}. Move away what does not belong to the "
            "recording, or choose the frames with a glob."
        )
    return next(iter(sizes))


def _unit(title: str) -> str | None:
    named = [unit for unit, form in _UNITS.items() if re.search(form, title)]
    return named[0] if len(named) == 1 else None


def _scan(path: str) -> Scan:
    def scan() -> Scan:
        with open(path, "rb") as file:
            return _reader(file).scan(file)

    try:
        return patiently(scan, path)
    except Unreachable:
        raise
    except (OSError, ValueError) as error:
        return Scan([], cause(error))


def _reader(file: BufferedReader) -> ModuleType:
    start = file.peek(4)
    if start.startswith((flir.MAGIC, flir.JPEG)):
        return flir
    if start.startswith(cedip.MAGIC):
        return cedip
    raise ValueError("it is not a FLIR or Cedip recording" if start else "the file is empty")


def _unreadable(path: str, why: str) -> str:
    return f"Cannot read {path}: {why}. Give the file as the camera wrote it, or leave it out."


def _inside(folder: str) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return [entry.path for entry in entries if not entry.is_dir()]
    except OSError:
        return []  # reported when the images are listed


def _ending(files: Sequence[str], suffixes: tuple[str, ...]) -> list[str]:
    return [file for file in files if file.lower().endswith(suffixes)]


def _listing(chosen: list[str], found: list[str]) -> Listing:
    root = os.path.commonpath([os.path.dirname(file) for file in chosen])
    names = {os.path.relpath(file, root).replace(os.sep, "/") for file in chosen}
    ignored = map(os.path.basename, set(found) - set(chosen))
    return Listing(root, sorted(names, key=natural_key), sorted(ignored, key=natural_key))
