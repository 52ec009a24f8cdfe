"""Random series of zero mean and unit variance, one to a row."""

import numpy as np
from scipy.signal import lfilter

_WARM_UP = 400


def autoregressive(random, shape, *coefficients, shocks=None):
    denominator = [1, *(-c for c in coefficients)]
    gain = np.linalg.norm(lfilter([1], denominator, np.eye(1, 5000)[0]))
    noise = (shocks or normal)(random, (shape[0], shape[1] + _WARM_UP))
    return lfilter([1 / gain], denominator, noise)[:, _WARM_UP:]


def normal(random, shape):
    return random.standard_normal(shape)


def skewed(random, shape):
    return (random.gamma(4, size=shape) - 4) / 2


def with_gaps(random, shape):
    """Three samples in ten are lost, in bursts."""
    lost = autoregressive(random, shape, 0.8) > 0.524
    return np.where(lost, np.nan, autoregressive(random, shape, 0.7))


# name: (maker, lengths)
KINDS = {
    "independent": (normal, (50, 200, 1000)),
    "AR(1) 0.2": (lambda r, s: autoregressive(r, s, 0.2), (100, 1000)),
    "AR(1) 0.5": (lambda r, s: autoregressive(r, s, 0.5), (100, 300, 1000)),
    "AR(1) 0.9": (lambda r, s: autoregressive(r, s, 0.9), (500, 1000, 3000)),
    "AR(1) 0.97": (lambda r, s: autoregressive(r, s, 0.97), (2000,)),
    "AR(1) -0.5": (lambda r, s: autoregressive(r, s, -0.5), (200, 1000)),
    "AR(2), period 12": (lambda r, s: autoregressive(r, s, 1.56, -0.81), (300, 1000)),
    "AR(1) 0.9 under noise": (
        lambda r, s: 0.8 * autoregressive(r, s, 0.9) + 0.6 * normal(r, s),
        (500, 2000),
    ),
    "AR(1) 0.7 with gaps": (with_gaps, (300, 1000)),
    "uniform": (lambda r, s: r.uniform(-(3**0.5), 3**0.5, s), (100, 1000)),
    "Laplace": (lambda r, s: r.laplace(0, 0.5**0.5, s), (200, 1000)),
    "exponential": (lambda r, s: r.exponential(size=s) - 1, (300, 1000)),
    "AR(1) 0.7, gamma shocks": (
        lambda r, s: autoregressive(r, s, 0.7, shocks=skewed),
        (300, 1000),
    ),
}
