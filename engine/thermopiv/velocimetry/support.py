"""Which of a refined field's vectors the images support, and how well."""

import numpy as np

from thermopiv.backends.interface import Array, Operations
from thermopiv.velocimetry.plan import Pass

_RIM_REACH = 36  # px: how far the blurs carry good agreement into a hole


class Support:
    """Holds tables only. `last` is the last robust pass, and `final` has the grid of the result."""

    def __init__(self, last: Pass, final: Pass) -> None:
        axes = ((final.rows, last.rows), (final.columns, last.columns))
        self._nearest = [np.abs(a.centres[:, None] - b.centres).argmin(axis=1) for a, b in axes]
        self._reach = tuple(round(k * _RIM_REACH / 2 / a.spacing) for a, _ in axes for k in (1, 2))

    def __call__(
        self,
        operations: Operations,
        near: Array,
        wide: Array,
        variances: Array,
        masked: Array,
        lost: np.ndarray | None,
    ) -> tuple[Array, Array, Array]:
        """As `judge_fit`. `lost` is the verdict of `Chance` on the robust passes."""
        by_chance = None
        if lost is not None:
            nearest = lost.take(self._nearest[0], axis=1).take(self._nearest[1], axis=2)
            by_chance = operations.from_host(nearest.astype(np.uint8))
        return operations.judge_fit(near, wide, variances, masked, by_chance, self._reach)
