"""Frames that are stored again: while a camera's shutter is closed, or by a video converter."""

from collections.abc import Callable, Sequence

import numpy as np

from thermopiv.backends.interface import Array, on_host
from thermopiv.errors import warn
from thermopiv.thermography.noise import pixel_noise

_ROWS = 32  # that are compared
_MOST_CHANGED = 0.01  # of the pixels: a clock or a counter in the image. Noise renews most.
_ROUNDING = 0.4  # steps; rounding alone leaves 0.29
_QUIETEST = 2e-4  # K or counts; several times float32's rounding
_PROBES = 7
_LISTED = 8


def find_repeats(frames: Array, before: Array | None = None) -> np.ndarray:
    """Whether each frame is a copy of the one before it. `before` precedes the first.

    Only noise tells a copy from a steady wall, so a frame without noise is never one.
    """
    found = np.zeros(len(frames), bool)
    last = None if before is None else _rows(before)
    for index, rows in enumerate(_rows(frames)):
        if last is not None and _are_alike(rows, last):
            found[index] = (index > 0 and found[index - 1]) or _is_noisy(frames[index])
        last = rows
    return found


def is_still(read: Callable[[int], Array | None], count: int) -> bool:
    """Whether a recording is one image throughout, by a few frames. Then all of them count.

    `read` gives None for a frame that is lost.
    """
    first = read(0) if count > 1 else None
    if first is None:
        return False
    for index in np.unique(np.linspace(1, count - 1, _PROBES).astype(int))[::-1]:
        if (frame := read(int(index))) is None or not _are_alike(_rows(first), _rows(frame)):
            return False
    if _is_noisy(first):
        warn(
            f"The {count} frames are copies of one image, noise and all, so their mean is no "
            "better than one frame. Check the recording, or how it was exported."
        )
    return True


def repeats_doubt(repeated: Sequence[int], count: int) -> list[str]:
    if not len(repeated):
        return []
    listed = ", ".join(map(str, repeated[:_LISTED])) + " ..." * (len(repeated) > _LISTED)
    return [
        f"{len(repeated)} of {count} frames repeat the one before, as when a camera's shutter is "
        f"closed or a video was converted: {listed}, counting from 0. They are left out of the "
        "statistics and of dT/dt."
    ]


def _rows(frames: Array) -> np.ndarray:
    """Of frames on a GPU, these alone come to the host."""
    return on_host(frames[..., :: frames.shape[-2] // _ROWS | 1, :])


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    known = np.isfinite(one) | np.isfinite(other)
    return bool(np.sum((one != other) & known) < _MOST_CHANGED * known.sum())


def _is_noisy(frame: Array) -> bool:
    frame = on_host(frame)
    image = np.where(np.isfinite(frame), frame, np.nan).astype(float)
    steps = np.diff(np.unique(image[np.isfinite(image)]))
    return bool(steps.size and pixel_noise(image) > max(_ROUNDING * steps.min(), _QUIETEST))
