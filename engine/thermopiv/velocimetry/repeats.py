"""Frames that are stored twice: by a video converter, or by a camera that missed a trigger."""

from typing import Any

import numpy as np
import scipy

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import on_host

REPEATED = 64  # a bit of `flag`
# Of the recording's usual change. Noise alone renews a frame; a lossy video's copy hardly does.
LEAST_SHARE = 0.15
_ROWS = 32  # that are compared
_LAG = 3  # px, beyond a small particle
_STALLED = 0.1  # of the shifts before and after
_AT_SPEED = 0.6  # of the largest shift nearby
_LONGEST_STALL = 4  # pairs
_LEAST_MOTION = 0.3  # px


def change(a: Any, b: Any) -> np.ndarray:
    """How many pixels differ between two frames, over how many differ from one nearby.

    Frames are (..., y, x). It is about 1 for two exposures, 0 for a copy, and NaN if a is blank.
    """
    a, b = on_host(_rows(a)), on_host(_rows(b))
    texture = _differing(a[..., _LAG:], a[..., :-_LAG])
    return np.asarray(_differing(a, b) / np.where(texture, texture, np.nan))


def are_copies(a: Any, b: Any, least_change: float) -> np.ndarray:
    """Whether their `change` is below this."""
    rows = _rows(a)
    # No texture exceeds the number of pixels, so a quarter of the rows settles it for most frames.
    found = _differing(*(on_host(one[..., ::4, :]) for one in (rows, _rows(b))))
    if (found >= least_change * rows.shape[-2] * rows.shape[-1]).all():
        return np.zeros(found.shape, bool)
    return np.asarray(change(a, b) < least_change)


def stalled(shifts: np.ndarray) -> np.ndarray:
    """Which of successive fields (pair, 2, y, x), in px, stop dead in the midst of full flow.

    A flow that comes to rest slows down first, and one that passes through rest turns round.
    NaN fields are passed over.
    """
    found = np.zeros(len(shifts), bool)
    measured = np.flatnonzero(~np.isnan(shifts).all(axis=(1, 2, 3)))
    fields = np.nan_to_num(shifts[measured]).reshape(len(measured), np.prod(shifts.shape[1:]))
    size = np.abs(fields).sum(axis=1) / np.isfinite(shifts[measured, 0]).sum(axis=(1, 2))
    full = scipy.ndimage.maximum_filter1d(size, 2 * _LONGEST_STALL + 1)
    ends = []
    for (run,) in (
        scipy.ndimage.find_objects(scipy.ndimage.label(size < _STALLED * full)[0])
        if size.size
        else ()
    ):
        beside = [n for n in (run.start - 1, run.stop) if 0 <= n < len(size)]
        least = max(_AT_SPEED * full[run].max(), _LEAST_MOTION)
        if run.stop - run.start > _LONGEST_STALL or not beside or size[beside].min() < least:
            continue
        if len(beside) == 1:
            ends += measured[run].tolist()
        elif np.dot(*fields[beside]) > np.linalg.norm(fields[beside], axis=1).prod() / 2:
            found[measured[run]] = True
    found[ends] = found.any()  # or else the flow began or ended there
    return found


def flag_repeats(arrays: dict[str, np.ndarray], repeated: np.ndarray) -> None:
    """In place, in variables on (pair, y, x)."""
    for name, values in arrays.items():
        if name == "flag":
            values[repeated] = values[repeated] & int(Flag.MASKED) | REPEATED
        elif name not in ("peak", "peak_ratio"):
            values[repeated] = np.nan


def _rows(frames: Any) -> Any:
    return frames[..., :: frames.shape[-2] // _ROWS | 1, :]


def _differing(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    differs = a != b
    if a.dtype.kind == "f":
        differs &= ~(np.isnan(a) & np.isnan(b))
    # Frame by frame, since NumPy counts along an axis ten times as slowly.
    counts = [np.count_nonzero(differs[index]) for index in np.ndindex(differs.shape[:-2])]
    return np.array(counts, int).reshape(differs.shape[:-2])
