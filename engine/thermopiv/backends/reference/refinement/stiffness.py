"""Finding the penalty's weights from the data, by MacKay's evidence rule.

A term's weight is right when what the field pays for it equals the degrees of freedom that it
takes away. A compliance is one over a weight.
"""

import numpy as np

from thermopiv.backends.reference.refinement.penalty import terms
from thermopiv.backends.reference.refinement.planes import inside
from thermopiv.backends.refinement import MARGIN

WINDOW_KNOTS = 113.1  # under the Gaussian of 12 px in which roughness is pooled
MOST_PAID = 3.0  # times the mean freedom; a thin shear layer must not loosen the whole frame
LARGEST_CHANGE = 20.0
# Below this, roughness is more and more the work of chance. Twice it smooths away the eddies of
# real, weakly correlated jets.
BELIEVED_COHERENCE = 0.35
LEVEL_PRIOR, TERM_PRIOR = 1.0, 2.0  # degrees of freedom that each pool lends to the one below


def measure_roughness(knots: np.ndarray, walls: np.ndarray | None = None) -> np.ndarray:
    squares = terms(knots.swapaxes(0, 1)).swapaxes(0, 1) ** 2
    if walls is not None:
        squares *= walls[:, :1]
    return np.asarray(squares * inside(knots.shape, MARGIN, MARGIN), np.float32)


def count_freedom(
    compliance: np.ndarray, evidence: np.ndarray, waves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By Fourier analysis, as if each node's weights held everywhere."""
    information = evidence[:, :1].astype(float)
    weights = np.moveaxis(1 / (compliance * information), 1, -1)
    share, *_, d_x, d_y, gram = waves.T.astype(float)
    third, divergence = waves[:, 1:5], weights[..., 8:]

    def inverse(a: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Of diag(a, c) + divergence d dᵀ: its diagonal, dᵀ times it times d, and the rest."""
        mixed = c * d_x + a * d_y
        entries = (c + divergence * d_y, a + divergence * d_x, mixed, divergence + 0 * a)
        return np.asarray(np.array(entries) / (a * c + divergence * mixed))

    a, c = weights[..., :4] @ third.T, weights[..., 4:8] @ third.T
    after = inverse(a + gram, c + gram)
    uu, vv, along, _ = share * (inverse(a, c) - after)
    freedom = weights * np.concatenate([uu @ third, vv @ third, along.sum(-1, keepdims=True)], -1)
    noise = after[:2] ** 2 + after[3] ** 2 * d_x * d_y
    variances = np.stack([*(after[:2] @ (share * gram)), *(noise @ (share * gram**2))], axis=1)
    freedom = np.maximum(np.moveaxis(freedom, -1, 1), 1e-12)
    return np.ascontiguousarray(freedom, np.float32), (variances / information).astype(np.float32)


def adapt_compliance(
    evidence: np.ndarray, before: tuple[np.ndarray, ...] | None, limits: np.ndarray
) -> np.ndarray:
    """Pooled three ways: each term over the frame, all terms round a node, and each term there."""
    first, least, most = limits[:, None, :, None, None] / evidence[:, :1].mean(
        (2, 3), float, keepdims=True
    )
    if before is None:
        return np.asarray(first * np.ones(evidence.shape[2:]), np.float32)
    compliance, freedom, roughness = (part.astype(float) for part in before)
    belief = np.minimum(evidence[:, 1:].astype(float) / BELIEVED_COHERENCE, 1) ** 3
    roughness = belief * roughness

    def mean(planes: np.ndarray) -> np.ndarray:
        total = np.sum(belief * planes, axis=(2, 3), keepdims=True)
        return np.asarray(total / belief.sum(axis=(2, 3), keepdims=True))

    paid = mean(np.minimum(roughness / compliance, MOST_PAID * mean(freedom)))
    change = np.clip(paid / mean(freedom), 1 / LARGEST_CHANGE, LARGEST_CHANGE)
    overall = np.exp(mean(np.log(compliance))) * change
    freedom, roughness = WINDOW_KNOTS * freedom, WINDOW_KNOTS * roughness
    level = (roughness / overall)[:, :8].sum(axis=1, keepdims=True) + LEVEL_PRIOR
    level /= freedom[:, :8].sum(axis=1, keepdims=True) + LEVEL_PRIOR
    wanted = (roughness + TERM_PRIOR * overall * level) / (freedom + TERM_PRIOR)
    # The rule creeps up on its answer, so each step goes half as far again.
    return np.asarray(np.clip(wanted * np.sqrt(wanted / compliance), least, most), np.float32)
