"""The operations of the spline refinement. `backends.reference.refinement` defines each exactly.

Arrays are float32 (pair, channel, rows, columns), on one of four grids: the pixels; the cells of
`CELL` pixels along y; the knots, one for each cell along both axes and `MARGIN` more on each
side; and the nodes, a coarser grid of the caller's choice. Tables are on the host.
"""

from typing import Any, Protocol

import numpy as np

Array = Any  # a NumPy or a CuPy array

CELL = 4  # px
MARGIN = 2
TERMS = 9  # of the penalty: the third differences xxx, xxy, xyy, yyy of u, then of v; divergence
LAGS, FREQUENCIES, TAPS = 7, 16, 4  # of the whitening, along each axis from zero
WAVES = 48
LEVELS = 4  # of the solver


def cells_of(pixels: int) -> int:
    return -(-pixels // CELL)


class RefinementOperations(Protocol):
    """What is the size of an image lasts until the operation's next call."""

    def choose_compression(self, warped: Array) -> Array:
        """For `prepare`, (n,): the most that leaves the noise of the darkest pixels linear."""

    def choose_whitening(self, warped: Array, table: np.ndarray) -> Array:
        """A quadrant (n, `TAPS`, `TAPS`) of the filter that favours what the exposures share.

        `table` joins three: the cosine transform (`FREQUENCIES`, `LAGS`), the one back
        (`TAPS`, `FREQUENCIES`), and the low pass for aliased images (`FREQUENCIES`).
        """

    def filter_images(self, images: Array, taps: Array) -> Array:
        """Prepared images through those filters. A missing pixel counts as zero, and stays NaN."""

    def regress_mismatch(self, warped: Array, shifts: Array | None) -> Array:
        """(n, 4): how much of B - A is due to particles that the warp has bent, to those that it
        has swollen, and to unequal light; and the mean square of B - A.

        `shifts` is the displacement at each row of knots and each column of pixels. It is None
        for speckles, which do deform.
        """

    def find_residual(self, warped: Array, shifts: Array | None, fit: Array) -> tuple[Array, Array]:
        """What that fit leaves, and zero where pixels are missing; its squares and count a cell."""

    def weigh_pixels(
        self, warped: Array, residual: Array, wide: Array, fit: Array
    ) -> tuple[Array, Array]:
        """The score w r g of each half cell, and the tensor of each cell.

        That is w times: the xx, xy and yy of g gᵀ, and the energy that the exposures' gradients do
        not share. `wide` is the squares and count, blurred.
        """

    def judge_evidence(self, near: Array, wide: Array) -> Array:
        """The information of a knot and the coherence, from the tensor under two blurs."""

    def measure_agreement(self, tensor: Array, counted: Array, score: Array) -> Array:
        """Of each knot: its coherence times the usable share of its pixels, that share, the
        square of its score, and the gradients' energy.
        """

    def find_walls(self, masks: Array) -> Array:
        """From uint8 (n, y, x), each knot's share of the penalty, and its cell's masked pixels."""

    def measure_roughness(self, knots: Array, walls: Array | None = None) -> Array:
        """The squares of the `TERMS`, times `walls`; zero in the margin.

        `walls` is what `find_walls` gives, for each pair or for all.
        """

    def count_freedom(
        self, compliance: Array, evidence: Array, waves: np.ndarray
    ) -> tuple[Array, Array]:
        """Each term's degrees of freedom a knot; the variances of u and v, and of their noise.

        A compliance is one over a term's weight. Each of the `WAVES` rows has its share of the
        spectrum and seven squared symbols: the third differences, ∂/∂x, ∂/∂y and the value.
        """

    def adapt_compliance(
        self, evidence: Array, before: tuple[Array, Array, Array] | None, limits: np.ndarray
    ) -> Array:
        """The next compliance, from the last with its freedom and roughness; or else the first.

        `limits` is the first, least and most of each term, for unit information.
        """

    def improve_knots(
        self,
        knots: Array,
        score: Array,
        tensor: Array,
        evidence: Array,
        compliance: Array,
        walls: Array | None = None,
    ) -> Array:
        """The knots after one Gauss-Newton step. All are given on the knots."""
