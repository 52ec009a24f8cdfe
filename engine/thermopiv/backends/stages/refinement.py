"""The refinement's operations as the stages of kernels/core/refinement, for `cpu` and `cuda`."""

import numpy as np

from thermopiv.backends.refinement import (
    FREQUENCIES,
    LAGS,
    LEVELS,
    MARGIN,
    TAPS,
    TERMS,
    WAVES,
    Array,
    cells_of,
)
from thermopiv.backends.stages.base import (
    Stage,
    Stages,
    grid_of,
    require_on,
    require_shape,
    require_shared,
)

_WHITENING_TABLE = FREQUENCIES * (LAGS + TAPS + 1)
_WHITENING_SCRATCH = 2 * LAGS**2 + 3 * FREQUENCIES**2


def _solver_scratch(rows: int, columns: int) -> int:
    """As `level_of` in multigrid.h lays it out."""
    floats = 0
    for depth in range(LEVELS):
        pitch = (columns + 11) // 8 * 8
        guard = 4 * pitch + 16
        stride = (-(-rows * pitch // 64) * 64 + guard) | 16
        floats += guard + (31 if depth else 35) * stride
        rows, columns = rows // 2 + 2, columns // 2 + 2
    return floats


class RefinementStages(Stages):
    def choose_compression(self, warped: Array) -> Array:
        grid = grid_of("warped", warped, 2)
        return self._stage(Stage.CHOOSE_COMPRESSION, grid, (warped,), self._floats(len(warped)))

    def choose_whitening(self, warped: Array, table: np.ndarray) -> Array:
        n, *_ = grid = grid_of("warped", warped, 2)
        require_shape("table", table, _WHITENING_TABLE)
        outputs = self._floats(n, TAPS, TAPS), self._floats(n, _WHITENING_SCRATCH)
        return self._stage(Stage.CHOOSE_WHITENING, grid, (warped,), *outputs, table=table)

    def filter_images(self, images: Array, taps: Array) -> Array:
        require_shape("taps", taps, len(images), TAPS, TAPS)
        out = self._floats(*images.shape, reused="filtered")
        return self._stage(Stage.FILTER_IMAGES, grid_of("images", images, 2), (images, taps), out)

    def regress_mismatch(self, warped: Array, shifts: Array | None) -> Array:
        n, rows, columns = grid = grid_of("warped", warped, 2)
        require_shape("shifts", shifts, n, 2, cells_of(rows) + 2 * MARGIN, columns)
        return self._stage(Stage.REGRESS_MISMATCH, grid, (warped, shifts), self._floats(n, 4))

    def find_residual(self, warped: Array, shifts: Array | None, fit: Array) -> tuple[Array, Array]:
        n, rows, columns = grid = grid_of("warped", warped, 2)
        require_shape("shifts", shifts, n, 2, cells_of(rows) + 2 * MARGIN, columns)
        require_shape("fit", fit, n, 4)
        residual = self._floats(n, 1, rows, columns, reused="residual")
        counted = self._floats(n, 2, cells_of(rows), columns, reused="counted")
        self._stage(Stage.FIND_RESIDUAL, grid, (warped, shifts, fit), residual, counted)
        return residual, counted

    def weigh_pixels(
        self, warped: Array, residual: Array, wide: Array, fit: Array
    ) -> tuple[Array, Array]:
        n, rows, columns = grid = grid_of("warped", warped, 2)
        require_shape("residual", residual, n, 1, rows, columns)
        require_shape("wide", wide, n, 2, cells_of(rows), columns)
        require_shape("fit", fit, n, 4)
        score = self._floats(n, 2, 2 * cells_of(rows), columns, reused="score")
        tensor = self._floats(n, 4, cells_of(rows), columns, reused="tensor")
        self._stage(Stage.WEIGH_PIXELS, grid, (warped, residual, wide, fit), score, tensor)
        return score, tensor

    def judge_evidence(self, near: Array, wide: Array) -> Array:
        n, *nodes = grid = grid_of("near", near, 4)
        require_on(grid, wide=(wide, 4))
        return self._stage(Stage.JUDGE_EVIDENCE, grid, (near, wide), self._floats(n, 2, *nodes))

    def measure_agreement(self, tensor: Array, counted: Array, score: Array) -> Array:
        grid = grid_of("tensor", tensor, 4)
        require_on(grid, counted=(counted, 2), score=(score, 2))
        out = self._floats(*tensor.shape)
        return self._stage(Stage.MEASURE_AGREEMENT, grid, (tensor, counted, score), out)

    def measure_roughness(self, knots: Array, walls: Array | None = None) -> Array:
        n, *size = grid = grid_of("knots", knots, 2)
        require_shared("walls", walls, n, 2, *size)
        out = self._floats(n, TERMS, *size, reused="roughness")
        return self._stage(
            Stage.MEASURE_ROUGHNESS, grid, (knots, None, None, None, None, walls), out
        )

    def count_freedom(
        self, compliance: Array, evidence: Array, waves: np.ndarray
    ) -> tuple[Array, Array]:
        n, *nodes = grid = grid_of("compliance", compliance, TERMS)
        require_on(grid, evidence=(evidence, 2))
        require_shape("waves", waves, WAVES, 8)
        outputs = self._floats(n, TERMS, *nodes), self._floats(n, 4, *nodes)
        self._stage(Stage.COUNT_FREEDOM, grid, (compliance, evidence), *outputs, table=waves)
        return outputs

    def adapt_compliance(
        self, evidence: Array, before: tuple[Array, Array, Array] | None, limits: np.ndarray
    ) -> Array:
        n, *nodes = grid = grid_of("evidence", evidence, 2)
        for array in before or ():
            require_on(grid, before=(array, TERMS))
        require_shape("limits", limits, 3, TERMS)
        inputs, out = (evidence, *(before or ())), self._floats(n, TERMS, *nodes)
        return self._stage(Stage.ADAPT_COMPLIANCE, grid, inputs, out, table=limits)

    def improve_knots(
        self,
        knots: Array,
        score: Array,
        tensor: Array,
        evidence: Array,
        compliance: Array,
        walls: Array | None = None,
    ) -> Array:
        n, *size = grid = grid_of("knots", knots, 2)
        require_on(
            grid,
            score=(score, 2),
            tensor=(tensor, 4),
            evidence=(evidence, 2),
            compliance=(compliance, TERMS),
        )
        require_shared("walls", walls, n, 2, *size)
        out = self._floats(*knots.shape)
        scratch = self._floats(n, _solver_scratch(*size), reused="solver")
        inputs = (knots, score, tensor, evidence, compliance, walls)
        return self._stage(Stage.IMPROVE_KNOTS, grid, inputs, out, scratch)

    def find_walls(self, masks: Array) -> Array:
        n, *pixels = grid = masks.shape
        out = self._floats(n, 2, *(cells_of(size) + 2 * MARGIN for size in pixels))
        return self._stage(Stage.FIND_WALLS, grid, (), out, marks=(masks,))
