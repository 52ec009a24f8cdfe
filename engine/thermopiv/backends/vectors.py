"""The operations on the grid of vectors. `backends.reference.vectors` defines each exactly.

Arrays are float32 (pair, channel, rows, columns). Masks and flags are uint8 (pair, rows, columns).
Tables are float32, and on the host. Variances are those of the whole error in u and v, and then of
its noise. Steps on the grid are down and then across.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

Array = Any  # a NumPy or a CuPy array


IN_CORE, CONFIRMED = 1, 2  # the bits of `suspect_chance`


class Field(NamedTuple):
    """The state after a pass, for a batch of pairs, in pixels."""

    shifts: Array  # (n, 2, rows, columns), with no gaps
    flags: Array
    peaks: Array


class VectorOperations(Protocol):
    def mask_windows(self, masks: Array, size: tuple[int, int], spacing: tuple[int, int]) -> Array:
        """Windows with a masked pixel at their centre, or more than half their area masked.

        They start at the first pixel. `size` and `spacing` are along y and x.
        """

    def find_settled(self, before: Field, after: Field, tolerance: np.ndarray) -> Array:
        """(n,): 1 where the rms change of the vectors that both accepted is within tolerance."""

    def keep_settled(self, before: Field, after: Field, settled: Array) -> Field:
        """The field before for the pairs that have settled, and the one after for the others."""

    def find_supported(
        self, shifts: Array, flags: Array, reach: tuple[int, int], tolerances: np.ndarray
    ) -> Array:
        """1 at accepted vectors that agree with one a `reach` away, given room for one."""

    def suspect_chance(
        self, field: Field, expected: Array, supported: Array, reach: tuple[int, int]
    ) -> tuple[Array, Array]:
        """The nodes `IN_CORE` of each pair, or 0 if they are too few to matter; and the marks.

        Within `reach` of such a node little is accepted or matches, and little is `CONFIRMED` by a
        supported vector of the first pass. A pair with few rejected vectors has no marks.
        """

    def log_scatter(self, scatter: Array, flags: Array, joint: bool) -> Array:
        """The logarithms of the known variances in u and v, and then their weights.

        Blurred, their ratio gives a local geometric mean. If `joint`, u and v count as one, and a
        pair with none known is NaN.
        """

    def estimate_noise(
        self,
        scatter: Array,
        flags: Array,
        logs: Array,
        shifts: Array,
        left: Array | None,
        apart: tuple[int, int],
        factors: np.ndarray,
    ) -> tuple[Array, Array]:
        """The variance of the noise, and the square of the bias. `logs` are blurred.

        The bias is two `factors` times the second differences over vectors `apart`. The third is
        the share of the noise that passes for it. `left` is the share that `keep_band` left.
        """

    def add_bias(self, noise: Array, bias: Array, blurred: Array, left: Array | None) -> Array:
        """The variances, from what `estimate_noise` gave and its bias blurred."""

    def trust_shifts(
        self, scatter: Array, flags: Array, logs: Array, shifts: Array
    ) -> tuple[Array, Array]:
        """The shifts times their trust, and that trust; and the variance of joint `logs`."""

    def find_missed(self, weighted: Array, blurred: Array) -> Array:
        """The shifts less their weighted blur, times their trust."""

    def split_band(
        self, weighted: Array, blurred: Array, missed: Array, finer: Array
    ) -> tuple[Array, Array]:
        """The coarser shifts, from both blurs; and the band's weighted energy, and its weight."""

    def keep_band(
        self,
        shifts: Array,
        finer: Array,
        coarser: Array,
        energy: Array,
        left: Array | None,
        typical: Array,
        shares: np.ndarray,
    ) -> tuple[Array, Array]:
        """The shifts less the noise in one band, and the share of all noise that is left so far.

        `energy` is blurred. `shares` are the band's, and the one that stands for a missing `left`.
        """

    def judge_fit(
        self,
        near: Array,
        wide: Array,
        variances: Array,
        masked: Array,
        by_chance: Array | None,
        reach: tuple[int, ...],
    ) -> tuple[Array, Array, Array]:
        """A refined field's flags and variances, and how many vectors (n,) stay `by_chance`.

        `near` and `wide` are its agreement, blurred. One `masked` may serve all pairs. `reach` is
        the half and the whole way to a hole's rim, down and then across.
        """

    def count_far(self, shifts: Array, flags: Array, limits: np.ndarray) -> Array:
        """(n, 2): the accepted vectors whose u or v is beyond its limit, and all accepted ones."""

    def finish_vectors(
        self, field: Field, variances: Array | None, speed: np.ndarray, upward: bool
    ) -> tuple[Array, Array]:
        """The values and the flags in the user's units and axes, with NaN for what is not known.

        The values are u, v, the peak and its ratio. Variances add one sigma of u and v, and the
        variances of their noise. `speed` is what a shift of one pixel stands for.
        """
