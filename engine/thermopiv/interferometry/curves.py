"""Curves through a line's few fringes. SciPy's cost ten times as much to set up for each line."""

import numpy as np

from thermopiv.interferometry.reading import Array


def slopes(x: Array, y: Array) -> Array:
    """As `numpy.gradient(y, x)`."""
    gap = x[1:] - x[:-1]
    chord = (y[1:] - y[:-1]) / gap
    inner = (chord[:-1] * gap[1:] + chord[1:] * gap[:-1]) / (gap[1:] + gap[:-1])
    return np.concatenate([chord[:1], inner, chord[-1:]])


def hermite(x: Array, y: Array, slope: Array, at: Array) -> Array:
    """The cubic Hermite spline, for `at` from x[0] to x[-1]."""
    left = np.searchsorted(x[1:-1], at)
    gap, rise = x[left + 1] - x[left], y[left + 1] - y[left]
    t = (at - x[left]) / gap
    bow = (1 - t) * (slope[left] * gap - rise) - t * (slope[left + 1] * gap - rise)
    return np.asarray(y[left] + t * (rise + (1 - t) * bow))
