"""Small stacks for the tests of the host code."""

from functools import cache

import numpy as np

from agreement import assert_agrees
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

SHAPE = (41, 53)
WINDOWS = (24, 16)


@cache
def stack(pairs, shape=SHAPE):
    """Both exposures. Every pair moves differently, so that none can pass for another."""
    images = [particle_pair(flows.uniform(1 + k / 5, -1), shape, k) for k in range(pairs)]
    return np.stack(images, axis=1)


def assert_same_vectors(actual, expected):
    assert np.mean(np.asarray(expected["flag"]) == 0) > 0.5
    for name, tolerance in (("u", "shift"), ("v", "shift"), ("peak", "peak"), ("flag", "flag")):
        assert_agrees(f"job {tolerance}", np.asarray(actual[name]), np.asarray(expected[name]))
