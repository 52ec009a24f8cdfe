"""The profile next to the wall, T - T_wall = a y + b y^3, and the wall as a straight line."""

import numpy as np
from scipy.stats import siegelslopes

from thermopiv.interferometry.reading import Array

# The cubic follows a laminar profile until this share of the temperature difference is left.
FIT_DOWN_TO = 0.2


def cubic(distance: Array, excess: Array) -> tuple[float, float, float]:
    """a, b and the root-mean-square residual."""
    scale = distance[-1]
    basis = (distance[:, None] / scale) ** np.array([1, 3])
    a, b = solution = np.linalg.solve(basis.T @ basis, basis.T @ excess)
    return a / scale, b / scale**3, float(np.sqrt(np.mean((basis @ solution - excess) ** 2)))


def extrapolated_wall(position: Array, excess: Array, guess: float) -> float:
    """Where the profile through three or more points reaches the wall's temperature.

    A laminar profile leaves its tangent as y^4 at the wall, and more slowly further out. A
    power a little above 3 follows that; the cubic would put the wall too near the fringes.
    """
    for _ in range(2):
        scale = position[-1] - guess
        basis = (np.maximum(position[:, None] - guess, 0) / scale) ** np.array([0, 1, 3.3])
        offset, slope, _ = np.linalg.lstsq(basis, excess)[0]
        if abs(offset) >= abs(slope):
            return np.nan
        guess -= scale * offset / slope
    return guess


def straight(positions: Array) -> Array:
    """The line through most of the positions, ignoring strays and NaN."""
    lines = np.arange(len(positions))
    known = np.flatnonzero(np.isfinite(positions))
    if len(known) < 3:
        return np.full(len(lines), np.nan)
    sample = known[:: 1 + len(known) // 100]
    miss = np.abs(positions - np.polyval(siegelslopes(positions[sample], sample), lines))[known]
    close = known[miss <= 4 * np.median(miss) + 1e-6]
    return np.asarray(np.polyval(np.polyfit(close, positions[close], 1), lines))


def best_step(solid: Array) -> Array:
    """The straight edge that has the greatest sum of `solid` (below zero in air) to its left.

    All lines vote at once, because speckle on a bright solid can cross any threshold in one.
    """
    lines, width = solid.shape
    total = np.pad(np.cumsum(solid, axis=1), ((0, 0), (1, 0)))
    middle = np.arange(lines) - (lines - 1) / 2
    sample = np.arange(0, lines, 1 + lines // 40)[:, None]
    best, edge = -np.inf, np.zeros(lines)
    for lean in sorted(np.linspace(-0.09, 0.09, 73), key=abs):  # up to five degrees
        at = np.rint(np.arange(width) + lean * middle[sample]).astype(int)
        score = total[sample, np.clip(at, 0, width)].sum(axis=0)
        if score.max() > best:
            best, edge = score.max(), score.argmax() - 0.5 + lean * middle
    return edge
