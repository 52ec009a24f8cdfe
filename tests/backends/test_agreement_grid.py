"""The operations on the grid of vectors, against `numpy`."""

from functools import cache

import numpy as np
import pytest

from agreement import TOLERANCES, assert_agrees
from cases import NUMPY
from grid_cases import NAMES, arguments_of

SHAPES = ((23, 37), (19, 16), (2, 11), (37, 9), (1, 1))


def outputs(result):
    return result if isinstance(result, tuple) else (result,)


@cache
def reference(name, seed):
    arrays, others = arguments_of(name, seed, SHAPES[seed])
    return arrays, others, outputs(getattr(NUMPY, name)(*arrays, **others))


@pytest.mark.parametrize("name", NAMES)
def test_stage_on_the_grid(target, name):
    for seed in range(len(SHAPES) - (name in ("mask_windows", "find_shear"))):
        arrays, others, wanted = reference(name, seed)
        found = outputs(target.call(name, *arrays, **others))
        for actual, expected in zip(found, wanted, strict=True):
            assert seed or np.nanmin(expected) < np.nanmax(expected)
            scale = np.fmax.reduce(np.abs(expected), None) if expected.ndim == 4 else 1
            scale = np.fmax(scale, np.float32(1e-9))
            assert actual.dtype == expected.dtype
            assert_agrees(
                name if name in TOLERANCES else "on the grid", actual / scale, expected / scale
            )


@pytest.mark.parametrize("name", NAMES[2:])
def test_arrays_that_do_not_match_are_refused(target, name):
    arrays, others, _ = reference(name, 1)
    for k, array in enumerate(arrays):
        wrong = array._replace(shifts=array.shifts[1:]) if isinstance(array, tuple) else array[1:]
        with pytest.raises(ValueError, match="has shape"):
            target.call(name, *arrays[:k], wrong, *arrays[k + 1 :], **others)
    for key, table in others.items():
        if isinstance(table, np.ndarray):
            with pytest.raises(ValueError, match="has shape"):
                target.call(name, *arrays, **others | {key: table[1:]})
