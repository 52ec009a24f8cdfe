"""Which arrays count as frames, in .npy, HDF5 and zarr alike."""

import math
from collections.abc import Sequence

import numpy as np

from thermopiv.stacks.axes import NARROWEST, Axes
from thermopiv.stacks.formats.base import Contents, Layout, checked_layout
from thermopiv.stacks.names import some
from thermopiv.stacks.stack import size_text

MAX_FRAMES = 2**22  # in one array
_SLIVER = 32  # px: a frame that is narrower holds no PIV window
_SLENDER = 4  # and this many times as long as it is wide


def holds_frames(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return (
        dtype.kind in "buif"
        and (len(shape) in (2, 3) or (len(shape) == 4 and shape[1] == 2))
        and min(shape) > 0
        and min(shape[-2:]) >= NARROWEST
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


def contents(axes: Axes, dtype: np.dtype, is_matlab: bool = False) -> Contents:
    """With a remark where the frames look as if they were cut along the wrong axis."""
    shape = axes.shape
    if is_matlab and not holds_frames(shape, dtype):
        own = (*shape[-2:], *shape[-3::-1])
        raise ValueError(
            f"it holds {dtype} of size {' x '.join(map(str, own))}; save real numbers of size "
            "(y, x), (y, x, frame) or (y, x, 2, pair)"
        )
    layout, frames = describe(shape, dtype)
    found = Contents([layout] * frames, (0,) * frames)
    doubtful, other = layout.shape if is_matlab else layout.shape[::-1]
    if len(shape) == 3 and doubtful < _SLIVER and _SLENDER * doubtful <= min(frames, other):
        used, cure = (
            ("last", "permute(A, [2 3 1])") if is_matlab else ("first", "moveaxis(a, -1, 0)")
        )
        remark = (
            f"is read as {frames} frames of {size_text(layout.shape)}, along its {used} axis. If "
            f"it holds {doubtful} frames, save it again after {cure}"
        )
        return found._replace(remarks=(remark,))
    return found


def only_variable(images: Sequence[str], asked: str, container: str) -> str:
    if not images:
        raise ValueError(
            "it has no numeric variable of size (y, x) or (y, x, frame); save the frames as one, "
            "as cat(3, c{:}) makes from a cell array"
        )
    return only_array(images, asked, container, "variable")


def only_array(images: Sequence[str], asked: str, container: str, noun: str) -> str:
    """The one of `images` to read. `asked` is a name that was given and not found, if any."""
    if not images:
        raise ValueError(f"it has no {noun} of shape (y, x), (frame, y, x) or (pair, 2, y, x)")
    if asked:
        raise ValueError(f"it has no {noun} {asked}; its images are in {some(images, 6)}")
    if len(images) > 1:
        raise ValueError(
            f"several {noun}s may hold the images ({some(images, 6)}); "
            f"name one, as in {container}::{images[0]}"
        )
    return images[0]
