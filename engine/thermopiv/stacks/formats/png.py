"""PNG, through libpng: Pillow would cut 16-bit colour down to 8 bits."""

import os
import struct
from io import BufferedReader

import imagecodecs
import numpy as np

from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, drop_alpha, expect
from thermopiv.stacks.limits import check_fits


def scan(file: BufferedReader) -> Contents:
    return Contents([_layout(file.read(25), os.fstat(file.fileno()).st_size)])


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    data = file.read()
    layout = _layout(data, len(data))
    expect(layout.shape, layout.dtype, out)
    if b"IEND" not in data:
        raise ValueError("the file is cut short")
    return drop_alpha(imagecodecs.png_decode(data))


def _layout(data: bytes, size: int) -> Layout:
    if len(data) < 25 or data[12:16] != b"IHDR":
        raise ValueError("its header is damaged")
    width, height, depth = struct.unpack_from(">IIB", data, 16)
    bits = 16 if depth == 16 else 8  # fewer bits are scaled up to 8
    layout = checked_layout(height, width, np.dtype(f"u{bits // 8}"), bits)
    check_fits(height * width * depth // 8, size, 1032)  # the most that deflate can expand
    return layout
