"""The outlier test and gap filling. Constants match kernels/core/validation.h and filling.h."""

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Peak, Validation

LEAST_SIGNIFICANCE = 3.0
STRONG_SIGNIFICANCE = 5.0
STRONG_RATIO = 1.5
LEAST_NEIGHBOURS = 3
EDGE_NEIGHBOURS = 5
EDGE_SHARE = 0.6  # of the largest residual
ONE_SIDED_WEIGHT = 0.1
LONGEST_LEVER = 1.5  # nodes, for extrapolation
PREDICTOR_WEIGHT = 0.002
_LINES = ((0, 1), (1, 0), (1, 1), (1, -1))


def _moved(field: np.ndarray, down: int, across: int) -> np.ndarray:
    """Each node's neighbour at this offset; NaN beyond the grid."""
    moved = np.full_like(field, np.nan)
    rows, columns = field.shape[-2:]
    if abs(down) < rows and abs(across) < columns:
        moved[
            ..., max(-down, 0) : rows - max(down, 0), max(-across, 0) : columns - max(across, 0)
        ] = field[
            ..., max(down, 0) : rows + min(down, 0), max(across, 0) : columns + min(across, 0)
        ]
    return moved


def _median(values: np.ndarray) -> np.ndarray:
    """Over the first axis, ignoring NaN; NaN where nothing is left."""
    ordered = np.sort(values, axis=0)
    count = np.sum(~np.isnan(values), axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, k, 0)[0] for k in ((count - 1) // 2, count // 2))
    middle: np.ndarray = (low + high) / 2
    return middle


def validate(
    peaks: np.ndarray,
    predicted: np.ndarray | None,
    validation: Validation,
    masked: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The normalised median test on eight neighbours, for the first peak and then the second."""
    base = 0 if predicted is None else predicted
    masked = (validation.masked if masked is None else masked) != 0
    measured = ~masked & (peaks[:, Peak.SIGNIFICANCE] >= LEAST_SIGNIFICANCE)
    first, second = (
        np.where(measured[:, None], base + validation.binning * peaks[:, k : k + 2], np.nan)
        for k in (Peak.U, Peak.SECOND_U)
    )
    neighbours = np.array([_moved(first, s * j, s * i) for j, i in _LINES for s in (1, -1)])
    median = _median(neighbours)
    residuals, count = np.abs(neighbours - median), np.sum(~np.isnan(neighbours), axis=0)
    testable = count[:, 0] >= LEAST_NEIGHBOURS
    # At an edge most neighbours lie to one side, and their median residual hides a gradient.
    spread = np.where(
        count > EDGE_NEIGHBOURS, _median(residuals), EDGE_SHARE * np.fmax.reduce(residuals)
    )
    strong = (peaks[:, Peak.SIGNIFICANCE] >= STRONG_SIGNIFICANCE) & (
        peaks[:, Peak.RATIO] >= STRONG_RATIO
    )

    def agrees(vector: np.ndarray, spread: np.ndarray) -> np.ndarray:
        residual = (vector - median) / (spread + validation.noise)
        return testable & (np.sum(residual**2, axis=1) <= validation.threshold**2)

    # In pure noise the neighbours scatter so widely that they would excuse anything.
    weak_spread = np.minimum(spread, validation.weak_spread)
    first_fits = np.where(strong, agrees(first, spread) | ~testable, agrees(first, weak_spread))
    second_fits = agrees(second, weak_spread)
    field = np.where(first_fits[:, None], first, np.where(second_fits[:, None], second, np.nan))
    flags = np.select(
        [np.broadcast_to(masked, measured.shape), ~measured, ~(first_fits | second_fits)],
        [int(Flag.MASKED), int(Flag.NO_SIGNAL), int(Flag.OUTLIER)],
    )
    return field.astype(np.float32), flags.astype(np.uint8)


def fill(
    field: np.ndarray, flags: np.ndarray, predicted: np.ndarray | None, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate each gap along its row, column and diagonals, the nearest vectors counting most.

    Between two accepted vectors a line is Hermite's cubic, which carries steep gradients into a
    solid body so that the flow beside it is deformed rightly. With one, it is a short
    extrapolation. That and the predictor count for little.
    """
    accepted = np.where((flags == 0)[:, None], field, np.nan)
    total, weights = np.zeros((2, *field.shape))
    for down, across in _LINES:
        ends = [_nearest(accepted, s * down, s * across, reach) for s in (1, -1)]
        for (value, slope, distance), (other, _, opposite) in (ends, ends[::-1]):
            lone, span = np.isnan(opposite), distance + opposite
            t = distance / span
            slope = np.where(np.isnan(slope), np.nan_to_num((other - value) / span), slope)
            lever = np.where(lone, np.minimum(distance, LONGEST_LEVER), distance / (1 + 2 * t))
            share = (
                (1 - t) ** 2
                * (1 + 2 * t)
                / (distance * opposite * np.fmin(distance, opposite) ** 2)
            )
            weight = np.where(lone, ONE_SIDED_WEIGHT / distance**4, share) / (down**2 + across**2)
            total += np.nan_to_num(weight * (value + lever * slope))
            weights += np.nan_to_num(weight)
    replaced = (flags != 0) & (flags != Flag.MASKED) & (weights[:, 0] > 0)
    if predicted is not None:
        total += PREDICTOR_WEIGHT * predicted
        weights += PREDICTOR_WEIGHT
    filled = np.where((flags == 0)[:, None], field, total / np.maximum(weights, 1e-30))
    return filled.astype(np.float32), flags | replaced * np.uint8(Flag.REPLACED)


def _nearest(accepted: np.ndarray, down: int, across: int, reach: int) -> np.ndarray:
    """The first accepted vector in one direction, its slope towards us, and the steps to it.

    All are NaN if it is out of reach, and the slope if the vector two steps further is missing.
    """
    slope = (accepted - _moved(accepted, 2 * down, 2 * across)) / 2
    found = np.full((3, *accepted.shape), np.nan)
    for steps in range(min(reach, max(accepted.shape[-2:])), 0, -1):
        candidate = _moved(np.array([accepted, slope]), steps * down, steps * across)
        known = ~np.isnan(candidate[0])
        found[:2, known], found[2, known] = candidate[:, known], steps
    return found
