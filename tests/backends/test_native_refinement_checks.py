"""The compiled stages refuse whatever would take them outside an array."""

import numpy as np
import pytest

import grid_cases
import stage_cases
from thermopiv.backends.stages import CompiledStages, Stage

NAMES = stage_cases.NAMES + grid_cases.NAMES
REFUSALS = (ValueError, TypeError, RuntimeError)
MAY_LACK = {
    **dict.fromkeys(("regress_mismatch", "find_residual", "adapt_compliance"), 1),
    **dict.fromkeys(("measure_roughness", "improve_knots"), 5),
    **dict.fromkeys(("estimate_noise", "add_bias"), 3),
    "keep_band": 4,
    "keep_higher": 6,
    "judge_fit": 7,
}


class Recorder(CompiledStages):
    def _floats(self, *shape, reused=""):
        return np.zeros(shape, np.float32)

    def _bytes(self, *shape):
        return np.zeros(shape, np.uint8)

    def _run_stage(self, stage, inputs, table, outputs, grid, steps):
        self.steps = steps
        self.stage, self.arrays, self.grid = int(stage), [*inputs, table, *outputs], grid


class Call:
    """A valid call of the module, of which one part can be changed."""

    def __init__(self, native, name):
        self.engine = native.Engine(native.instruction_sets()[0], 1)
        self.valid = Recorder()
        if name in grid_cases.NAMES:
            arrays, tables = grid_cases.arguments_of(name, 0, (12, 16))
        else:
            arrays, tables = stage_cases.arguments_of(name, 0, 2, (9, 11), "holed")
        getattr(self.valid, name)(*arrays, **tables)
        self()

    def __call__(self, place=None, array=None, stage=None, grid=None):
        arrays = [array if k == place else own for k, own in enumerate(self.valid.arrays)]
        stage = self.valid.stage if stage is None else stage
        parts = tuple(arrays[:8]), arrays[8], tuple(arrays[9:])
        self.engine.run_stage(stage, *parts, grid or self.valid.grid, self.valid.steps)


@pytest.mark.parametrize("name", NAMES)
def test_wrong_arrays(native, name):
    call = Call(native, name)
    for place, array in enumerate(call.valid.arrays):
        if array is None:
            wrong = [np.zeros(1, np.float32)]
        else:
            wrong = [array[..., 1:].copy(), np.concatenate([array, array])]
            wrong += [array[::-1], array.repeat(2, axis=-1)[..., ::2]] if array.size > 1 else []
            wrong += [array.astype(float)]
            wrong += [] if place == MAY_LACK.get(name) else [None]
        if array is not None and place > 8:
            wrong.append(array.copy())
            wrong[-1].flags.writeable = False
        for other in wrong:
            with pytest.raises(REFUSALS):
                call(place, other)


@pytest.mark.parametrize("name", NAMES)
def test_wrong_grids(native, name):
    call = Call(native, name)
    for axis, size in enumerate(call.valid.grid):
        for other in (size - 1, size + 1, 0, -size, 2**30, 2**31 - 1):
            grid = list(call.valid.grid)
            grid[axis] = other
            with pytest.raises(ValueError, match=r"wrong|too small|too large|beyond the grid"):
                call(grid=grid)


def test_other_faults(native):
    call = Call(native, "improve_knots")
    for stage in (-1, len(Stage)):
        with pytest.raises(ValueError, match="stage is unknown"):
            call(stage=stage)
    with pytest.raises(ValueError, match="too large"):
        call(grid=(2, 7000, 7000))
    with pytest.raises(ValueError, match="lacks arrays"):
        call.engine.run_stage(0, (), None, (), (1, 8, 8), (0, 0, 0, 0))
