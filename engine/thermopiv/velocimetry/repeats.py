"""Frames that are stored twice: by a video converter, or by a camera that missed a trigger."""

from typing import Any

import numpy as np

from thermopiv.backends.interface import on_host

REPEATED = 64  # a bit of `flag`
# Of the recording's usual change. Noise alone renews a frame; a lossy video's copy hardly does.
LEAST_SHARE = 0.15
_ROWS = 32  # that are compared
_LAG = 3  # px, beyond a small particle


def change(a: Any, b: Any) -> np.ndarray:
    """How many pixels differ between two frames, over how many differ from one nearby.

    Frames are (..., y, x). It is about 1 for two exposures, 0 for a copy, and NaN if a is blank.
    """
    step = a.shape[-2] // _ROWS | 1
    a, b = (on_host(frames[..., ::step, :]) for frames in (a, b))
    texture = _differing(a[..., _LAG:], a[..., :-_LAG])
    return np.asarray(_differing(a, b) / np.where(texture, texture, np.nan))


def _differing(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    differs = a != b
    if a.dtype.kind == "f":
        differs &= ~(np.isnan(a) & np.isnan(b))
    return np.asarray(np.count_nonzero(differs, axis=(-2, -1)))
