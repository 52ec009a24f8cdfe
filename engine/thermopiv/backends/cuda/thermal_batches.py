"""Streaming infrared work through the GPUs: a batch goes up once, and comes down once."""

from collections.abc import Callable
from functools import reduce
from threading import Lock
from typing import Any

import numpy as np

from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.thermal import DeviceThermal
from thermopiv.backends.interface import Array, Kept, frame_dtype
from thermopiv.backends.thermal import Balance, Moments, ThermalWork
from thermopiv.backends.thermal_inputs import CheckedThermal

_BYTES_A_PIXEL = 48  # the balance needs the most: three stacks, six terms and a flag, and its maps
_LARGEST_BATCH_PIXELS = 2**23  # more than a task of a temperature job, whose results are pinned


class CudaThermal(CheckedThermal):
    def __init__(self, stream: Callable[..., None]) -> None:
        """`stream` is `CudaBackend.stream`."""
        super().__init__(_Streamed(self.run))
        self._stream = stream

    def run(self, work: ThermalWork, *stacks: Array) -> list[Any]:
        gathered = _Gathered(len(stacks[0]))

        def compute(device: Device, part: slice, *batch: Array) -> tuple[Array, ...]:
            return gathered.taken_apart(*work(DeviceThermal(device), part, *batch))

        dtypes = [frame_dtype(stack.dtype) for stack in stacks]
        largest_batch = max(_LARGEST_BATCH_PIXELS // stacks[0][0].size, 1)
        self._stream(compute, stacks, dtypes, gathered.put, _BYTES_A_PIXEL, largest_batch)
        return gathered.results()


class _Gathered:
    """The results of all batches, which come in any order."""

    def __init__(self, frames: int) -> None:
        self._frames, self._lock = frames, Lock()
        self._are_moments: list[bool] = []
        self._wholes: dict[int, Any] = {}  # an array, or each batch's moments by its start

    def taken_apart(self, *results: Any) -> tuple[Array, ...]:
        self._are_moments = [isinstance(r, Moments) for r in results if not isinstance(r, Kept)]
        parts = (vars(one).values() if isinstance(one, Moments) else [one] for one in results)
        return tuple(array for part in parts for array in part)

    def put(self, batch: slice, outputs: tuple[np.ndarray, ...]) -> None:
        arrays = iter(outputs)
        for place, is_moments in enumerate(self._are_moments):
            if is_moments:
                moments = Moments(next(arrays).copy(), next(arrays).copy(), next(arrays).copy())
                self._wholes.setdefault(place, {})[batch.start] = moments
                continue
            array = next(arrays)
            with self._lock:
                if place not in self._wholes:
                    self._wholes[place] = np.empty((self._frames, *array.shape[1:]), array.dtype)
            self._wholes[place][batch] = array

    def results(self) -> list[Any]:
        wholes = (self._wholes[place] for place in range(len(self._are_moments)))
        return [
            reduce(Moments.merge, map(whole.get, sorted(whole))) if is_moments else whole
            for whole, is_moments in zip(wholes, self._are_moments, strict=True)
        ]


class _Streamed:
    """`ThermalKernels` for host arrays: each is a run of one launch."""

    def __init__(self, run: Callable[..., list[Any]]) -> None:
        self._run = run

    def temperature(
        self,
        counts: np.ndarray,
        sensor: list[np.ndarray],
        conditions: np.ndarray,
        limits: tuple[float, ...],
        workers: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        def work(on: DeviceThermal, part: slice, batch: Array) -> tuple[Array, ...]:
            fields = list(map(on.from_host, sensor))
            return on.kernels.temperature(batch, fields, conditions[part], limits, workers)

        kelvin, flags = self._run(work, counts)
        return kelvin, flags

    def accumulate(self, frames: np.ndarray, skipped: np.ndarray | None, workers: int) -> Moments:
        def work(on: DeviceThermal, part: slice, batch: Array) -> tuple[Moments]:
            return (on.accumulate(batch, None if skipped is None else skipped[part]),)

        moments: Moments = self._run(work, frames)[0]
        return moments

    def median(self, frames: np.ndarray, size: int, only: np.ndarray | None, workers: int) -> Array:
        return self._run(lambda on, _, batch: [on.median(batch, size, only)], frames)[0]

    def separable(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, workers: int
    ) -> Array:
        def work(on: DeviceThermal, _: slice, batch: Array) -> tuple[Array]:
            return (on.kernels.separable(batch, along_y, along_x, workers),)

        return self._run(work, frames)[0]

    def balance(
        self,
        frames: np.ndarray,
        foil: list[np.ndarray],
        conduction: np.ndarray | None,
        rate: np.ndarray | None,
        workers: int,
    ) -> Balance:
        def work(on: DeviceThermal, part: slice, batch: Array, *others: Array) -> Balance:
            given = iter(others)
            gained, change = (None if one is None else next(given) for one in (conduction, rate))
            fields = [field[part] if len(field) > 1 else on.from_host(field) for field in foil]
            return on.kernels.balance(batch, fields, gained, change, workers)

        stacks = (stack for stack in (frames, conduction, rate) if stack is not None)
        return Balance._make(self._run(work, *stacks))
