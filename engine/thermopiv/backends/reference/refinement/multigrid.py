"""One Gauss-Newton step: conjugate gradients, each preconditioned by a V-cycle.

The score is exact, and decides where the steps end. So the evidence's matrix need only be close,
and is lumped at the knots.
"""

import numpy as np

from thermopiv.backends.reference.refinement.evidence import LEAST_INFORMATION, trust
from thermopiv.backends.reference.refinement.penalty import PENALTY, VALUE, fits, terms
from thermopiv.backends.reference.refinement.planes import Stencil, filtered
from thermopiv.backends.refinement import LEVELS

CONJUGATE_STEPS = 3
STEPS_WITH_WALLS = 6  # the strip beside a wall has no pixels, and is slow to follow
LONGEST_STEP = 3.0  # px; a shorter one leaves a kink in that strip
SWEEPS = (1.155711, 4.656990)  # one over the roots of Chebyshev's quadratic on [0.08, 1]

_POOL, _SUBDIVISION = (0.5, 1, 0.5), (0.125, 0.5, 0.75, 0.5, 0.125)
# A coarser grid has 8 times the third differences, and twice the divergence.
_COARSE_WEIGHTS = 1 / np.array([64] * 8 + [4])[:, None, None]
_TAP_SUMS = np.array([8] * 8 + [2])[:, None, None]


def _halved(planes: np.ndarray, taps: Stencil) -> np.ndarray:
    """Knot j of a coarse level lies on knot 2 j - 1 of the finer one."""
    padded = np.pad(planes, ((0, 0), (1, 2), (1, 2)))
    return filtered(padded, taps, taps)[:, ::2, ::2]


def _subdivided(planes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    spread = np.zeros((2, rows + 3, columns + 3))
    spread[:, ::2, ::2] = planes
    return filtered(spread, _SUBDIVISION, _SUBDIVISION)[:, 1:-2, 1:-2]


def _gathered(forces: np.ndarray, magnitudes: bool = False) -> np.ndarray:
    """The transpose of `terms`, or of its taps' magnitudes."""
    total = np.zeros((2, *forces.shape[1:]))
    for force, term in zip(forces, PENALTY, strict=True):
        for component, *stencils in term:
            down, across = (np.abs(taps) if magnitudes else taps for taps in stencils)
            total[component] += filtered(force, down[::-1], across[::-1])
    return total


class _Level:
    def __init__(self, data: np.ndarray, weights: np.ndarray, depth: int = 0) -> None:
        fitting = np.array([fits(term[0], *data.shape[1:]) for term in PENALTY])
        self.data, self.weights = data * fitting[-1], weights * fitting
        row_sums = _gathered(_TAP_SUMS * self.weights, magnitudes=True)
        row_sums += filtered(self.data[::2] + np.abs(self.data[1]), VALUE, VALUE)
        self.scale = 1 / row_sums
        self.coarser = None
        if depth + 1 < LEVELS:
            pooled = _halved(self.data, _POOL), _COARSE_WEIGHTS * _halved(self.weights, _POOL)
            self.coarser = _Level(*pooled, depth + 1)

    def penalty(self, field: np.ndarray) -> np.ndarray:
        return _gathered(self.weights * terms(field))

    def product(self, field: np.ndarray) -> np.ndarray:
        u, v = filtered(field, VALUE, VALUE)
        pull = filtered(self.data[:2] * u + self.data[1:] * v, VALUE, VALUE)
        return np.asarray(self.penalty(field) + pull)

    def cycle(self, wanted: np.ndarray) -> np.ndarray:
        guess = SWEEPS[0] * self.scale * wanted
        guess += SWEEPS[1] * self.scale * (wanted - self.product(guess))
        if self.coarser:
            left = _halved(wanted - self.product(guess), _SUBDIVISION)
            guess += _subdivided(self.coarser.cycle(left), *wanted.shape[1:])
        for length in SWEEPS:
            guess += length * self.scale * (wanted - self.product(guess))
        return np.asarray(guess)

    def solve(self, wanted: np.ndarray, steps: int) -> np.ndarray:
        step, direction = np.zeros((2, *wanted.shape))
        before = 0.0
        for _ in range(steps):
            guess = self.cycle(wanted)
            now = np.sum(wanted * guess)
            direction = guess + (now / before if before > 0 else 0) * direction
            product = self.product(direction)
            curvature = np.sum(direction * product)
            length = now / curvature if curvature > 0 else 0
            step, wanted, before = step + length * direction, wanted - length * product, now
        return np.asarray(step)


def improve_knots(
    knots: np.ndarray,
    score: np.ndarray,
    tensor: np.ndarray,
    evidence: np.ndarray,
    compliance: np.ndarray,
    walls: np.ndarray | None = None,
) -> np.ndarray:
    walls = np.broadcast_to([[[1]], [[0]]] if walls is None else walls, knots.shape)
    out = np.empty_like(knots)
    for pair, coherence in enumerate(evidence[:, 1].astype(float)):
        data = trust(coherence) * coherence * tensor[pair, :3]
        data[::2] += LEAST_INFORMATION
        share, masked = walls[pair]
        steps = STEPS_WITH_WALLS if masked.any() else CONJUGATE_STEPS
        level = _Level(data, share / compliance[pair].astype(float))
        step = level.solve(-trust(coherence) * score[pair] - level.penalty(knots[pair]), steps)
        out[pair] = knots[pair] + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    return out
