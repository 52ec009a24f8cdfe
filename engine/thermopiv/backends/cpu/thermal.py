"""Python's side of the compiled infrared operations: it owns the memory, and C++ fills it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from thermopiv.backends.reference.thermal import without
from thermopiv.backends.thermal import Balance, Moments


class CpuThermalKernels:
    def __init__(self, engine: Callable[[int], Any]) -> None:
        """`engine(threads)` starts threads that last for one call, so none is lost to a fork."""
        self._engine = engine

    def temperature(
        self,
        counts: np.ndarray,
        sensor: list[np.ndarray],
        conditions: np.ndarray,
        limits: tuple[float, ...],
        workers: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        kelvin, flags = np.empty(counts.shape, np.float32), np.empty(counts.shape, np.uint8)
        self._engine(workers).temperature(counts, tuple(sensor), conditions, *limits, kelvin, flags)
        return kelvin, flags

    def accumulate(self, frames: np.ndarray, skipped: np.ndarray | None, workers: int) -> Moments:
        count, mean, squares = (np.empty(frames.shape[1:]) for _ in range(3))
        self._engine(workers).accumulate(without(frames, skipped), count, mean, squares)
        return Moments(count.astype(np.int64), mean, squares)

    def median(
        self, frames: np.ndarray, size: int, only: np.ndarray | None, workers: int
    ) -> np.ndarray:
        out = np.empty_like(frames)
        self._engine(workers).median(frames, size, only, out)
        return out

    def separable(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, workers: int
    ) -> np.ndarray:
        out = np.empty_like(frames)
        self._engine(workers).separable(frames, along_y, along_x, out)
        return out

    def balance(
        self,
        frames: np.ndarray,
        foil: list[np.ndarray],
        conduction: np.ndarray | None,
        rate: np.ndarray | None,
        workers: int,
    ) -> Balance:
        terms = tuple(np.empty_like(frames) for _ in Balance._fields[:-1])
        flags = np.empty(frames.shape, np.uint8)
        self._engine(workers).balance(frames, tuple(foil), conduction, rate, terms, flags)
        return Balance._make([*terms, flags])
