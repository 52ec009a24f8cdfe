"""The stages of kernels/core/stages.h by number, and how one is called."""

from abc import ABC, abstractmethod
from enum import IntEnum

import numpy as np

from thermopiv.backends.refinement import CELL, Array

Arrays = tuple[Array | None, ...]
Grid = tuple[int, int, int]  # pairs, rows and columns
Steps = tuple[int, ...]  # distances on the grid

_INPUTS, _MARKS, _OUTPUTS, _STEPS = 6, 2, 2, 4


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
    COUNT_LOST = 14
    FIND_SETTLED = 15
    KEEP_SETTLED = 16
    FIND_SUPPORTED = 17
    SUSPECT_CHANCE = 18
    LOG_SCATTER = 19
    ESTIMATE_NOISE = 20
    ADD_BIAS = 21
    TRUST_SHIFTS = 22
    FIND_MISSED = 23
    SPLIT_BAND = 24
    KEEP_BAND = 25
    JUDGE_FIT = 26
    COUNT_FAR = 27
    FINISH_VECTORS = 28
    BEGIN_SEARCH = 29
    REVIEW_SEARCH = 30
    FIND_STREAMS = 31
    CHOOSE_GUESSES = 32
    AIM_GUESS = 33
    CORRECT_PEAKS = 34
    KEEP_HIGHER = 35
    FIND_SHEAR = 36
    FOLLOW_STREAKS = 37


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
    Stage.KEEP_SETTLED: 1,
    Stage.FIND_SUPPORTED: 1,
    Stage.ESTIMATE_NOISE: 1,
    Stage.ADD_BIAS: 1,
    Stage.TRUST_SHIFTS: 1,
    Stage.FIND_MISSED: 1,
    Stage.SPLIT_BAND: 1,
    Stage.KEEP_BAND: 1,
    Stage.FINISH_VECTORS: 1,
    Stage.FIND_STREAMS: 1,
    Stage.CORRECT_PEAKS: 1,
    Stage.KEEP_HIGHER: 1,
    Stage.FOLLOW_STREAKS: 1,
}


def require_shape(name: str, array: Array | None, *shape: int) -> None:
    if array is not None and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")


def _padded(arrays: Arrays, count: int) -> Arrays:
    return arrays + (None,) * (count - len(arrays))


def grid_of(name: str, array: Array, channels: int) -> Grid:
    n, _, rows, columns = array.shape
    require_shape(name, array, n, channels, rows, columns)
    return n, rows, columns


def require_on(grid: Grid, **arrays: tuple[Array, int]) -> None:
    for name, (array, channels) in arrays.items():
        require_shape(name, array, grid[0], channels, *grid[1:])


def shared_grid(*arrays: tuple[Array | None, int]) -> Grid:
    """Each array comes with its channels, of which masks and flags have none."""
    n, rows, columns = grid = grid_of("the first array", *arrays[0])
    for array, channels in arrays[1:]:
        require_shape("an array", array, *((n, channels, rows, columns) if channels else grid))
    return grid


def require_shared(name: str, array: Array | None, pairs: int, *shape: int) -> None:
    """One of this shape for each pair, or one for all."""
    if array is not None:
        require_shape(name, array, 1 if len(array) == 1 else pairs, *shape)


class Stages(ABC):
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

    def _planes(self, grid: Grid, channels: int) -> Array:
        return self._floats(grid[0], channels, *grid[1:])

    def _stage(
        self,
        stage: Stage,
        grid: Grid,
        inputs: Arrays,
        *outputs: Array,
        table: np.ndarray | None = None,
        marks: Arrays = (),
        marks_out: Array | None = None,
        steps: Steps = (),
    ) -> Array:
        """Gives the first output."""
        inputs = _padded(inputs, _INPUTS) + _padded(marks, _MARKS)
        steps += (0,) * (_STEPS - len(steps))
        self._run_stage(stage, inputs, table, (*_padded(outputs, _OUTPUTS), marks_out), grid, steps)
        return outputs[0] if outputs else marks_out
