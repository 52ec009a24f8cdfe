"""Sharing batches among the GPUs, one worker thread for each."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from math import prod
from threading import Lock

import cupy
import numpy as np

from thermopiv.backends.cuda import pinned
from thermopiv.backends.cuda.device import LANES, Compute, Device
from thermopiv.backends.cuda.operations import CudaOperations
from thermopiv.backends.cuda.thermal_batches import CudaThermal
from thermopiv.backends.cuda.totals import RunningTotal
from thermopiv.backends.interface import (
    FRAME_DTYPES,
    Add,
    Array,
    Deliver,
    Work,
    frame_dtype,
    on_host,
)
from thermopiv.backends.reference import NumpyBackend
from thermopiv.errors import BackendError, InputError

# With `refine`. The passes alone need under half; one figure serves both.
_PIV_BYTES_A_PIXEL = 90
_PIXELS_A_GPU = 2**26  # of a stack, for each GPU that it takes. No task of a job has more
_WAITING_BYTES = 1 << 30  # pinned, for each GPU: eight tasks, of which three are on its lanes
_FEEDERS = 2  # threads for each GPU, on a stack of several batches
_POLL_SECONDS = 0.01  # under the time between two tasks on a fast GPU


class _Claims:
    """Hands out each item once."""

    def __init__(self, items: int) -> None:
        self._next, self._items, self._lock = 0, items, Lock()

    def __call__(self, size: int) -> slice | None:
        with self._lock:
            start, self._next = self._next, min(self._next + size, self._items)
            return slice(start, self._next) if start < self._next else None

    def cancel(self) -> None:
        self(self._items)


class CudaBackend:
    name = "cuda"

    def __init__(self, devices: Sequence[Device], left_out: Sequence[str] = ()) -> None:
        self.devices, self.left_out = list(devices), list(left_out)
        names = ", ".join(device.launch.name for device in self.devices)
        self.description = f"CuPy {cupy.__version__} on {names}"
        self.thermal = CudaThermal(self.stream)
        self._turn = count()
        self._allowance = pinned.Allowance(_WAITING_BYTES * len(devices))
        self._next_reader = Lock()

    def passing(self, fault_of: Callable[["CudaBackend"], str | None]) -> "CudaBackend":
        """Without the GPUs that have a fault, each tried on its own. One must have none."""
        faults = {device: fault_of(CudaBackend([device])) for device in self.devices}
        sound = [device for device, fault in faults.items() if not fault]
        if not sound:
            raise BackendError(faults[self.devices[0]])
        reasons = [
            f"GPU {device.number} failed its self-check ({fault})."
            for device, fault in faults.items()
            if fault
        ]
        return CudaBackend(sound, self.left_out + reasons) if reasons else self

    def staging(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray | None:
        if dtype not in FRAME_DTYPES:
            return None
        with self._next_reader, self.devices[0].current():
            # While every lane is busy, to read further ahead would gain nothing.
            while (room := self._allowance.empty(shape, dtype)) is None and not any(
                device.free_lanes for device in self.devices
            ):
                time.sleep(_POLL_SECONDS)
        return room

    def minimum(self, frames: Array, into: np.ndarray | None = None) -> np.ndarray:
        if frames.dtype not in FRAME_DTYPES:
            return NumpyBackend().minimum(on_host(frames), into)
        lowest = on_host(frames[0]).copy() if into is None else into
        lock = Lock()

        def compute(device: Device, _: slice, batch: Array) -> tuple[Array]:
            least = batch[0].copy()
            CudaOperations(device).fold_minimum(batch, least)
            return (least,)

        def deliver(_: slice, outputs: tuple[np.ndarray, ...]) -> None:
            with lock:
                np.fmin(lowest, outputs[0], out=lowest)

        self.stream(compute, [frames], [frames.dtype], deliver, 2 * frames.dtype.itemsize)
        return lowest

    def run(
        self,
        work: Work,
        a: Array,
        b: Array,
        deliver: Deliver,
        workers: int = 1,
        masks: Array | None = None,
    ) -> None:
        def compute(device: Device, _: slice, *batch: Array) -> tuple[Array, ...]:
            return work(CudaOperations(device), *batch)

        inputs, dtypes = [a, b], [frame_dtype(a.dtype, b.dtype)] * 2
        if masks is not None:
            inputs, dtypes = [*inputs, masks], [*dtypes, np.dtype(np.uint8)]
        self.stream(compute, inputs, dtypes, deliver, _PIV_BYTES_A_PIXEL, waits=True)

    def add_up(
        self,
        add: Add,
        parts: Iterable[tuple[Array, Array]],
        shape: tuple[int, ...],
        workers: int = 1,
    ) -> np.ndarray:
        total, home = RunningTotal(add, shape), None
        for a, b in parts:
            if len(a):
                home = home or self._devices_for([a, b])[0]
                dtypes = [frame_dtype(a.dtype, b.dtype)] * 2
                self.stream(total.add, [a, b], dtypes, lambda *_: None, _PIV_BYTES_A_PIXEL, on=home)
        if home is None:
            return np.zeros(shape, np.float32)
        with home.current():
            return total.on_host()

    @contextmanager
    def borrow(self, threads: int) -> Iterator[CudaOperations]:
        device = self.devices[next(self._turn) % len(self.devices)]
        with device.current():
            yield CudaOperations(device)

    def stream(
        self,
        compute: Compute,
        inputs: Sequence[Array],
        dtypes: Sequence[np.dtype],
        deliver: Deliver,
        bytes_a_pixel: int,
        largest_batch: int | None = None,
        on: Device | None = None,
        waits: bool = False,
    ) -> None:
        """Upload batches of the inputs as `dtypes`, compute, and deliver the results.

        If `compute` waits for its GPU, another thread has to send the next batch meanwhile.
        Work with a `largest_batch` is not cut finer than that, unless memory is short.
        """
        items, pixels = len(inputs[0]), prod(inputs[0].shape[1:])
        devices = [on] if on else self._devices_for(inputs)
        claims = _Claims(items)
        share = min(items, largest_batch or items)
        is_pinned = isinstance(inputs[0], np.ndarray) and pinned.is_ready(inputs[0], dtypes[0])
        if not (is_pinned or largest_batch):
            # Every lane gets a share, or copying would not overlap with computing. A task that
            # has read into pinned memory overlaps with the other tasks instead.
            share = min(share, -(-items // (LANES * len(devices))))

        uploaded = sum(dtype.itemsize for dtype in dtypes) * pixels
        sizes = [min(share, one.batch_size(bytes_a_pixel * pixels, uploaded)) for one in devices]
        if waits and sum(sizes) < items and min(sizes) > 1:  # with less, memory may be short
            devices, sizes = _FEEDERS * devices, _FEEDERS * sizes

        def feed(device: Device, size: int) -> None:
            try:
                device.feed(compute, inputs, dtypes, claims, deliver, size, self._allowance)
            finally:
                claims.cancel()

        if len(devices) == 1:
            return feed(devices[0], sizes[0])
        with ThreadPoolExecutor(len(devices)) as pool:
            try:
                list(pool.map(feed, devices, sizes))
            finally:
                claims.cancel()

    def _devices_for(self, inputs: Sequence[Array]) -> list[Device]:
        """Arrays that are on a GPU stay there. A small stack takes the least busy one."""
        homes = sorted({frames.device.id for frames in inputs if isinstance(frames, cupy.ndarray)})
        if len(homes) > 1:
            raise InputError(f"The arrays are on the GPUs {homes}; copy them to one.")
        if homes:
            device = next((one for one in self.devices if one.number == homes[0]), None)
            if device is None:
                raise BackendError(
                    f"The arrays are on GPU {homes[0]}, which is not used; copy them to another."
                )
            with device.current():  # the caller may still be writing them
                cupy.cuda.get_current_stream().synchronize()
            return [device]
        first = next(self._turn) % len(self.devices)
        in_turn = self.devices[first:] + self.devices[:first]
        wanted = min(-(-prod(inputs[0].shape) // _PIXELS_A_GPU), len(inputs[0]))
        return sorted(in_turn, key=lambda device: -device.free_lanes)[: max(wanted, 1)]
