"""The operations on the grid of vectors as the stages of kernels/core/vectors."""

import numpy as np

from thermopiv.backends.interface import Array, Peak
from thermopiv.backends.stages.base import (
    Stage,
    Stages,
    require_shape,
    require_shared,
    shared_grid,
)
from thermopiv.backends.vectors import Field

_PEAKS = len(Peak)
_CHANCE_SCRATCH = 8  # planes


class VectorStages(Stages):
    def mask_windows(self, masks: Array, size: tuple[int, int], spacing: tuple[int, int]) -> Array:
        n, *pixels = grid = masks.shape
        windows = ((p - s) // step + 1 for p, s, step in zip(pixels, size, spacing, strict=True))
        out, steps = self._bytes(n, *windows), (*size, *spacing)
        return self._stage(Stage.MASK_WINDOWS, grid, (), marks=(masks,), marks_out=out, steps=steps)

    def find_settled(self, before: Field, after: Field, tolerance: np.ndarray) -> Array:
        shifts, flags, _ = zip(before, after, strict=True)
        grid = shared_grid((shifts[0], 2), (shifts[1], 2), (flags[0], 0), (flags[1], 0))
        require_shape("tolerance", tolerance, 1)
        out = self._floats(grid[0])
        return self._stage(Stage.FIND_SETTLED, grid, shifts, out, table=tolerance, marks=flags)

    def keep_settled(self, before: Field, after: Field, settled: Array) -> Field:
        grid = shared_grid(*zip((*before, *after), 2 * (2, 0, _PEAKS), strict=True))
        require_shape("settled", settled, grid[0])
        (shifts, flags, peaks), (later, later_flags, later_peaks) = before, after
        out = Field(self._planes(grid, 2), self._bytes(*grid), self._planes(grid, _PEAKS))
        inputs, marks = (shifts, peaks, later, later_peaks, settled), (flags, later_flags)
        self._stage(
            Stage.KEEP_SETTLED,
            grid,
            inputs,
            out.shifts,
            out.peaks,
            marks=marks,
            marks_out=out.flags,
        )
        return out

    def find_supported(
        self, shifts: Array, flags: Array, reach: tuple[int, int], tolerances: np.ndarray
    ) -> Array:
        grid = shared_grid((shifts, 2), (flags, 0))
        require_shape("tolerances", tolerances, 2)
        out, stage = self._planes(grid, 1), Stage.FIND_SUPPORTED
        return self._stage(
            stage, grid, (shifts,), out, table=tolerances, marks=(flags,), steps=reach
        )

    def suspect_chance(
        self, field: Field, expected: Array, supported: Array, reach: tuple[int, int]
    ) -> tuple[Array, Array]:
        shifts, flags, peaks = field
        n, *nodes = grid = shared_grid(
            (shifts, 2), (flags, 0), (peaks, _PEAKS), (expected, 2), (supported, 1)
        )
        outputs = self._floats(n), self._floats(n, _CHANCE_SCRATCH, *nodes, reused="tallies")
        stage, inputs, marks = (
            Stage.SUSPECT_CHANCE,
            (shifts, peaks, expected, supported),
            self._bytes(*grid),
        )
        self._stage(stage, grid, inputs, *outputs, marks=(flags,), marks_out=marks, steps=reach)
        return outputs[0], marks

    def log_scatter(self, scatter: Array, flags: Array, joint: bool) -> Array:
        grid = shared_grid((scatter, 2), (flags, 0))
        out, steps = self._planes(grid, 2 if joint else 4), (int(joint),)
        return self._stage(Stage.LOG_SCATTER, grid, (scatter,), out, marks=(flags,), steps=steps)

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
        grid = shared_grid((scatter, 2), (flags, 0), (logs, 4), (shifts, 2), (left, 1))
        require_shape("factors", factors, 3)
        stage, inputs = Stage.ESTIMATE_NOISE, (scatter, logs, shifts, left)
        outputs = self._planes(grid, 2), self._planes(grid, 2)
        self._stage(stage, grid, inputs, *outputs, table=factors, marks=(flags,), steps=apart)
        return outputs

    def add_bias(self, noise: Array, bias: Array, blurred: Array, left: Array | None) -> Array:
        grid = shared_grid((noise, 2), (bias, 2), (blurred, 2), (left, 1))
        return self._stage(
            Stage.ADD_BIAS, grid, (noise, bias, blurred, left), self._planes(grid, 4)
        )

    def trust_shifts(
        self, scatter: Array, flags: Array, logs: Array, shifts: Array
    ) -> tuple[Array, Array]:
        grid = shared_grid((scatter, 2), (flags, 0), (logs, 2), (shifts, 2))
        outputs = self._planes(grid, 3), self._planes(grid, 1)
        self._stage(Stage.TRUST_SHIFTS, grid, (scatter, logs, shifts), *outputs, marks=(flags,))
        return outputs

    def find_missed(self, weighted: Array, blurred: Array) -> Array:
        grid = shared_grid((weighted, 3), (blurred, 3))
        return self._stage(Stage.FIND_MISSED, grid, (weighted, blurred), self._planes(grid, 2))

    def split_band(
        self, weighted: Array, blurred: Array, missed: Array, finer: Array
    ) -> tuple[Array, Array]:
        grid = shared_grid((weighted, 3), (blurred, 3), (missed, 2), (finer, 2))
        outputs = self._planes(grid, 2), self._planes(grid, 2)
        self._stage(Stage.SPLIT_BAND, grid, (weighted, blurred, missed, finer), *outputs)
        return outputs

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
        inputs = (shifts, finer, coarser, energy, left, typical)
        grid = shared_grid(*zip(inputs, (2, 2, 2, 2, 1, 1), strict=True))
        require_shape("shares", shares, 2)
        outputs = self._planes(grid, 2), self._planes(grid, 1)
        self._stage(Stage.KEEP_BAND, grid, inputs, *outputs, table=shares)
        return outputs

    def judge_fit(
        self,
        near: Array,
        wide: Array,
        variances: Array,
        masked: Array,
        by_chance: Array | None,
        reach: tuple[int, ...],
    ) -> tuple[Array, Array, Array]:
        inputs, marks = (near, wide, variances), (masked, by_chance)
        grid = shared_grid((near, 4), (wide, 4), (variances, 4), (by_chance, 0))
        require_shared("masked", masked, *grid)
        flags, outputs = self._bytes(*grid), (self._planes(grid, 4), self._floats(grid[0]))
        self._stage(
            Stage.JUDGE_FIT, grid, inputs, *outputs, marks=marks, marks_out=flags, steps=reach
        )
        return flags, *outputs

    def count_far(self, shifts: Array, flags: Array, limits: np.ndarray) -> Array:
        grid, out = shared_grid((shifts, 2), (flags, 0)), self._floats(len(shifts), 2)
        require_shape("limits", limits, 2)
        return self._stage(Stage.COUNT_FAR, grid, (shifts,), out, table=limits, marks=(flags,))

    def finish_vectors(
        self, field: Field, variances: Array | None, speed: np.ndarray, upward: bool
    ) -> tuple[Array, Array]:
        shifts, flags, peaks = field
        grid = shared_grid((shifts, 2), (flags, 0), (peaks, _PEAKS), (variances, 4))
        require_shape("speed", speed, 1)
        inputs, steps = (shifts, peaks, variances), (int(upward), int(variances is not None))
        stage, values, out = (
            Stage.FINISH_VECTORS,
            self._planes(grid, 4 + 4 * steps[1]),
            self._bytes(*grid),
        )
        self._stage(
            stage, grid, inputs, values, table=speed, marks=(flags,), marks_out=out, steps=steps
        )
        return values, out
