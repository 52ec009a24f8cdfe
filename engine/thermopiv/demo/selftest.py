"""Does a back end work here? One pair with a known shift, checked and timed."""

import time
from dataclasses import dataclass

import numpy as np

from thermopiv.backends import usable_cores
from thermopiv.backends.interface import Backend
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

SHAPE = (384, 384)
SHIFT = (3.3, -1.7)
_LARGEST_ERROR = 0.15  # px; about twice what the noise in these images causes
_FEWEST_VALID = 0.9
_SECONDS = 0.3
_PAIRS = {"cuda": 32, "cpu": 8, "numpy": 1}  # enough to keep each busy


@dataclass(frozen=True)
class Check:
    error: float  # px, root mean square over the valid vectors
    valid_share: float
    pairs_per_second: float

    @property
    def passed(self) -> bool:
        return self.error <= _LARGEST_ERROR and self.valid_share >= _FEWEST_VALID


def check(backend: Backend) -> Check:
    pairs = _PAIRS[backend.name]
    a, b = (np.broadcast_to(i, (pairs, *SHAPE)) for i in particle_pair(uniform(*SHIFT), SHAPE))
    correlator = Correlator(PivSettings(), SHAPE, backend)
    times: list[float] = []
    while sum(times) < _SECONDS or len(times) < 2:  # the first call also allocates or compiles
        started = time.perf_counter()
        arrays = correlator(a, b, workers=usable_cores()).arrays
        times.append(time.perf_counter() - started)
    valid = arrays["flag"] == 0
    errors = np.hypot(arrays["u"] - SHIFT[0], arrays["v"] - SHIFT[1])[valid]
    error = float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan
    return Check(error, float(valid.mean()), pairs / min(times))
