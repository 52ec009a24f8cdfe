"""CuPy's FFT on several streams. Its own plan cache would let them share one work area."""

from threading import Lock
from typing import Any

import cupy

from thermopiv.backends.interface import Array

_MOST_PLANS = 8  # each holds a work area as large as its input


class Transforms:
    """For one device, which must be current."""

    def __init__(self) -> None:
        self._plans: dict[tuple[Any, ...], Any] = {}  # the least recently used first
        self._lock = Lock()

    def fft2(self, values: Array) -> Array:
        """Over the last two axes of a contiguous complex array, on the current stream."""
        from cupyx.scipy.fft import get_fft_plan  # slow to import, and most jobs need none

        key = (cupy.cuda.get_current_stream().ptr, values.shape, values.dtype)
        with self._lock:
            plan = self._plans.pop(key, None) or get_fft_plan(values, axes=(-2, -1))
            self._plans[key] = plan
            if len(self._plans) > _MOST_PLANS:
                del self._plans[next(iter(self._plans))]
            with plan:
                return cupy.fft.fft2(values)

    def release(self) -> None:
        with self._lock:
            self._plans.clear()
