"""Arrays on the GPU of a caller's array. Each is ready for any stream when it is given."""

import cupy
import numpy as np

from thermopiv.backends.cuda.device import current
from thermopiv.backends.interface import Array
from thermopiv.errors import BackendError


def settle(array: Array) -> None:
    """Wait for the calling thread's stream on the array's GPU, which may still be writing it."""
    with current(array.device.id):
        cupy.cuda.get_current_stream().synchronize()


def empty(neighbour: Array, shape: tuple[int, ...], dtype: np.dtype | type) -> Array:
    """From the pool of the caller's stream, so that no lane reuses it under the caller's work."""
    with current(neighbour.device.id):
        try:
            array = cupy.empty(shape, dtype)
        except cupy.cuda.memory.OutOfMemoryError:
            raise BackendError(
                f"GPU {neighbour.device.id} has too little free memory for the result. Give fewer "
                "frames at once, or leave out keep_on_gpu."
            ) from None
    settle(array)  # the memory's last owner may still be using it
    return array


def fill(array: Array, values: np.ndarray) -> None:
    with current(array.device.id):
        array.set(np.ascontiguousarray(values))
    settle(array)
