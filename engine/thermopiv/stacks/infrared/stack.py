"""A stack of infrared files or text matrices."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from io import BufferedReader
from types import ModuleType

import numpy as np

from thermopiv.errors import InputError, Unreachable, warn
from thermopiv.stacks import foreign
from thermopiv.stacks.choosing import NARROWEST_TEXT
from thermopiv.stacks.chunked.cache import CACHE
from thermopiv.stacks.formats import cause
from thermopiv.stacks.infrared import cedip, flir, infratec
from thermopiv.stacks.infrared.records import Entry, Scan, Stored
from thermopiv.stacks.listing import Listing
from thermopiv.stacks.names import page_name, page_names
from thermopiv.stacks.reach import patiently
from thermopiv.stacks.stack import Stack, UnreadableFrame, size_text
from thermopiv.stacks.stamps import stamp
from thermopiv.tables import Matrix, parse_matrix
from thermopiv.tables.frames import Piece, split_frames
from thermopiv.text_files import read_text

_LARGEST_TEXT = 2**29  # bytes: about 300 frames of 640 x 480. It is held in memory
_TABLE_ROWS = 64  # no sensor that is a few pixels wide has more
_LONGER = 1.5  # between the sizes of one frame and of two
_UNITS = {
    "degC": r"(?:°|º|deg\.? ?|\[|\()C\b|℃|(?i:celsius)",
    "degF": r"(?:°|º|deg\.? ?|\[|\()F\b|℉|(?i:fahrenheit)",
    "K": r"(?:\[|\(|(?i:units?)\W+)K\b|(?i:kelvin)",
}


@dataclass(frozen=True, repr=False, eq=False)
class InfraredStack(Stack):
    """Counts as uint16, or the values of text matrices and InfraTec's kelvins as float32."""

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
                pixels, title = _matrix(path, entry.page)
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


def open_recordings(listing: Listing) -> InfraredStack:
    frames: list[tuple[str, str, Entry | str]] = []
    for name in listing.images:
        path = os.path.join(listing.root, name)
        entries, loss = _scan(path)
        if not entries and "no radiometric" in loss:
            foreign.refuse_thermal_jpeg(path)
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
        foreign.refuse([frames[0][1]], makers_only=False)
        raise UnreadableFrame(_unreadable(frames[0][1], str(frames[0][2])))
    names, files, contents = zip(*frames, strict=True)
    ignored = tuple(listing.ignored)
    in_kelvin = {one.coding == infratec.CODING for one in contents if isinstance(one, Entry)}
    if len(in_kelvin) > 1:
        raise InputError(
            f"{listing.root} has InfraTec's temperatures among another camera's counts. "
            "Give one recording at a time."
        )
    dtype, unit = ("f4", "K") if in_kelvin.pop() else ("u2", None)
    return InfraredStack(_only_size(sizes), np.dtype(dtype), names, ignored, files, contents, unit)


def open_matrices(listing: Listing) -> InfraredStack:
    """Text has no header, so only the first and the last matrix are parsed now."""
    paths = {name: os.path.join(listing.root, name) for name in listing.images}
    ends = dict.fromkeys((listing.images[0], listing.images[-1]))
    for name in ends:
        CACHE.forget(paths[name])  # a file's time may be too coarse to show that it was rewritten
    matrices = {name: _matrix(paths[name], 0) for name in ends}
    shape = _only_size({matrix.values.shape: name for name, matrix in matrices.items()})
    first = paths[listing.images[0]]
    if doubt := _pieces(first)[0].doubt:
        warn(doubt)
    if shape[1] < NARROWEST_TEXT and shape[0] > _TABLE_ROWS:
        warn(
            f"{first} is read as an image of {size_text(shape)}, but looks like a table of "
            "vectors or readings. A frame has one cell for each pixel."
        )
    # A file is searched for frames only if it is too long to be a single one.
    singles = [_size(paths[name]) for name in ends if len(_pieces(paths[name])) == 1]
    longest = _LONGER * min(singles, default=0)
    frames: list[tuple[str, str, Entry]] = []
    for name, path in paths.items():
        count = len(_pieces(path)) if name in ends or _size(path) > longest else 1
        pages = enumerate(page_names(name, count))
        frames += [(label, path, Entry(shape, page=page)) for page, label in pages]
    names, files, entries = zip(*frames, strict=True)
    unit = _unit(matrices[listing.images[0]].title)
    return InfraredStack(shape, np.dtype("f4"), names, tuple(listing.ignored), files, entries, unit)


def _size(path: str) -> int:
    return (stamp(path) or (0,))[0]


def _pieces(path: str) -> list[Piece]:
    def split() -> list[Piece]:
        return split_frames(path, read_text(path, _LARGEST_TEXT)[0])

    return CACHE.get((path, stamp(path)), split, memory=_size(path))


def _matrix(path: str, page: int) -> Matrix:
    pieces = _pieces(path)
    if page >= len(pieces):
        raise InputError(f"{path} no longer holds {page + 1} matrices. Export it again.")
    values, title = parse_matrix(path, pieces[page].text, pieces[page].line)
    return Matrix(values, f"{pieces[0].title}\n{pieces[page].title}\n{title}")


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
    if start.startswith(infratec.MAGIC):
        return infratec
    raise ValueError(
        "it is not a FLIR, Cedip or InfraTec recording" if start else "the file is empty"
    )


def _unreadable(path: str, why: str) -> str:
    cure = "" if "; " in why else " Give the file as the camera wrote it, or leave it out."
    return f"Cannot read {path}: {why}.{cure}"
