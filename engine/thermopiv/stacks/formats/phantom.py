"""Phantom .cine: grey frames of 8 or 16 bits, or packed in 10 or 12."""

from io import BufferedReader
from typing import NamedTuple

import numpy as np

from thermopiv.stacks.formats import remarks
from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, expect
from thermopiv.stacks.formats.binary import bytes_at, fields_at, size_of, unpack, unsupported
from thermopiv.stacks.limits import check_fits

_PACKED_BITS = {256: 10, 1024: 12}  # by the bitmap header's compression code
_TIME_STAMPS = 1002  # the type of a tagged block
_FLIPS, _ROTATION = 756, 884  # places among the settings


class _Header(NamedTuple):
    layout: Layout
    frames: int
    frame_bytes: int
    setup: int  # where the camera's settings start; tagged blocks follow them
    table: int  # where the frames' positions are listed


def scan(file: BufferedReader) -> Contents:
    header = _header(file)
    check_fits(header.frame_bytes, size_of(file))
    starts = np.frombuffer(bytes_at(file, header.table, 8 * header.frames), "<i8")
    if starts[0] < header.table + 8 * header.frames or (starts[1:] <= starts[:-1]).any():
        raise ValueError("its table of frames is damaged")
    return Contents(
        [header.layout] * header.frames,
        (0,) * header.frames,
        frame_interval=_interval(file, header),
        notes=_viewer_settings(file, header),
    )


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    header = _header(file)
    shape, dtype, bits = header.layout
    expect(shape, dtype, out)
    if page >= header.frames:
        raise ValueError("the file is cut short")
    (start,) = fields_at(file, header.table + 8 * page, "<q")
    (annotation,) = fields_at(file, start, "<I")  # its last field is the size of the pixels
    if annotation < 8 or fields_at(file, start + annotation - 4, "<I") != (header.frame_bytes,):
        raise ValueError("the frame's header is damaged")
    pixels = unpack(bytes_at(file, start + annotation, header.frame_bytes), bits).reshape(shape)
    return pixels if bits % 8 else pixels[::-1]  # only packed frames start with the top row


def _header(file: BufferedReader) -> _Header:
    compression, version, frames, bitmap, setup, table = fields_at(file, 4, "<HH12xIIII")
    if compression:
        raise unsupported("the mosaic of a colour camera" if compression == 2 else "JPEG frames")
    if version != 1:
        raise unsupported(f"version {version} of the cine format")
    width, height, bits, packing = fields_at(file, bitmap, "<4xii2xHI")
    if bits in (24, 48):
        raise unsupported("colour frames")
    if bits not in (8, 16) or (packing and packing not in _PACKED_BITS):
        raise unsupported(f"{bits}-bit frames with packing {packing}")
    if not frames:
        raise ValueError("it holds no frames")
    bits = _PACKED_BITS.get(packing, bits)
    layout = checked_layout(height, width, np.dtype("u1" if bits == 8 else "u2"), bits)
    return _Header(layout, frames, width * height * bits // 8, setup, table)


def _viewer_settings(file: BufferedReader, header: _Header) -> tuple[str, ...]:
    (length,) = fields_at(file, header.setup + 142, "<H")
    if length < _ROTATION + 4 or header.setup + length > header.table:  # an old camera's
        return ()
    sideways, upside_down = fields_at(file, header.setup + _FLIPS, "<ii")
    return remarks.viewer_settings(
        sideways == 1, upside_down == 1, *fields_at(file, header.setup + _ROTATION, "<i")
    )


def _interval(file: BufferedReader, header: _Header) -> float | None:
    """From the time stamps. The rate in the settings is wrong once frames are skipped on saving,
    or the camera follows an outside clock."""
    mark, length = fields_at(file, header.setup + 140, "<2sH")
    if mark != b"ST":
        raise ValueError("its header is damaged")
    place = header.setup + length
    for _ in range(64):  # there are about ten kinds of block
        if place + 8 > header.table:
            break
        size, kind = fields_at(file, place, "<IH")
        if kind == _TIME_STAMPS and size == 8 + 8 * header.frames and header.frames > 1:
            stamps = np.frombuffer(bytes_at(file, place + 8, size - 8), "<u8")
            steps = np.diff(stamps).astype("i8") / 2**32
            step = float(steps.mean())
            # Old cameras stamp to the microsecond. Bursts and lost frames differ by far more.
            even = np.ptp(steps) < min(0.01 * step + 2e-6, 0.25 * step)
            return step if even else None
        place += max(size, 8)
    return None
