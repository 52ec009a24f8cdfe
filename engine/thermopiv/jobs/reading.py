"""Reading a batch of pairs so that one damaged file costs one pair, not the run."""

import numpy as np

from thermopiv.stacks import Pairs, UnreadableFrame


def read_pairs(pairs: Pairs) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Both exposures of the pairs that can be read, and why each of the others cannot."""
    try:
        return *pairs.read(0, len(pairs)), {}
    except UnreadableFrame:
        pass
    a, b = np.empty((2, len(pairs), *pairs.shape), pairs.dtype)
    faults: dict[int, str] = {}
    for index in range(len(pairs)):
        slot = slice(index - len(faults), index - len(faults) + 1)
        try:
            a[slot], b[slot] = pairs.read(index, index + 1)
        except UnreadableFrame as error:
            faults[index] = str(error)
    readable = len(pairs) - len(faults)
    return a[:readable], b[:readable], faults
