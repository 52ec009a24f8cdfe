"""Which arrays count as frames, in .npy and HDF5 files alike."""

import math

import numpy as np

from thermopiv.stacks.formats.base import Layout, checked_layout

MAX_FRAMES = 2**22  # in one array
_NARROWEST = 5  # a last axis below this holds colours or exposures, and not a row


def holds_frames(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return (
        dtype.kind in "buif"
        and (len(shape) in (2, 3) or (len(shape) == 4 and shape[1] == 2))
        and min(shape) > 0
        and min(shape[-2:]) >= _NARROWEST
    )


def describe(shape: tuple[int, ...], dtype: np.dtype) -> tuple[Layout, int]:
    """The layout of a frame, and the number of frames."""
    if not holds_frames(shape, dtype):
        raise ValueError(
            f"it holds {dtype} of shape {shape}; save real numbers of shape (y, x), "
            "(frame, y, x) or (pair, 2, y, x)"
        )
    frames = math.prod(shape[:-2])
    if frames > MAX_FRAMES:
        raise ValueError(f"its header claims {frames:,} frames, above the limit of {MAX_FRAMES:,}")
    wider = {"b1": "u1", "f2": "f4"}
    delivered = np.dtype(wider.get(dtype.str[1:], dtype.str[1:]))  # in native byte order
    return checked_layout(shape[-2], shape[-1], delivered, 8 * dtype.itemsize), frames


def index_of(page: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    if page >= math.prod(shape[:-2]):
        raise ValueError("the file is cut short")
    return divmod(page, 2) if len(shape) == 4 else (page,)[: len(shape) - 2]
