"""What the warped images say about the displacement, summed over each cell's rows."""

import numpy as np

from thermopiv.backends.reference.refinement.planes import ONE, filtered, inside, sampled
from thermopiv.backends.refinement import CELL, MARGIN, cells_of

RIDGE = 1e-3  # a uniform swelling cannot be told from unequal light
# A pixel's weight is one over its mismatch: that close by, and these shares of the wider ones.
WIDE_SHARE, MEAN_SHARE, LEAST_MISMATCH = 0.3, 1e-3, 1e-12
LEAST_ENERGY = 0.3  # a knot; about a tenth of what noise alone gives
LEAST_COHERENCE = 0.05
NEAR_MARGIN = 0.1  # by which the near coherence may fall short by chance
LEAST_INFORMATION = 1e-3  # a knot, in 1/px²; keeps blank regions solvable

_SLOPE, _BEND = (-0.5, 0, 0.5), (1, -2, 1)
_FIVE_POINT_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_BOX = np.array([1, 2, 2, 2, 1]) / 8


def _causes(warped: np.ndarray, shifts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Three images (n, 3, y, x) that a mismatch may follow, and the mismatch, which may be NaN."""
    mean = warped.mean(axis=1, dtype=float)
    u_x = v_x = u_y = v_y = np.zeros_like(mean)
    if shifts is not None:
        rows = np.arange(mean.shape[1]) // CELL + MARGIN
        u_x, v_x = filtered(shifts, ONE, _SLOPE)[:, :, rows].swapaxes(0, 1)
        u_y, v_y = filtered(shifts, _SLOPE, ONE)[:, :, rows].swapaxes(0, 1) / CELL
    bent = u_x * filtered(mean, ONE, _BEND) + v_y * filtered(mean, _BEND, ONE)
    bent += (u_y + v_x) * filtered(mean, _SLOPE, _SLOPE)
    causes = np.stack([bent, (u_x + v_y) * mean, mean], axis=1)
    return causes, np.where(np.isnan(bent), np.nan, warped[:, 1] - warped[:, 0])


def regress_mismatch(warped: np.ndarray, shifts: np.ndarray | None) -> np.ndarray:
    causes, mismatch = (sampled(z, 1) for z in _causes(warped, shifts))
    out = np.empty((len(warped), 4), np.float32)
    for pair, usable in enumerate(~np.isnan(mismatch)):
        known, left = causes[pair][:, usable], mismatch[pair, usable].astype(float)
        normal = known @ known.T
        normal += np.diag(RIDGE * np.diag(normal) + 1e-9)
        out[pair] = *np.linalg.solve(normal, known @ left), left @ left / max(len(left), 1)
    return out


def _sum_rows(planes: np.ndarray, rows: int) -> np.ndarray:
    """Over each `rows` of them, up to a whole number of cells."""
    *leading, height, width = planes.shape
    padded = np.zeros((*leading, CELL * cells_of(height), width))
    padded[..., :height, :] = planes
    return padded.reshape(*leading, -1, rows, width).sum(axis=-2).astype(np.float32)


def find_residual(
    warped: np.ndarray, shifts: np.ndarray | None, fit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    causes, mismatch = _causes(warped, shifts)
    usable = inside(warped.shape, 2, 1) & ~np.isnan(mismatch)
    residual = np.where(usable, mismatch - np.einsum("nk,nkyx->nyx", fit[:, :3], causes), 0)
    counted = _sum_rows(np.stack([residual**2, usable], axis=1), CELL)
    return residual[:, None].astype(np.float32), counted


def weigh_pixels(
    warped: np.ndarray, residual: np.ndarray, wide: np.ndarray, fit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    slopes = np.array(
        [filtered(warped, ONE, _FIVE_POINT_SLOPE), filtered(warped, _FIVE_POINT_SLOPE, ONE)]
    )
    slopes = np.where(inside(warped.shape, 2, 2) & ~np.isnan(slopes.sum(axis=0)), slopes, 0)
    g_x, g_y = shared = (slopes[:, :, 1] + slopes[:, :, 0]) / 2
    unshared = np.sum((slopes[:, :, 1] - slopes[:, :, 0]) ** 2, axis=0) / 4
    wider = np.repeat(wide[:, 0] / (wide[:, 1] + 1e-3), CELL, axis=1)[:, : warped.shape[2]]
    floor = MEAN_SHARE * fit[:, 3, None, None] + LEAST_MISMATCH
    near = filtered(residual[:, 0] ** 2, _BOX, _BOX)
    weight = (1 + WIDE_SHARE) / (near + WIDE_SHARE * wider + floor)
    score = (weight * residual[:, 0] * shared).swapaxes(0, 1)
    tensor = weight[:, None] * np.stack([g_x * g_x, g_x * g_y, g_y * g_y, unshared], axis=1)
    return _sum_rows(score, CELL // 2), _sum_rows(tensor, CELL)


def _coherence(tensor: np.ndarray) -> np.ndarray:
    """The share of the gradients' energy that both exposures have."""
    energy = tensor[:, 0] + tensor[:, 2]
    return np.asarray((energy - tensor[:, 3]) / (energy + LEAST_ENERGY))


def trust(coherence: np.ndarray) -> np.ndarray:
    """What a weight counts for. The half allows for neighbouring pixels' shared noise.

    Without the square, weakly correlated parts of real images grow eddies.
    """
    return coherence**2 / 2


def judge_evidence(near: np.ndarray, wide: np.ndarray) -> np.ndarray:
    coherence = np.minimum(_coherence(wide), _coherence(near) + NEAR_MARGIN)
    coherence = np.clip(coherence, LEAST_COHERENCE, 1)
    information = (near[:, 0] + near[:, 2]) / 2 * coherence * trust(coherence)
    return np.stack([information + LEAST_INFORMATION, coherence], axis=1)


def measure_agreement(tensor: np.ndarray, counted: np.ndarray, score: np.ndarray) -> np.ndarray:
    usable = counted[:, 1] / CELL**2
    squares, energy = np.sum(score**2, axis=1), tensor[:, 0] + tensor[:, 2]
    return np.stack([usable * _coherence(tensor), usable, squares, energy], axis=1)
