"""The operations on the grid of vectors. `backends.reference.vectors` defines each exactly.

Arrays are float32 (pair, channel, rows, columns). Masks and flags are uint8 (pair, rows, columns).
"""

from typing import Any, Protocol

Array = Any  # a NumPy or a CuPy array


class VectorOperations(Protocol):
    def mask_windows(self, masks: Array, size: tuple[int, int], spacing: tuple[int, int]) -> Array:
        """Windows with a masked pixel at their centre, or more than half their area masked.

        They start at the first pixel. `size` and `spacing` are along y and x.
        """
