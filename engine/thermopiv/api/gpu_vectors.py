"""PIV whose vectors stay on the GPU that holds the frames."""

from typing import Any

import numpy as np

from thermopiv.backends.cuda import beside
from thermopiv.backends.interface import Array, Kept, Operations, on_host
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
    flag = np.empty((pairs, *grid), np.uint8)
    vectors = Vectors({"flag": flag}, np.empty(pairs), np.zeros(pairs, int))
    work, first, second = correlator._ready(a, b)

    def measure(operations: Operations, *batch: Array) -> tuple[Array, ...]:
        values, flags, *counts = correlator._finished(operations, work(operations, *batch))
        names = (name for name in kept if name != "flag")  # in the order of the channels
        channels = (Kept(kept[name], values[:, k]) for k, name in enumerate(names))
        return *channels, Kept(kept["flag"], flags), flags, *counts

    def store(batch: slice, outputs: tuple[np.ndarray, ...]) -> None:
        flag[batch], far, *by_chance = outputs
        vectors.far_share[batch] = far[:, 0] / np.maximum(far[:, 1], 1, dtype=float)
        vectors.by_chance[batch] = by_chance[0] if by_chance else 0

    joined = None if masks is None else correlator._joined(masks)
    correlator.backend.run(measure, first, second, store, masks=joined)
    for pair in np.flatnonzero(correlator.repeated(a, b)).tolist():  # rare, so on the host
        own = {name: on_host(values[pair : pair + 1]) for name, values in kept.items()}
        flag_repeats(own, np.ones(1, bool))
        flag[pair] = own["flag"][0]
        for name, values in own.items():
            beside.fill(kept[name][pair : pair + 1], values)
    return vectors, kept
