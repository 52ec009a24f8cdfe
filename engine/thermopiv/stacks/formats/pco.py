"""PCO .b16: a header, then one frame of 16-bit pixels from the top row down."""

from io import BufferedReader

import numpy as np

from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, expect
from thermopiv.stacks.formats.binary import bytes_at, fields_at, unpack, unsupported


def scan(file: BufferedReader) -> Contents:
    return Contents([_header(file)[0]])


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    layout, start = _header(file)
    expect(layout.shape, layout.dtype, out)
    return unpack(bytes_at(file, start, out.nbytes), 16).reshape(layout.shape)


def _header(file: BufferedReader) -> tuple[Layout, int]:
    size, start, width, height, extended, colour = fields_at(file, 4, "<IIiiii")
    layout = checked_layout(height, width, np.dtype("u2"), 16)
    if extended == -1 and colour:
        raise unsupported("the mosaic of a colour camera")
    if start < 24 or size != start + 2 * width * height:
        raise ValueError("its header is damaged: the sizes in it disagree")
    bytes_at(file, size, 0)
    return layout, start
