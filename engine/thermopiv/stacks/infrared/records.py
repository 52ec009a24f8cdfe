"""What the readers of infrared files give."""

from collections.abc import Mapping
from io import BufferedReader
from typing import NamedTuple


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
    coding: str = ""  # a dtype, or the name of a compression; empty for text
    time: float | None = None  # on the camera's clock, in seconds since 1970
    stored: Stored | None = None
    page: int = 0  # among the matrices of a text file


class Scan(NamedTuple):
    entries: list[Entry]
    loss: str = ""  # why there are no more, if there should be


def read_exactly(file: BufferedReader, start: int, length: int) -> bytes:
    file.seek(start)
    if len(data := file.read(length)) < length:
        raise ValueError("it is truncated")
    return data
