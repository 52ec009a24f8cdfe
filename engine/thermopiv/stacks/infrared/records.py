"""What the readers of infrared files give."""

from collections.abc import Mapping
from io import BufferedReader
from typing import NamedTuple

from thermopiv.stacks.stack import size_text

MAX_PIXELS = 8192 * 8192


class Stored(NamedTuple):
    """What a file says about a frame, in SI units."""

    conditions: Mapping[str, float]
    planck: tuple[float, float, float, float] | None = None  # R, B, F, O
    air_model: tuple[float, ...] | None = None  # alpha 1 and 2, beta 1 and 2, X
    limits: tuple[float, float] | None = None  # the calibrated range
    full_scale: int = 2**16 - 1


class Entry(NamedTuple):
    """One frame of a file."""

    shape: tuple[int, int]
    start: int = 0  # of its pixels
    length: int = 0
    coding: str = ""  # a dtype, or "png"
    time: float | None = None  # on the camera's clock, in seconds since 1970
    stored: Stored | None = None


class Scan(NamedTuple):
    entries: list[Entry]
    loss: str = ""  # why there are no more, if there should be


def checked_shape(height: int, width: int) -> tuple[int, int]:
    if min(height, width) < 1 or height * width > MAX_PIXELS:
        raise ValueError(f"its header claims {size_text((height, width))}")
    return height, width


def read_exactly(file: BufferedReader, start: int, length: int) -> bytes:
    file.seek(start)
    if len(data := file.read(length)) < length:
        raise ValueError("it is truncated")
    return data
