"""Frames as the kernels expect them: bright particles, all exposed at once."""

import numpy as np


def inverted(frames: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """In `dtype`, which is unsigned or a float. The kernels take any offset away."""
    frames = frames.astype(dtype, copy=False)
    return ~frames if dtype.kind == "u" else -frames


@np.errstate(invalid="ignore", over="ignore")  # what is not finite is missing
def deinterlaced(frames: np.ndarray) -> np.ndarray:
    """With the odd rows interpolated from the even ones."""
    frames = frames.astype(np.float32)
    even = frames[..., ::2, :]
    frames[..., 1:-1:2, :] = (even[..., :-1, :] + even[..., 1:, :]) / 2
    frames[..., -1, :] = even[..., -1, :]
    return frames
