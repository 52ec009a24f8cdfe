"""A sum that stays on one device while batches are added to it from any of its streams."""

from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.operations import CudaOperations
from thermopiv.backends.interface import Add, Array


class RunningTotal:
    """For one thread, which queues the batches in order."""

    def __init__(self, add: Add, shape: tuple[int, ...]) -> None:
        self._add, self._shape = add, shape
        self._total: Array = None
        self._added: Any = None  # the event after the last batch

    def add(self, device: Device, _: slice, a: Array, b: Array) -> tuple[()]:
        stream = cupy.cuda.get_current_stream()
        if self._total is None:
            self._total = cupy.zeros(self._shape, np.float32)
        else:
            stream.wait_event(self._added)
        try:
            self._add(CudaOperations(device), a, b, self._total)
        finally:
            self._added = stream.record()
        return ()

    def on_host(self) -> np.ndarray:
        """Once every batch has finished."""
        host: np.ndarray = self._total.get()
        return host
