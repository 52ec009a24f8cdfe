"""Binary and plain PGM. Pillow would stretch the counts to the full range."""

import os
import re
from io import BufferedReader

import numpy as np

from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, expect
from thermopiv.stacks.limits import check_fits

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,12})"
_HEADER = re.compile(rb"\s*P([25])" + 3 * _NUMBER + rb"\s")
_LONGEST_HEADER = 2**14


def scan(file: BufferedReader) -> Contents:
    layouts: list[Layout] = []
    starts: list[int] = []
    start = 0
    while True:  # a binary file may hold one image after another
        try:
            layout, _, end = _header(file, start)
        except ValueError:
            if not layouts:
                raise
            return Contents(layouts, tuple(starts), cut_short=True)
        layouts.append(layout)
        starts.append(start)
        file.seek(start := end)
        if not file.read(8).lstrip().startswith(b"P"):
            return Contents(layouts, tuple(starts))


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    for _ in range(0 if bookmark else page):
        bookmark = _header(file, bookmark)[2]
    layout, plain, _ = _header(file, bookmark)
    expect(layout.shape, layout.dtype, out)
    if not plain:
        stored = np.frombuffer(file.read(out.nbytes), out.dtype.newbyteorder(">"))
    else:
        words = re.sub(rb"#[^\r\n]*", b"", file.read()).split()
        if len(words) != out.size:
            raise ValueError(f"it holds {len(words)} values, not {out.size}")
        stored = np.fromiter(map(int, words), out.dtype)
    out[...] = stored.reshape(out.shape)
    return out


def _header(file: BufferedReader, start: int) -> tuple[Layout, bool, int]:
    """The layout, whether the pixels are text, and where they end. Leaves the file at them."""
    file.seek(start)
    match = _HEADER.match(file.read(_LONGEST_HEADER))
    if not match or not 0 < int(match[4]) < 2**16:
        raise ValueError("its header is damaged")
    size, plain = 1 if int(match[4]) < 256 else 2, match[1] == b"2"
    width, height = int(match[2]), int(match[3])
    layout = checked_layout(height, width, np.dtype(f"u{size}"), 8 * size)
    start += match.end()
    held = os.fstat(file.fileno()).st_size - start
    length = 2 * height * width - 1 if plain else height * width * size
    check_fits(length, held)
    file.seek(start)
    if match[0].endswith(b"\r") and held == length + 1 and file.peek(1).startswith(b"\n"):
        start = file.seek(start + 1)  # a Windows line end
    return layout, plain, start + (held if plain else length)
