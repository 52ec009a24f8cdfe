"""Pinned host memory: only from there does a copy run beside the kernels.

An array goes back to CuPy's pool with its last view, whether or not a stream still uses it.
"""

from math import prod
from threading import Lock
from weakref import WeakValueDictionary

import cupy
import numpy as np

NO_MEMORY = 2  # the same code in the runtime, the driver and cuFFT

_blocks: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()


def empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = prod(shape) * dtype.itemsize
    block = np.frombuffer(cupy.cuda.alloc_pinned_memory(max(size, 1)), np.uint8)
    _blocks[id(block)] = block
    return block[:size].view(dtype).reshape(shape)


def is_ready(frames: np.ndarray, dtype: np.dtype) -> bool:
    """Whether they can be uploaded from where they are."""
    return id(frames.base) in _blocks and frames.dtype == dtype and frames.flags.c_contiguous


def filled(staged: np.ndarray, frames: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # beyond float32 is infinite, so flagged
        np.copyto(staged, frames, casting="unsafe")
    return staged


class Allowance:
    """For frames that wait for a lane. There may be a thread with a batch on each of 64 cores."""

    def __init__(self, most_bytes: int) -> None:
        self._most, self._lock = most_bytes, Lock()
        self._lent: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray | None:
        """None if there is no room."""
        size = prod(shape) * dtype.itemsize
        with self._lock:
            if size + sum(block.nbytes for block in self._lent.values()) > self._most:
                return None
            try:
                array = empty(shape, dtype)
            except cupy.cuda.runtime.CUDARuntimeError as error:
                if error.status != NO_MEMORY:
                    raise
                return None
            self._lent[id(array.base)] = _blocks[id(array.base)]
        return array
