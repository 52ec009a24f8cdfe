"""The refinement's operations as the stages of kernels/core/refinement, for `cpu` and `cuda`."""

from abc import ABC, abstractmethod
from enum import IntEnum

import numpy as np

from thermopiv.backends.refinement import (
    CELL,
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

Arrays = tuple[Array | None, ...]
Grid = tuple[int, int, int]  # pairs, rows and columns
Steps = tuple[int, int, int, int]  # distances on the grid

_INPUTS, _MARKS, _OUTPUTS = 6, 2, 2
_WHITENING_TABLE = FREQUENCIES * (LAGS + TAPS + 1)
_WHITENING_SCRATCH = 2 * LAGS**2 + 3 * FREQUENCIES**2


class Stage(IntEnum):
    CHOOSE_COMPRESSION = 0
    CHOOSE_WHITENING = 1
    FILTER_IMAGES = 2
    REGRESS_MISMATCH = 3
    FIND_RESIDUAL = 4
    WEIGH_PIXELS = 5
    JUDGE_EVIDENCE = 6
    MEASURE_AGREEMENT = 7
    MEASURE_ROUGHNESS = 8
    COUNT_FREEDOM = 9
    ADAPT_COMPLIANCE = 10
    IMPROVE_KNOTS = 11
    MASK_WINDOWS = 12
    FIND_WALLS = 13


# Those whose threads never wait for each other, and the places that each sweeps, over its grid's.
SINGLE_SWEEPS = {
    Stage.FILTER_IMAGES: 2 / CELL,
    Stage.FIND_RESIDUAL: 1 / CELL,
    Stage.WEIGH_PIXELS: 1 / CELL,
    Stage.JUDGE_EVIDENCE: 1,
    Stage.MEASURE_AGREEMENT: 1,
    Stage.MEASURE_ROUGHNESS: 1,
    Stage.COUNT_FREEDOM: 1,
    Stage.MASK_WINDOWS: 1 / 64,  # as for windows 8 px apart
    Stage.FIND_WALLS: 1 / CELL**2,
}


def require_shape(name: str, array: Array | None, *shape: int) -> None:
    if array is not None and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")


def _padded(arrays: Arrays, count: int) -> Arrays:
    return arrays + (None,) * (count - len(arrays))


def _grid(name: str, array: Array, channels: int) -> Grid:
    n, _, rows, columns = array.shape
    require_shape(name, array, n, channels, rows, columns)
    return n, rows, columns


def _require_on(grid: Grid, **arrays: tuple[Array, int]) -> None:
    for name, (array, channels) in arrays.items():
        require_shape(name, array, grid[0], channels, *grid[1:])


def _require_shared(name: str, array: Array | None, grid: Grid) -> None:
    """One plane for each pair, or one for all."""
    if array is not None:
        require_shape(name, array, 1 if len(array) == 1 else grid[0], *grid[1:])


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


class CompiledStages(ABC):
    @abstractmethod
    def _floats(self, *shape: int, reused: str = "") -> Array:
        """An array that is not cleared. One with a name may be that name's last one."""

    @abstractmethod
    def _bytes(self, *shape: int) -> Array: ...

    @abstractmethod
    def _run_stage(
        self,
        stage: Stage,
        inputs: Arrays,
        table: np.ndarray | None,
        outputs: Arrays,
        grid: Grid,
        steps: Steps,
    ) -> None:
        """The floats of `inputs` and `outputs` come before their marks, which are bytes."""

    def _stage(
        self,
        stage: Stage,
        grid: Grid,
        inputs: Arrays,
        *outputs: Array,
        table: np.ndarray | None = None,
        marks: Arrays = (),
        marks_out: Array | None = None,
        steps: Steps = (0, 0, 0, 0),
    ) -> Array:
        """Gives the first output."""
        inputs = _padded(inputs, _INPUTS) + _padded(marks, _MARKS)
        self._run_stage(stage, inputs, table, (*_padded(outputs, _OUTPUTS), marks_out), grid, steps)
        return outputs[0] if outputs else marks_out

    def choose_compression(self, warped: Array) -> Array:
        grid = _grid("warped", warped, 2)
        return self._stage(Stage.CHOOSE_COMPRESSION, grid, (warped,), self._floats(len(warped)))

    def choose_whitening(self, warped: Array, table: np.ndarray) -> Array:
        n, *_ = grid = _grid("warped", warped, 2)
        require_shape("table", table, _WHITENING_TABLE)
        outputs = self._floats(n, TAPS, TAPS), self._floats(n, _WHITENING_SCRATCH)
        return self._stage(Stage.CHOOSE_WHITENING, grid, (warped,), *outputs, table=table)

    def filter_images(self, images: Array, taps: Array) -> Array:
        require_shape("taps", taps, len(images), TAPS, TAPS)
        out = self._floats(*images.shape, reused="filtered")
        return self._stage(Stage.FILTER_IMAGES, _grid("images", images, 2), (images, taps), out)

    def regress_mismatch(self, warped: Array, shifts: Array | None) -> Array:
        n, rows, columns = grid = _grid("warped", warped, 2)
        require_shape("shifts", shifts, n, 2, cells_of(rows) + 2 * MARGIN, columns)
        return self._stage(Stage.REGRESS_MISMATCH, grid, (warped, shifts), self._floats(n, 4))

    def find_residual(self, warped: Array, shifts: Array | None, fit: Array) -> tuple[Array, Array]:
        n, rows, columns = grid = _grid("warped", warped, 2)
        require_shape("shifts", shifts, n, 2, cells_of(rows) + 2 * MARGIN, columns)
        require_shape("fit", fit, n, 4)
        residual = self._floats(n, 1, rows, columns, reused="residual")
        counted = self._floats(n, 2, cells_of(rows), columns, reused="counted")
        self._stage(Stage.FIND_RESIDUAL, grid, (warped, shifts, fit), residual, counted)
        return residual, counted

    def weigh_pixels(
        self, warped: Array, residual: Array, wide: Array, fit: Array
    ) -> tuple[Array, Array]:
        n, rows, columns = grid = _grid("warped", warped, 2)
        require_shape("residual", residual, n, 1, rows, columns)
        require_shape("wide", wide, n, 2, cells_of(rows), columns)
        require_shape("fit", fit, n, 4)
        score = self._floats(n, 2, 2 * cells_of(rows), columns, reused="score")
        tensor = self._floats(n, 4, cells_of(rows), columns, reused="tensor")
        self._stage(Stage.WEIGH_PIXELS, grid, (warped, residual, wide, fit), score, tensor)
        return score, tensor

    def judge_evidence(self, near: Array, wide: Array) -> Array:
        n, *nodes = grid = _grid("near", near, 4)
        _require_on(grid, wide=(wide, 4))
        return self._stage(Stage.JUDGE_EVIDENCE, grid, (near, wide), self._floats(n, 2, *nodes))

    def measure_agreement(self, tensor: Array, counted: Array, score: Array) -> Array:
        grid = _grid("tensor", tensor, 4)
        _require_on(grid, counted=(counted, 2), score=(score, 2))
        out = self._floats(*tensor.shape)
        return self._stage(Stage.MEASURE_AGREEMENT, grid, (tensor, counted, score), out)

    def measure_roughness(self, knots: Array, walls: Array | None = None) -> Array:
        n, *size = grid = _grid("knots", knots, 2)
        _require_shared("walls", walls, grid)
        out = self._floats(n, TERMS, *size, reused="roughness")
        return self._stage(
            Stage.MEASURE_ROUGHNESS, grid, (knots, None, None, None, None, walls), out
        )

    def count_freedom(
        self, compliance: Array, evidence: Array, waves: np.ndarray
    ) -> tuple[Array, Array]:
        n, *nodes = grid = _grid("compliance", compliance, TERMS)
        _require_on(grid, evidence=(evidence, 2))
        require_shape("waves", waves, WAVES, 8)
        outputs = self._floats(n, TERMS, *nodes), self._floats(n, 4, *nodes)
        self._stage(Stage.COUNT_FREEDOM, grid, (compliance, evidence), *outputs, table=waves)
        return outputs

    def adapt_compliance(
        self, evidence: Array, before: tuple[Array, Array, Array] | None, limits: np.ndarray
    ) -> Array:
        n, *nodes = grid = _grid("evidence", evidence, 2)
        for array in before or ():
            _require_on(grid, before=(array, TERMS))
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
        n, *size = grid = _grid("knots", knots, 2)
        _require_on(
            grid,
            score=(score, 2),
            tensor=(tensor, 4),
            evidence=(evidence, 2),
            compliance=(compliance, TERMS),
        )
        _require_shared("walls", walls, grid)
        out = self._floats(*knots.shape)
        scratch = self._floats(n, _solver_scratch(*size), reused="solver")
        inputs = (knots, score, tensor, evidence, compliance, walls)
        return self._stage(Stage.IMPROVE_KNOTS, grid, inputs, out, scratch)

    def mask_windows(self, masks: Array, size: tuple[int, int], spacing: tuple[int, int]) -> Array:
        n, *pixels = grid = masks.shape
        windows = ((p - s) // step + 1 for p, s, step in zip(pixels, size, spacing, strict=True))
        out, steps = self._bytes(n, *windows), (*size, *spacing)
        return self._stage(Stage.MASK_WINDOWS, grid, (), marks=(masks,), marks_out=out, steps=steps)

    def find_walls(self, masks: Array) -> Array:
        n, *pixels = grid = masks.shape
        out = self._floats(n, *(cells_of(size) + 2 * MARGIN for size in pixels))
        return self._stage(Stage.FIND_WALLS, grid, (), out, marks=(masks,))
