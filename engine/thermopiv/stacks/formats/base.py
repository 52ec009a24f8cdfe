"""What a file format must provide, and what the formats share."""

from collections.abc import Mapping
from io import BufferedReader
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from thermopiv.stacks.limits import checked_shape
from thermopiv.stacks.stack import size_text

PageAxes = Mapping[str, tuple[int, ...]]  # for "time", "channel" and so on: each page's place


class Layout(NamedTuple):
    """A frame as it is delivered, with the bit depth it was stored in."""

    shape: tuple[int, int]
    dtype: np.dtype
    bits: int


class Contents(NamedTuple):
    """What the headers of one file say."""

    layouts: list[Layout]  # one for each frame
    bookmarks: tuple[int, ...] = (0,)  # one for each frame; lets `read` go straight to it
    cut_short: bool = False  # the file promises more frames than it holds
    frame_interval: float | None = None  # seconds between the frames of an evenly timed sequence
    pulse_interval: float | None = None  # seconds between the two exposures of a pair
    axes: PageAxes = MappingProxyType({})
    remarks: tuple[str, ...] = ()  # what it says that is not applied; each becomes a warning
    notes: tuple[str, ...] = ()  # the same, where it is routine and harms no number


class Format(Protocol):
    """A module that reads one kind of file. It raises any exception when a file is bad."""

    def scan(self, file: BufferedReader) -> Contents:
        """Read the headers, and no pixels."""

    def read(self, file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
        """Give (y, x) grey or (y, x, 3) colour, with any palette applied.

        Fill and return `out` where that saves a copy. A bookmark of 0 means that none is known.
        """


def checked_layout(height: int, width: int, dtype: np.dtype, bits: int) -> Layout:
    return Layout(checked_shape(height, width), dtype, bits)


def expect(shape: tuple[int, ...], dtype: np.dtype, out: np.ndarray) -> None:
    """Refuse a frame that is not like the rest of its stack."""
    if shape[:2] != out.shape or dtype != out.dtype:
        raise ValueError(
            f"it holds {size_text(shape)} of {dtype}, not {size_text(out.shape)} of {out.dtype}"
        )


def drop_alpha(pixels: np.ndarray) -> np.ndarray:
    if pixels.ndim == 2:
        return pixels
    return pixels[..., 0] if pixels.shape[2] < 3 else pixels[..., :3]


def to_grey(pixels: np.ndarray) -> np.ndarray:
    """Rec. 601 luma in the same dtype. Grey that was saved as colour comes back exactly."""
    if pixels.ndim == 2:
        return pixels
    work: np.dtype = np.dtype("f4" if pixels.itemsize == 1 else "f8")
    red, green, blue = (pixels[..., channel].astype(work) for channel in range(3))
    grey = green + 0.299 * (red - green) + 0.114 * (blue - green)
    return (grey if pixels.dtype.kind == "f" else np.rint(grey)).astype(pixels.dtype)
