"""Cedip's .ptw: one header, then a small header and 16-bit counts for each frame."""

import io
import struct
from datetime import UTC, datetime
from io import BufferedReader

import numpy as np

from thermopiv.stacks.infrared.records import Entry, Scan, Stored, read_exactly
from thermopiv.stacks.limits import checked_shape

MAGIC = b"CED"
_HEADER_BYTES = 411
_CLOCK_BYTES = 161  # of a frame's header
_LOCK_IN = [1220, 3907, 1204, 2382]  # marks a first row that holds the reference signal
_DAY = 86400


def scan(file: BufferedReader) -> Scan:
    head = read_exactly(file, 0, _HEADER_BYTES)
    first, lead, _, words, promised = struct.unpack_from("<5I", head, 11)
    width, height, bits = struct.unpack_from("<3H", head, 377)
    checked_shape(height, width)
    if first < _HEADER_BYTES or lead < _CLOCK_BYTES or words not in (0, width * height):
        raise ValueError("the sizes in its header disagree")
    if any(head[277:279]):
        raise ValueError("it holds scaled values, not counts; export it in digital levels")
    step = lead + 2 * width * height
    held, spare = divmod(file.seek(0, io.SEEK_END) - first, step)
    if held < 1:
        raise ValueError("it is truncated within its first frame")
    loss = ""
    if held < promised:
        loss = f"it is truncated, and holds {held} of its {promised} frames"
    elif held > promised and spare:
        raise ValueError(f"its header claims {promised} frames, which its size does not bear out")
    count = min(held, promised) or held  # a recording that was broken off may say 0
    if held > count:
        loss = f"its header lists only {promised} of its {held} frames"

    top = np.frombuffer(read_exactly(file, first + lead, 2 * width), "<u2")
    skipped = int(height > 1 and _LOCK_IN in (top[:4].tolist(), top[1:5].tolist()))
    emissivity, background = (float(str(v)) for v in np.frombuffer(head, "<f4", 2, 141))
    conditions = {"emissivity": emissivity, "reflected_temperature": background}
    stored = Stored(
        {name: value for name, value in conditions.items() if value},
        full_scale=2 ** (bits if 8 <= bits <= 16 else 16) - 1,
    )
    starts = range(first, first + count * step, step)
    shape, lead = (height - skipped, width), lead + 2 * width * skipped
    entries = [
        Entry(shape, start + lead, step - lead, "<u2", time, stored)
        for start, time in zip(starts, _times(file, head, starts), strict=True)
    ]
    return Scan(entries, loss)


def read(file: BufferedReader, entry: Entry) -> np.ndarray:
    data = read_exactly(file, entry.start, entry.length)
    return np.frombuffer(data, entry.coding).reshape(entry.shape)


def _times(file: BufferedReader, head: bytes, starts: range) -> list[float | None]:
    clock = np.empty(len(starts))
    for index, start in enumerate(starts):
        stamp = read_exactly(file, start + 80, _CLOCK_BYTES - 80)
        minute, hour, hundredths, second = stamp[:4]
        clock[index] = 3600 * hour + 60 * minute + second + hundredths / 100 + stamp[-1] / 1000
    clock = np.unwrap(clock, period=_DAY)  # through midnight
    if len(clock) > 1 and not np.ptp(clock):
        (period,) = struct.unpack_from("<f", head, 403)
        if not 0 < period < _DAY:
            return [None] * len(clock)
        clock += period * np.arange(len(clock))
    year, day, month = struct.unpack_from("<HBB", head, 35)
    try:
        midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
    except ValueError:
        midnight = 0
    return (midnight + clock).tolist()
