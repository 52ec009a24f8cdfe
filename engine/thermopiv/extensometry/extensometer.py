"""A virtual extensometer: the distance between two material points. `ends` is (2, 2): x and y."""

import numpy as np


def default_ends(
    x: np.ndarray, y: np.ndarray, maps: dict[str, np.ndarray], avoided: np.ndarray
) -> np.ndarray:
    """The ends of the middle grid line of unflagged points, along the more strained axis."""
    valid = maps["flag"] == 0
    if (valid & ~avoided).any():
        valid &= ~avoided
    along_y = abs(maps["true_yy"][valid].mean()) > abs(maps["true_xx"][valid].mean())
    lines = valid.T if along_y else valid
    counts = lines.sum(axis=1)
    long = np.flatnonzero(counts >= 0.8 * counts.max())
    line = long[len(long) // 2]
    ends = np.flatnonzero(lines[line])[[0, -1]]
    return np.array([(x[line], y[end]) if along_y else (x[end], y[line]) for end in ends])


def gauge_length(
    x: np.ndarray, y: np.ndarray, u: np.ndarray, v: np.ndarray, ends: np.ndarray
) -> float:
    """NaN if an end lies outside the grid or beside a point without a value."""
    moved = []
    for across, down in ends:
        if not (x[0] <= across <= x[-1] and y[0] <= down <= y[-1]):
            return np.nan
        weights = np.outer(_hat(y, down), _hat(x, across))
        near = weights > 1e-9
        moved.append([across + u[near] @ weights[near], down + v[near] @ weights[near]])
    return float(np.hypot(*np.subtract(moved[0], moved[1])))


def _hat(nodes: np.ndarray, at: float) -> np.ndarray:
    return np.asarray(np.maximum(1 - np.abs(nodes - at) / (nodes[1] - nodes[0]), 0))
