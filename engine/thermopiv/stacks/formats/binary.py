"""What the readers of camera files share."""

import os
import struct
from io import BufferedReader
from typing import Any

import numpy as np


def size_of(file: BufferedReader) -> int:
    return os.fstat(file.fileno()).st_size


def bytes_at(file: BufferedReader, offset: int, count: int) -> bytes:
    """Checked against the file's size first, so that a damaged header allocates nothing."""
    if offset < 0 or count < 0 or offset + count > size_of(file):
        raise ValueError("the file is cut short, or its header is damaged")
    file.seek(offset)
    return file.read(count)


def fields_at(file: BufferedReader, offset: int, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, bytes_at(file, offset, struct.calcsize(layout)))


def unpack(data: bytes, bits: int) -> np.ndarray:
    """Little-endian pixels of 8 or 16 bits, or 10 or 12 bits packed with the highest first."""
    if bits % 8 == 0:
        return np.frombuffer(data, f"<u{bits // 8}")
    group = {10: 4, 12: 2}[bits]  # so many pixels fill a whole number of bytes: one more
    if len(data) % (group + 1):
        raise ValueError(f"its {bits}-bit pixels do not fill whole bytes")
    octets = np.frombuffer(data, "u1").reshape(-1, group + 1)
    pixels = np.empty((len(octets), group), "u2")
    for place in range(group):
        word = octets[:, place].astype("u2") << 8 | octets[:, place + 1]
        pixels[:, place] = word >> (8 - (bits - 8) * (place + 1)) & (2**bits - 1)
    return pixels.ravel()


def unsupported(what: str) -> ValueError:
    return ValueError(f"it holds {what}, which thermopiv does not read; export it as TIFF")
