"""Just enough of a TIFF's directories to find each page, its size and its pixels.

tifffile takes about 0.3 ms to open a file, all of it holding the GIL. That is longer than reading
an uncompressed frame, and it adds up over the tens of thousands of headers in a campaign.
"""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BufferedReader
from typing import Generic, Literal, TypeVar

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
FILL_ORDER, DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP = 266, 270, 273, 277, 278
STRIP_BYTES, PREDICTOR, TILE_WIDTH, SAMPLE_FORMAT = 279, 317, 322, 339
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, EXTRA_SAMPLES = 282, 283, 296, 338
DEPTH, METAMORPH_PLANES = 32997, 33629

_INTEGERS = {1: ("B", 1), 3: ("H", 2), 4: ("I", 4), 8: ("h", 2), 9: ("i", 4), 16: ("Q", 8)}
_RATIONAL = 5
_LONGEST_TEXT = 2**26  # OME lists every page
_MOST_PIECES = 32  # of a header that is remembered: a few pages
_JOINED_BYTES = 4096  # at the start of a file, where pieces that touch are noted as one

T = TypeVar("T")


class Tiff:
    """An open classic TIFF or BigTIFF. No read goes past the end of the file."""

    def __init__(self, file: BufferedReader) -> None:
        self.file = file
        self.size = os.fstat(file.fileno()).st_size
        self.pieces: list[tuple[int, bytes]] = []  # all that was read, by its offset
        head = self.bytes_at(0, 8)
        self.order = "<" if head.startswith(b"II") else ">"
        self.endian: Literal["little", "big"] = "little" if self.order == "<" else "big"
        self.big = b"+" in head[2:4]
        self.first = int.from_bytes(self.bytes_at(8, 8) if self.big else head[4:], self.endian)

    def bytes_at(self, offset: int, count: int) -> bytes:
        if offset + count <= self.size:
            self.file.seek(offset)
            data = self.file.read(count)
            if len(data) == count:
                self._note(offset, data)
                return data
        raise ValueError("the file is cut short")

    def _note(self, offset: int, data: bytes) -> None:
        if len(self.pieces) > _MOST_PIECES:
            return
        if self.pieces and self.pieces[-1][0] + len(self.pieces[-1][1]) == offset < _JOINED_BYTES:
            offset, before = self.pieces.pop()
            data = before + data
        self.pieces.append((offset, data))

    def pages(self) -> Iterator["Page"]:
        """The full-size pages, without thumbnails and transparency masks."""
        offset, seen = self.first, set()
        while offset:
            if offset in seen:
                raise ValueError("its pages form a loop")
            seen.add(offset)
            page = Page(self, offset)
            if not page.number(SUBFILE_TYPE, 0) & 0b101:
                yield page
            offset = page.next


class Remembered(Generic[T]):
    """A function of a TIFF's header, which is skipped if it would read the same bytes as last time.

    A camera's files mostly have one header, and comparing it takes a tenth of the time of parsing.
    """

    def __init__(self, parse: Callable[[Tiff], T]) -> None:
        self._parse = parse
        self.last: tuple[int, list[tuple[int, bytes]], T] | None = None  # size, pieces, answer

    def __call__(self, file: BufferedReader) -> T:
        if (last := self.last) and last[0] == os.fstat(file.fileno()).st_size:
            for offset, data in last[1]:
                file.seek(offset)
                if file.read(len(data)) != data:
                    break
            else:
                return last[2]
        answer = self._parse(tiff := Tiff(file))
        if len(tiff.pieces) <= _MOST_PIECES:
            self.last = tiff.size, tiff.pieces, answer
        return answer


class Page:
    """One directory of tags. Values are fetched when they are asked for."""

    def __init__(self, tiff: Tiff, offset: int) -> None:
        self.tiff, self.offset = tiff, offset
        head, entry, tail, form = (8, 20, 8, "HHQ8s") if tiff.big else (2, 12, 4, "HHI4s")
        count = int.from_bytes(tiff.bytes_at(offset, head), tiff.endian)
        if not 0 < count <= 4096:
            raise ValueError("its header is damaged")
        data = tiff.bytes_at(offset + head, count * entry + tail)
        self._listed = list(struct.iter_unpack(tiff.order + form, data[:-tail]))
        self.tags = {tag[0]: tag for tag in self._listed}
        self.next = int.from_bytes(data[-tail:], tiff.endian)

    def number(self, code: int, default: int) -> int:
        """The first value of a tag."""
        return self.numbers(code)[0] if code in self.tags else default

    def numbers(self, code: int) -> tuple[int, ...]:
        if code not in self.tags:
            return ()
        _, kind, count, _ = self.tags[code]
        if kind not in _INTEGERS or not 0 < count <= 2**20:
            raise ValueError("its header is damaged")
        letter, size = _INTEGERS[kind]
        return struct.unpack(f"{self.tiff.order}{count}{letter}", self._value(code, size, count))

    def ratio(self, code: int) -> float:
        """0 if it is absent or broken."""
        if code not in self.tags or self.tags[code][1:3] != (_RATIONAL, 1):
            return 0
        above, below = struct.unpack(f"{self.tiff.order}II", self._value(code, 8, 1))
        return above / below if below else 0

    def text(self, code: int, limit: int = 256) -> bytes:
        """The start of a text tag. A broken comment is no reason to lose the picture."""
        try:
            return self._value(code, 1, limit) if code in self.tags else b""
        except ValueError:
            return b""

    def descriptions(self) -> list[str]:
        """Micro-Manager and tifffile may write two."""
        found = []
        for entry in self._listed:
            if entry[0] == DESCRIPTION:
                with suppress(ValueError):
                    found.append(self._entry(entry, 1, _LONGEST_TEXT).decode("latin-1").strip("\0"))
        return found

    def _value(self, code: int, size: int, limit: int) -> bytes:
        return self._entry(self.tags[code], size, limit)

    def _entry(self, entry: tuple[int, int, int, bytes], size: int, limit: int) -> bytes:
        _, _, count, value = entry
        wanted = min(count, limit) * size
        if count * size <= len(value):
            return value[:wanted]
        return self.tiff.bytes_at(int.from_bytes(value, self.tiff.endian), wanted)
