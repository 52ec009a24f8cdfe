"""PNG, through libpng: Pillow would cut 16-bit colour down to 8 bits."""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader

import imagecodecs
import numpy as np

from thermopiv.stacks.formats import remarks
from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, drop_alpha, expect
from thermopiv.stacks.formats.binary import bytes_at, fields_at
from thermopiv.stacks.limits import check_fits

_AFTER_HEADER = 33
_MOST_CHUNKS = 64  # the standard has about twenty kinds


def scan(file: BufferedReader) -> Contents:
    layout = _layout(file.read(25), os.fstat(file.fileno()).st_size)
    said: tuple[str, ...] = ()
    with suppress(ValueError):  # the damage is reported when the picture is read
        for kind, start, length in _chunks_before_pixels(file):
            if kind == b"pHYs":
                across, down = fields_at(file, start, ">II")
                said += remarks.pixel_shape(down, across)
            elif kind == b"eXIf":
                said += remarks.exif(bytes_at(file, start, length))
            elif kind == b"acTL" and (frames := fields_at(file, start, ">I")[0]) > 1:
                said += (f"is an animation of {frames} frames. Only the first is read",)
    return Contents([layout], remarks=said)


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    data = file.read()
    layout = _layout(data, len(data))
    expect(layout.shape, layout.dtype, out)
    if b"IEND" not in data:
        raise ValueError("the file is cut short")
    return drop_alpha(imagecodecs.png_decode(data))


def _chunks_before_pixels(file: BufferedReader) -> Iterator[tuple[bytes, int, int]]:
    """The kind, start and length of each."""
    start = _AFTER_HEADER
    for _ in range(_MOST_CHUNKS):
        length, kind = fields_at(file, start, ">I4s")
        if kind == b"IDAT":
            return
        yield kind, start + 8, length
        start += 12 + length


def _layout(data: bytes, size: int) -> Layout:
    if len(data) < 25 or data[12:16] != b"IHDR":
        raise ValueError("its header is damaged")
    width, height, depth = struct.unpack_from(">IIB", data, 16)
    bits = 16 if depth == 16 else 8  # fewer bits are scaled up to 8
    layout = checked_layout(height, width, np.dtype(f"u{bits // 8}"), bits)
    check_fits(height * width * depth // 8, size, 1032)  # the most that deflate can expand
    return layout
