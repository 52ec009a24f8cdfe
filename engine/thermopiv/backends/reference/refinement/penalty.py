"""The penalty's terms on the knots, as stencils along y and x."""

import numpy as np

from thermopiv.backends.reference.refinement.planes import ONE, Stencil, filtered

VALUE = (1 / 6, 2 / 3, 1 / 6)  # of the spline at a knot
_SLOPE = (-0.5, 0, 0.5)
_DIFFERENCES: tuple[Stencil, ...] = (ONE, (0, -1, 1), (1, -2, 1), (0, -1, 3, -3, 1))

Part = tuple[int, Stencil, Stencil]  # a component, and what acts on it along y and x
PENALTY: list[list[Part]] = [
    *([(c, _DIFFERENCES[k], _DIFFERENCES[3 - k])] for c in (0, 1) for k in range(4)),
    [(0, VALUE, _SLOPE), (1, _SLOPE, VALUE)],
]


def fits(part: Part, rows: int, columns: int) -> np.ndarray:
    """True at the knots where the stencils lie wholly on the grid."""
    _, down, across = part
    return filtered(np.zeros((rows, columns)), np.abs(down), np.abs(across), beyond=1) == 0


def terms(knots: np.ndarray) -> np.ndarray:
    """(term, ...) from (2, ...)."""
    return np.array([sum(filtered(knots[c], y, x) for c, y, x in term) for term in PENALTY])
