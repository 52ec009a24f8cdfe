"""FLIR's FFF container: alone in a .fff, repeated in a .seq or .csq, or in a JPEG."""

import io
import math
import struct
from collections.abc import Iterator
from functools import lru_cache
from io import BufferedReader

import numpy as np

from thermopiv.stacks.infrared.records import Entry, Scan, Stored, read_exactly
from thermopiv.stacks.limits import checked_shape

MAGIC, JPEG = b"FFF\0", b"\xff\xd8"
_PNG, _JPEG_LS = b"\x89PNG", b"\xff\xd8\xff\xf7"
_END = b"\xff\xd9"  # of a JPEG-LS picture
_ALIGNMENT = 16  # bytes; more than the 7 zeros seen after one
_PIXELS, _CAMERA = 1, 32  # types of record
_CAMERA_BYTES = 0x38E
_MOST_RECORDS = 1024
_MOST_SEGMENTS = 4096
_PADDING = 4096  # bytes that may lie between two frames


def scan(file: BufferedReader) -> Scan:
    is_still = read_exactly(file, 0, 2) == JPEG
    file = _container(file)
    size = file.seek(0, io.SEEK_END)
    entries: list[Entry] = []
    start = 0
    while True:
        try:
            entry, start = _frame(file, start, size)
        except ValueError as error:
            if not entries:
                raise
            return Scan(entries, f"{error} at frame {len(entries)}, counted from 0")
        entries.append(entry)
        # The magic also occurs among pixels, so it is sought only beyond the last record.
        file.seek(start)
        gap = file.read(_PADDING)
        # Spare bytes are a lost frame only if they begin as one, or are many.
        spare = start + len(gap) == size and not _begins_frame(gap)
        if spare or (is_still and MAGIC not in gap):
            return Scan(entries)
        start += max(gap.find(MAGIC), 0)


def _begins_frame(gap: bytes) -> bool:
    rest = gap.lstrip(b"\0")
    return MAGIC in gap or (bool(rest) and MAGIC.startswith(rest))


def read(file: BufferedReader, entry: Entry) -> np.ndarray:
    data = read_exactly(_container(file), entry.start, entry.length)
    if entry.coding == "jpegls":
        from imagecodecs import jpegls_decode

        _check_jpeg_ls(data, entry.shape)
        if _END not in data:  # the decoder would run on past the end
            raise ValueError("its compressed counts are damaged")
        return np.asarray(jpegls_decode(data))
    if entry.coding != "png":
        return np.frombuffer(data, entry.coding).reshape(entry.shape)
    from imagecodecs import png_decode

    _check_png(data, entry.shape)
    return _in_order(png_decode(data), entry.stored)


def is_radiometric(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(2) == JPEG and bool(_segments(file, first_only=True))
    except (OSError, ValueError):
        return False


def _container(file: BufferedReader) -> BufferedReader:
    if read_exactly(file, 0, 2) != JPEG:
        return file
    parts = _segments(file)
    if not parts:
        raise ValueError(
            "it is a JPEG with no radiometric data, such as an edited copy or the visual photo"
        )
    return BufferedReader(io.BytesIO(b"".join(parts[number] for number in sorted(parts))))


def segments(file: BufferedReader) -> Iterator[tuple[int, int]]:
    """The marker and length of each segment of a JPEG, with the file at its contents."""
    start = 2
    for _ in range(_MOST_SEGMENTS):
        lead, marker, length = struct.unpack(">BBH", read_exactly(file, start, 4))
        if lead != 0xFF or marker in (0xDA, 0xD9):  # the picture itself begins
            return
        yield marker, max(length - 2, 0)
        start += 1 if marker == 0xFF else 2 + length


def _segments(file: BufferedReader, first_only: bool = False) -> dict[int, bytes]:
    """The numbered pieces of the container."""
    parts: dict[int, bytes] = {}
    last = 0
    for marker, length in segments(file):
        if marker == 0xE1 and length > 8 and (head := file.read(8))[:-3] == b"FLIR\0":
            if first_only:
                return {0: head}
            parts[head[6]], last = read_exactly(file, file.tell(), length - 8), head[7]
    if parts and sorted(parts) != list(range(last + 1)):
        raise ValueError("part of its radiometric data is missing")
    return parts


def _frame(file: BufferedReader, start: int, size: int) -> tuple[Entry, int]:
    """The frame at `start`, and where it ends."""
    head = read_exactly(file, start, 64)
    order = next((o for o in "<>" if 100 <= struct.unpack_from(f"{o}I", head, 20)[0] < 200), "")
    if not head.startswith(MAGIC) or not order:
        raise ValueError("it has no sound FLIR header")
    directory, count = struct.unpack_from(f"{order}II", head, 24)
    if count > _MOST_RECORDS:
        raise ValueError(f"its header claims {count} records")
    listed = read_exactly(file, start + directory, 32 * count)
    records: dict[int, tuple[int, int]] = {}
    end = start + directory + len(listed)
    for kind, offset, length in struct.iter_unpack(f"{order}H10xII12x", listed):
        if kind:
            records.setdefault(kind, (start + offset, length))
            end = max(end, start + offset + length)
    if 0 < end - size < _ALIGNMENT and _PIXELS in records and _ends_picture(file, size):
        records[_PIXELS] = records[_PIXELS][0], min(records[_PIXELS][1], size - records[_PIXELS][0])
        end = size
    if end > size:
        raise ValueError("it is truncated")
    if _PIXELS not in records:
        raise ValueError("it has no radiometric data")
    entry = _pixels(file, *records[_PIXELS])
    if records.get(_CAMERA, (0, 0))[1] >= _CAMERA_BYTES:
        camera = read_exactly(file, records[_CAMERA][0], _CAMERA_BYTES)
        order = _order(camera)
        seconds, milliseconds, minutes_west = struct.unpack_from(f"{order}IIh", camera, 0x384)
        time = seconds + (milliseconds & 0xFFFF) / 1000 - 60 * minutes_west if seconds else None
        entry = entry._replace(time=time, stored=_stored(order, camera[:0x98], camera[0x308:0x310]))
    return entry, end


def _ends_picture(file: BufferedReader, size: int) -> bool:
    """The last frame of a .csq may lack the zeros that follow its compressed counts."""
    return read_exactly(file, size - _ALIGNMENT, _ALIGNMENT).rstrip(b"\0").endswith(_END)


def _order(record: bytes) -> str:
    """Each record has its own byte order, which shows in its first number."""
    return "<" if record[0] >= record[1] else ">"


def _pixels(file: BufferedReader, start: int, length: int) -> Entry:
    head = read_exactly(file, start, 32 + min(max(length - 32, 0), 26))
    width, height = struct.unpack_from(f"{_order(head)}HH", head, 2)
    shape = checked_shape(height, width)
    if head[32:36] == _PNG:
        _check_png(head[32:], shape)
        return Entry(shape, start + 32, length - 32, "png")
    if head[32:36] == _JPEG_LS:
        _check_jpeg_ls(head[32:], shape)
        return Entry(shape, start + 32, length - 32, "jpegls")
    if not 0 <= length - 32 - 2 * width * height < 2 * min(shape):
        raise ValueError(f"its {length - 32} bytes of counts do not make {width} x {height} px")
    return Entry(shape, start + 32, 2 * width * height, f"{_order(head)}u2")


def _check_png(data: bytes, shape: tuple[int, int]) -> None:
    if data[16:26] != struct.pack(">IIBB", shape[1], shape[0], 16, 0):
        raise ValueError("its embedded PNG is not 16-bit grey of the size in its header")


def _check_jpeg_ls(data: bytes, shape: tuple[int, int]) -> None:
    if data[7:12] != struct.pack(">HHB", *shape, 1):
        raise ValueError("its compressed counts are not of the size in its header")


@lru_cache(maxsize=64)  # the frames of a sequence share one
def _stored(order: str, head: bytes, tail: bytes) -> Stored:
    def floats(offset: int, count: int) -> tuple[float, ...]:
        # By its shortest decimal, a float32 gives back the 0.95 that was typed.
        return tuple(float(str(v)) for v in np.frombuffer(head, f"{order}f4", count, offset))

    emissivity, distance, reflected, air, window, transmission, _, humidity = floats(0x20, 8)
    conditions = {
        "emissivity": emissivity,
        "reflected_temperature": reflected,
        "distance": distance,
        "air_temperature": air,
        "humidity": humidity / 100 if humidity > 2 else humidity,
        "window_transmission": transmission,
        "window_temperature": window,
    }
    r1, b, f = floats(0x58, 3)
    o, r2 = struct.unpack(f"{order}if", tail)
    sound = all(0 < value < math.inf for value in (r1, r2, b)) and math.isfinite(f)
    high, low = floats(0x90, 2)
    return Stored(
        conditions,
        (r1 / r2, b, f, float(o)) if sound else None,
        floats(0x70, 5),
        (low, high) if 0 < low < high < math.inf else None,
    )


def _in_order(counts: np.ndarray, stored: Stored | None) -> np.ndarray:
    """Most cameras swap the bytes in their PNG, and none says so. The wrong order is noise."""

    def wrongness(image: np.ndarray) -> tuple[float, float]:
        sample = image[:: max(len(image) // 32, 1)].astype(np.float64)
        roughness = np.abs(np.diff(sample.ravel())).sum()
        if not (stored and stored.planck):
            return roughness, 0
        r, b, f, o = stored.planck  # a uniform image is taken to be near room temperature
        return roughness, abs(sample.mean() + o - r / max(math.exp(min(b / 300, 700)) - f, 1e-9))

    return min(counts.byteswap(), counts, key=wrongness)
