"""The operations of the spline refinement, against `numpy`."""

from functools import cache

import numpy as np
import pytest

from agreement import assert_agrees
from cases import NUMPY
from stage_cases import NAMES, ON_PIXELS, arguments_of

# Pairs, shape and kind. The smallest are those of an 8 x 8 image, and the last has enough places
# for threads to share.
PIXELS = (
    (2, (8, 8), "plain"),
    (1, (9, 67), "solid"),
    (2, (70, 11), "holed"),
    (3, (21, 37), "featureless"),
    (2, (32, 64), "solid"),
    (3, (43, 53), "holed"),
    (1, (258, 263), "holed"),
)
KNOTS = (
    (2, (6, 6), "plain"),
    (1, (7, 35), "solid"),
    (2, (23, 6), "holed"),
    (1, (9, 12), "featureless"),
    (3, (16, 32), "holed"),
    (1, (127, 131), "holed"),
)
NODES = ((3, (2, 2), "holed"), (1, (2, 19), "plain"), *KNOTS)


def cases_of(name):
    if name in ON_PIXELS:
        return PIXELS
    return NODES if name in ("judge_evidence", "count_freedom", "adapt_compliance") else KNOTS


def outputs(result):
    return result if isinstance(result, tuple) else (result,)


@cache
def reference(name, *case):
    arrays, tables = arguments_of(name, *case)
    return arrays, tables, outputs(getattr(NUMPY, name)(*arrays, **tables))


def check(target, name, *case):
    arrays, tables, wanted = reference(name, *case)
    for actual, expected in zip(outputs(target.call(name, *arrays, **tables)), wanted, strict=True):
        if name == "adapt_compliance":
            actual, expected = np.log(actual), np.log(expected)
        elif expected.ndim == 4 and name != "improve_knots":
            scale = np.abs(np.nan_to_num(expected)).max(axis=(2, 3), keepdims=True) + 1e-9
            actual, expected = actual / scale, expected / scale
        assert_agrees(name, actual, expected)


@pytest.mark.parametrize("name", NAMES)
def test_stage(target, name):
    for seed, case in enumerate(cases_of(name)):
        check(target, name, seed, *case)


@pytest.mark.parametrize("name", ["choose_compression", "choose_whitening", "regress_mismatch"])
def test_a_large_frame_is_sampled_sparsely(target, name):
    check(target, name, 0, 1, (571, 577), "holed")


@pytest.mark.parametrize("name", NAMES)
def test_arrays_that_do_not_match_are_refused(target, name):
    arrays, tables = arguments_of(name, 0, 2, (9, 11), "holed")
    for k, array in enumerate(arrays):
        wrong = (*array[:2], array[2][:, 1:]) if isinstance(array, tuple) else array[:, 1:]
        with pytest.raises(ValueError, match="has shape"):
            target.call(name, *arrays[:k], wrong, *arrays[k + 1 :], **tables)
    for key, table in tables.items():
        with pytest.raises(ValueError, match="has shape"):
            target.call(name, *arrays, **{key: table[1:]})
