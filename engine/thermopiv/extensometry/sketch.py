"""The smoothest displacement that comes near the tracked one: a thin plate, cut along the gaps.

Without the cuts it would bend to bridge a crack. Lengths are binned px, and points are (x, y).
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from thermopiv.extensometry.spline import Spline

_SPACING, _MARGIN = 8, 2  # px between knots, and knots beyond each edge
# Gauge sizes to try in turn. The last is finer than the windows.
_LENGTHS = (400, 130, 40, 15)
_PLATE = 2 * np.sqrt(2) * _SPACING  # the gauge size of a plate of unit stiffness
_LEFT_TO_THE_FIT = 2.0  # px; its windows find this much with ease
_AS_GOOD_AS_AFFINE = 0.25  # px
# The fit has no cuts, and pays with noise for a jump that is left across so narrow a gap.
_NARROW_GAP, _LEFT_OF_A_JUMP = 80, 0.15  # px
_LEAST_GAP = 3.5  # spacings of the points
_TRACE = 1e-9  # of the stiffness; holds knots that the cuts have set free
_BENDING = (  # stencils, as weights on a block of knots
    np.array([[1, -2, 1]]),
    np.array([[1], [-2], [1]]),
    np.sqrt(2) * np.array([[1, -1], [-1, 1]]),
)


class Sketch(NamedTuple):
    spline: Spline
    length: float  # its gauge size
    torn: np.ndarray  # true at the pixels on a cut, where it means nothing


def sketch(x: np.ndarray, y: np.ndarray, tracked: np.ndarray, shape: tuple[int, ...]) -> Sketch:
    """`tracked` is (2, y, x), and NaN in the gaps."""
    known = ~np.isnan(tracked[0])
    points, wanted = np.stack(np.meshgrid(x, y), -1)[known], tracked[:, known].T
    rows, columns = (_SPACING * np.arange(-_MARGIN, n // _SPACING + _MARGIN + 1) for n in shape)
    places, centre = np.stack(np.meshgrid(columns, rows), -1), points.mean(axis=0)
    slopes = np.linalg.lstsq(points - centre, wanted - wanted.mean(axis=0))[0]
    affine = wanted.mean(axis=0) + (places - centre) @ slopes
    wanted = wanted - wanted.mean(axis=0) - (points - centre) @ slopes

    def spline(knots: np.ndarray) -> Spline:
        return Spline(np.moveaxis(knots, -1, 0), rows[0], _SPACING)

    if np.abs(wanted).max() < _AS_GOOD_AS_AFFINE:
        return Sketch(spline(affine), np.inf, np.zeros(shape, bool))

    # A cut parts two neighbouring knots whose nearest points lie far from each other.
    nearest = KDTree(points).query(places)[1]
    numbers = np.arange(nearest.size).reshape(nearest.shape)
    links = np.concatenate([_blocks(numbers, block) for block in ((1, 2), (2, 1))])
    sides = nearest.ravel()[links]
    gaps = np.hypot(*(points[sides[:, 0]] - points[sides[:, 1]]).T)
    is_cut = gaps > _LEAST_GAP * max(x[1] - x[0], y[1] - y[0], _SPACING)
    aside = np.hypot(*(points[sides].mean(axis=1) - places.reshape(-1, 2)[links[:, 0]]).T)
    one, other = sides[is_cut & (gaps < _NARROW_GAP) & (aside < gaps / 4)].T  # not round a corner

    design = sparse.kron(_hats(y, rows), _hats(x, columns), "csr")[known.ravel()]
    bending = _bending(numbers, links[is_cut])
    density = _SPACING**2 / (x[1] - x[0]) / (y[1] - y[0])
    for length in _LENGTHS:
        normal = design.T @ design + density * (length / _PLATE) ** 4 * bending
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        knots = factors.solve(design.T @ wanted)
        left = design @ knots - wanted
        jump = np.abs(left[one] - left[other]).max(initial=0)
        if np.abs(left).max() < _LEFT_TO_THE_FIT and (
            jump < _LEFT_OF_A_JUMP or length <= _LENGTHS[-2]
        ):
            break
    pixels = [(np.arange(n) + _SPACING // 2) // _SPACING + _MARGIN for n in shape]
    torn = np.isin(numbers, links[is_cut])[np.ix_(*pixels)]
    torn = ndimage.maximum_filter(torn, _SPACING + 1)  # as far as a knot beyond the cut reaches
    return Sketch(spline(affine + knots.reshape(affine.shape)), length, torn)


def _blocks(numbers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The knots of every block of this shape, one block a row."""
    return np.lib.stride_tricks.sliding_window_view(numbers, shape).reshape(-1, np.prod(shape))


def _hats(at: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(np.maximum(1 - np.abs(at[:, None] - knots) / _SPACING, 0))


def _bending(numbers: np.ndarray, cuts: np.ndarray) -> sparse.csr_array:
    """The plate's energy, without the stencils that hold both knots of a cut."""

    def matrix(blocks: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        starts = np.arange(0, blocks.size + 1, weights.size)
        entries = np.tile(weights.ravel(), len(blocks)), blocks.ravel(), starts
        return sparse.csr_array(entries, (len(blocks), numbers.size))

    ends, energy = matrix(cuts, np.ones(2)), _TRACE * sparse.identity(numbers.size)
    for stencil in _BENDING:
        terms = matrix(_blocks(numbers, stencil.shape), stencil)
        whole = terms[(((terms != 0) @ ends.T) == 2).sum(axis=1) == 0]
        energy = energy + whole.T @ whole
    return energy
