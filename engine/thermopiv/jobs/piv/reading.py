"""Reading a batch of pairs so that one damaged file costs one pair, not the run."""

import threading

import numpy as np

from thermopiv.stacks import Pairs, UnreadableFrame

_thread = threading.local()


def read_pairs(pairs: Pairs) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Both exposures of the pairs that can be read, and why each of the others cannot.

    The arrays hold good until this thread's next call.
    """
    a, b = _buffer((2, len(pairs), *pairs.shape), pairs.dtype)
    faults: dict[int, str] = {}
    row, last_read = 0, None
    for index, (first, second) in enumerate(pairs.indices.tolist()):
        try:
            if first == last_read:  # consecutive pairs share a frame
                a[row] = b[row - 1]
            else:
                pairs.stack.read_into(first, a[row])
            pairs.stack.read_into(second, b[row])
            row, last_read = row + 1, second
        except UnreadableFrame as error:
            faults[index] = str(error)
    return a[:row], b[:row], faults


def _buffer(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Memory that this thread keeps: faulting in fresh pages costs as much as the reading."""
    size = int(np.prod(shape)) * dtype.itemsize
    if len(getattr(_thread, "memory", ())) < size:
        _thread.memory = np.empty(size, np.uint8)
    return _thread.memory[:size].view(dtype).reshape(shape)
