"""Count, means and covariances of fields, gathered batch by batch in float64."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np


@dataclass
class Moments:
    """Sums are kept about the mean, so a small fluctuation on a large mean loses no digits."""

    count: np.ndarray
    means: dict[str, np.ndarray]  # 0 where there is no sample
    comoments: dict[tuple[str, str], np.ndarray]

    @classmethod
    def of(cls, samples: Mapping[str, np.ndarray], valid: np.ndarray) -> Self:
        """The moments along the first axis, over the samples where `valid` is true."""
        count = valid.sum(axis=0, dtype=np.min_scalar_type(len(valid))).astype(np.int64)
        divisor, invalid = np.maximum(count, 1), np.flatnonzero(~valid)
        means, deviations = {}, {}
        for name, values in samples.items():
            deviation = values.astype(np.float64, order="C")
            deviation.reshape(-1)[invalid] = 0
            means[name] = deviation.sum(axis=0) / divisor
            deviation -= means[name]
            deviation.reshape(-1)[invalid] = 0
            deviations[name] = deviation
        comoments = {
            (p, q): np.einsum("i...,i...->...", deviations[p], deviations[q])
            for p, q in combinations_with_replacement(samples, 2)
        }
        return cls(count, means, comoments)

    def merge(self, later: Self) -> Self:
        """The pairwise update of Chan, Golub and LeVeque, in place."""
        share = later.count / np.maximum(self.count + later.count, 1)
        weight = self.count * share
        steps = {name: later.means[name] - mean for name, mean in self.means.items()}
        for (p, q), comoment in self.comoments.items():
            comoment += later.comoments[p, q] + steps[p] * steps[q] * weight
        for name, mean in self.means.items():
            mean += steps[name] * share
        self.count += later.count
        return self

    def mean(self, name: str) -> np.ndarray:
        """NaN where there is no sample."""
        return np.where(self.count > 0, self.means[name], np.nan)

    def covariance(self, p: str, q: str) -> np.ndarray:
        """Divided by count - 1, and NaN where there are fewer than two samples."""
        return self.comoments[p, q] / np.where(self.count > 1, self.count - 1, np.nan)
