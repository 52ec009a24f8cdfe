"""Small filters over the last two axes, and the rows from which statistics are taken."""

from collections.abc import Sequence

import numpy as np
import scipy

Stencil = Sequence[float] | np.ndarray  # centred, so of odd length
ONE = (1.0,)


def filtered(planes: np.ndarray, down: Stencil, across: Stencil, beyond: float = 0) -> np.ndarray:
    """Correlated with both, in double precision."""
    planes = planes.astype(float, copy=False)
    for axis, taps in ((-2, down), (-1, across)):
        if len(taps) > 1:
            planes = scipy.ndimage.correlate1d(planes, taps, axis, mode="constant", cval=beyond)
    return planes


def sampled(planes: np.ndarray, border: int, down: int = 0, across: int = 0) -> np.ndarray:
    """At most about 65,000 pixels inside the border, or those this far from them."""
    rows, columns = planes.shape[-2:]
    step = max(4, rows * columns >> 16)
    return planes[
        ...,
        border + down : max(rows - border, border) + down : step,
        border + across : max(columns - border, border) + across,
    ]


def inside(shape: tuple[int, ...], down: int, across: int) -> np.ndarray:
    """True but for this many rows and columns at each edge."""
    found = np.zeros(shape[-2:], bool)
    found[down:-down, across:-across] = True
    return found
