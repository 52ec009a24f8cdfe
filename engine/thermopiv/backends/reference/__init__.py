"""The `numpy` back end: the readable definition of every operation, and the oracle in tests."""

from collections.abc import Iterable
from contextlib import nullcontext

import numpy as np

from thermopiv.backends.host import add_in_order, run_on_threads
from thermopiv.backends.interface import Add, Deliver, Work
from thermopiv.backends.reference import conditioning, correlation, deformation, validation
from thermopiv.backends.reference.refinement import NumpyStages
from thermopiv.backends.reference.thermal import NumpyThermalKernels
from thermopiv.backends.reference.thermal_steps import HostThermal
from thermopiv.backends.reference.vectors import NumpyVectors


class NumpyOperations(NumpyStages, NumpyVectors):
    prepare = staticmethod(conditioning.prepare)
    equalize = staticmethod(conditioning.equalize)
    resample = staticmethod(deformation.resample)
    warp = deform = staticmethod(deformation.warp)
    correlate = staticmethod(correlation.correlate)
    scatter = staticmethod(correlation.scatter)
    add_planes = staticmethod(correlation.add_planes)
    search_sums = staticmethod(correlation.search_sums)
    validate = staticmethod(validation.validate)
    fill = staticmethod(validation.fill)

    def to_host(self, array: np.ndarray) -> np.ndarray:
        return array

    from_host = to_host


class NumpyBackend:
    name = "numpy"
    description = f"NumPy {np.__version__}, the slow path"

    def __init__(self) -> None:
        self.thermal = HostThermal(NumpyThermalKernels())

    def staging(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        return None

    def minimum(self, frames: np.ndarray, into: np.ndarray | None = None) -> np.ndarray:
        lowest = np.fmin.reduce(frames, axis=0)
        return lowest if into is None else np.fmin(into, lowest, out=into)

    def run(
        self,
        work: Work,
        a: np.ndarray,
        b: np.ndarray,
        deliver: Deliver,
        workers: int = 1,
        masks: np.ndarray | None = None,
    ) -> None:
        run_on_threads(self.borrow, work, a, b, deliver, workers, masks)

    def add_up(
        self,
        add: Add,
        parts: Iterable[tuple[np.ndarray, np.ndarray]],
        shape: tuple[int, ...],
        workers: int = 1,
    ) -> np.ndarray:
        return add_in_order(self.borrow(workers), add, parts, shape)

    def borrow(self, threads: int) -> nullcontext[NumpyOperations]:
        return nullcontext(NumpyOperations())


def load() -> NumpyBackend:
    return NumpyBackend()
