"""Whether more passes still change a pair."""

import numpy as np

from thermopiv.backends.vectors import Field


def find_settled(before: Field, after: Field, tolerance: np.ndarray) -> np.ndarray:
    accepted = (before.flags | after.flags) == 0
    squares = np.sum((after.shifts - before.shifts) ** 2, axis=(1, 2, 3), where=accepted[:, None])
    rms = np.sqrt(squares / np.maximum(accepted.sum(axis=(1, 2)), 1))
    return np.asarray(rms <= tolerance, np.float32)


def keep_settled(before: Field, after: Field, settled: np.ndarray) -> Field:
    kept = Field._make(part.copy() for part in after)
    for part, earlier in zip(kept, before, strict=True):
        part[settled != 0] = earlier[settled != 0]
    return kept
