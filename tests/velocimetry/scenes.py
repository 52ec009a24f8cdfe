"""Recordings of known flows, and a result's distance from them."""

from functools import cache

import numpy as np

from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

SHAPE = (131, 197)
U, V = 3.3, -1.7
DRIFT = flows.uniform(U, V)
SWIRL = flows.superpose(flows.uniform(1.5, -0.5), flows.vortices(wavelength=200, speed=3))


@cache
def pair(flow=DRIFT, shape=SHAPE, seed=0):
    """Read-only, since tests share it, and `piv` must not write to its input."""
    exposures = np.stack(particle_pair(flow, shape, seed))
    exposures.flags.writeable = False
    return exposures


def stack(count, flow=DRIFT):
    return np.stack([pair(flow, seed=seed) for seed in range(count)], axis=1)


def errors(field, flow=DRIFT):
    """Of each vector, for a result in pixels and the image's own axes."""
    u, v = flow(*np.meshgrid(field.x, field.y))
    return np.hypot(field.u.values - u, field.v.values - v)


def rms_error(field, flow=DRIFT):
    return float(np.sqrt(np.mean(errors(field, flow)[field.flag.values == 0] ** 2)))


def assert_measures(field, flow=DRIFT, rms=0.12, valid=0.95):
    assert np.mean(field.flag.values == 0) >= valid
    assert rms_error(field, flow) < rms
