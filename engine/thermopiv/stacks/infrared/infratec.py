"""InfraTec's .irb: a directory of blocks. An image holds counts, and a table of their kelvins."""

import io
import math
import struct
from io import BufferedReader

import numpy as np

from thermopiv.errors import warn
from thermopiv.stacks.infrared.records import Entry, Scan, read_exactly
from thermopiv.stacks.limits import checked_shape

MAGIC = b"\xffIRB\0"
CODING = "irb"
_IMAGE = 1  # a type of block
_EMISSIVITY, _TABLE, _DATE, _PIXELS = 24, 60, 1624, 1728  # places in an image's block
_STEP = 256  # counts between two of the table's 256 entries
_DAYS_TO_1970 = 25569  # from 30 December 1899, where Windows' dates start
_EXPORT = "export its temperatures as ASCII from IRBIS"


def scan(file: BufferedReader) -> Scan:
    size = file.seek(0, io.SEEK_END)
    directory, count = struct.unpack("<II", read_exactly(file, 25, 8))
    if directory + 32 * count > size:
        raise ValueError("it is truncated")
    blocks = list(struct.iter_unpack("<I4xIII12x", read_exactly(file, directory, 32 * count)))
    images = sorted(block[1:] for block in blocks if block[0] == _IMAGE)
    end = max((start + length for _, _, start, length in blocks), default=0)
    # Some cameras append a sequence's frames, which the directory does not list.
    if not images or size - end > images[0][2] // 10:
        raise ValueError(f"it is an InfraTec sequence of a kind that is not read; {_EXPORT}")
    entries: list[Entry] = []
    for _, start, length in images:
        if start + length > size:
            if not entries:
                raise ValueError("it is truncated")
            return Scan(entries, f"it is truncated at frame {len(entries)}, counted from 0")
        entries.append(_image(file, start, length))
    (emissivity,) = struct.unpack("<f", read_exactly(file, entries[0].start + _EMISSIVITY, 4))
    if 0 < emissivity < 1:
        warn(
            f"The InfraTec recording has an emissivity of {emissivity:.3g}. Its table of "
            "temperatures is used as it is, and may not include that. Compare a frame with "
            f"IRBIS, or {_EXPORT}."
        )
    return Scan(entries)


def read(file: BufferedReader, entry: Entry) -> np.ndarray:
    data = read_exactly(file, entry.start, entry.length)
    table = np.frombuffer(data, "<f4", 256, _TABLE)
    place = np.frombuffer(data, "<u2", offset=_PIXELS).reshape(entry.shape) / _STEP
    used = table[int(place.min()) : int(place.max()) + 2]  # its ends may hold other things
    if not (np.isfinite(used).all() and used[-1] > 0 and (used[1:] >= used[:-1]).all()):
        raise ValueError("its table of temperatures is damaged")
    return np.interp(place - int(place.min()), np.arange(len(used)), used, right=np.nan)


def _image(file: BufferedReader, start: int, length: int) -> Entry:
    head = read_exactly(file, start, _PIXELS)
    depth, compression, width, height = struct.unpack_from("<4H", head)
    if compression or depth != 2:
        raise ValueError(f"it is an InfraTec file whose pixels are compressed; {_EXPORT}")
    shape = checked_shape(height, width)
    if length != _PIXELS + 2 * width * height:
        raise ValueError(
            f"its {length - _PIXELS} bytes of counts do not make {width} x {height} px"
        )
    (days,) = struct.unpack_from("<d", head, _DATE)
    dated = math.isfinite(days) and _DAYS_TO_1970 < days < 3 * _DAYS_TO_1970
    time = round((days - _DAYS_TO_1970) * 86400, 3) if dated else None
    return Entry(shape, start, length, CODING, time)
