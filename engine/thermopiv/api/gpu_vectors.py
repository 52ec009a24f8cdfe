"""PIV whose vectors stay on the GPU that holds the frames."""

from typing import Any

import numpy as np

from thermopiv.backends.cuda import beside
from thermopiv.backends.interface import Array, on_host
from thermopiv.velocimetry.correlator import Correlator, Vectors
from thermopiv.velocimetry.repeats import flag_repeats


def correlate(
    correlator: Correlator, a: Array, b: Array, masks: Any
) -> tuple[Vectors, dict[str, Array]]:
    """What the verdict needs, of which the flags are all the arrays; and the variables."""
    pairs, grid = len(a), (len(correlator.y), len(correlator.x))
    kept = {
        name: beside.empty(a, (pairs, *grid), dtype)
        for name, (dtype, _) in correlator.variables.items()
    }
    vectors = correlator.keeping(kept, a, b, masks)
    for pair in np.flatnonzero(correlator.repeated(a, b)).tolist():  # rare, so on the host
        own = {name: on_host(values[pair : pair + 1]) for name, values in kept.items()}
        flag_repeats(own, np.ones(1, bool))
        vectors.arrays["flag"][pair] = own["flag"][0]
        for name, values in own.items():
            beside.fill(kept[name][pair : pair + 1], values)
    return vectors, kept
