"""Keeping one GPU busy: while one stream computes, the other uploads or downloads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from queue import Empty, SimpleQueue
from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda.launcher import Launcher
from thermopiv.backends.cuda.tables import Tables
from thermopiv.backends.cuda.transforms import Transforms
from thermopiv.backends.interface import Array, Deliver
from thermopiv.errors import BackendError

LANES = 2
_USABLE_SHARE = 0.8  # of free memory
_LARGEST_BATCH = 4096  # far within the grid's limit
_LARGEST_UPLOAD = 256 << 20  # for each lane: pinned memory is scarce, and more gains nothing
_NO_MEMORY = 2  # the same code in the runtime, the driver and cuFFT

Compute = Callable[..., tuple[Array, ...]]
"""Called with the `Device`, then a batch of each input as contiguous device arrays."""


class Lane:
    """A stream, with pinned buffers: only from those does a copy run beside the kernels."""

    def __init__(self) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._pinned: dict[tuple[str, int], np.ndarray] = {}

    def upload(self, slot: int, frames: Array, dtype: np.dtype) -> Array:
        if isinstance(frames, cupy.ndarray):
            return cupy.ascontiguousarray(frames, dtype)
        staged = self._buffer(("in", slot), frames.shape, dtype)
        with np.errstate(over="ignore"):  # beyond float32 is infinite, so flagged
            np.copyto(staged, frames, casting="unsafe")
        uploaded = cupy.empty(frames.shape, dtype)
        uploaded.set(staged, stream=self.stream)
        return uploaded

    def download(self, slot: int, array: Array) -> np.ndarray:
        """Filled once the stream has finished."""
        staged = self._buffer(("out", slot), array.shape, array.dtype)
        array.get(stream=self.stream, out=staged, blocking=False)
        return staged

    def _buffer(self, key: tuple[str, int], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = prod(shape) * dtype.itemsize
        if key not in self._pinned or len(self._pinned[key]) < size:
            self._pinned[key] = np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
        return self._pinned[key][:size].view(dtype).reshape(shape)


class Device:
    """One GPU. Several threads may feed it; they share its lanes."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.tables, self.transforms = Tables(), Transforms()
        self._lanes: SimpleQueue[Lane] = SimpleQueue()
        with self.current():
            self.launch = Launcher(number)
            for _ in range(LANES):
                self._lanes.put(Lane())

    @contextmanager
    def current(self) -> Iterator[None]:
        """Leaving CuPy's own `with Device` would undo the caller's `Device.use()`."""
        previous = cupy.cuda.runtime.getDevice()
        cupy.cuda.runtime.setDevice(self.number)
        try:
            yield
        finally:
            cupy.cuda.runtime.setDevice(previous)

    def batch_size(self, working_bytes: int, uploaded_bytes: int) -> int:
        """How many items, of this many bytes each, a lane should take at once."""
        with self.current():
            pool = cupy.get_default_memory_pool()
            free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            if limit := pool.get_limit():  # CUPY_GPU_MEMORY_LIMIT
                free = min(free, limit - pool.used_bytes())
        fitting = int(_USABLE_SHARE * free / LANES) // working_bytes
        return max(1, min(fitting, _LARGEST_UPLOAD // uploaded_bytes, _LARGEST_BATCH))

    def feed(
        self,
        compute: Compute,
        inputs: Sequence[Array],
        dtypes: Sequence[np.dtype],
        claim: Callable[[int], slice | None],
        deliver: Deliver,
        size: int,
    ) -> None:
        """Work through the batches that `claim(size)` gives. Running out of memory halves them."""
        running: deque[tuple[Lane, slice, tuple[np.ndarray, ...]]] = deque()
        retry: deque[slice] = deque()

        def finish() -> None:
            lane, batch, outputs = running.popleft()
            try:
                lane.stream.synchronize()
                deliver(batch, outputs)
            finally:
                self._lanes.put(lane)

        def free_lane() -> Lane:
            # Waiting for another thread's lane while holding one could deadlock.
            while running:
                try:
                    return self._lanes.get_nowait()
                except Empty:
                    finish()
            return self._lanes.get()

        with self.current():
            try:
                alone = False
                while batch := retry.popleft() if retry else claim(size):
                    if batch.stop - batch.start > size:
                        retry.appendleft(slice(batch.start + size, batch.stop))
                        batch = slice(batch.start, batch.start + size)
                    lane = free_lane()
                    try:
                        outputs = self._start(
                            lane, compute, [frames[batch] for frames in inputs], dtypes
                        )
                    except BaseException:
                        self._abandon(lane)
                        raise
                    if outputs is not None:
                        running.append((lane, batch, outputs))
                        alone = False
                        continue
                    self._abandon(lane)
                    while running:
                        finish()
                    self.transforms.release()
                    cupy.get_default_memory_pool().free_all_blocks()
                    count = batch.stop - batch.start
                    if count == 1 and alone:
                        raise BackendError(
                            f"The {self.launch.name} has too little free memory for one frame or "
                            "pair. Free some, process a smaller roi, or use the cpu back end."
                        )
                    size, alone = max(count // 2, 1), count == 1
                    retry.appendleft(batch)
                while running:
                    finish()
            finally:
                for lane, _, _ in running:
                    self._abandon(lane)

    def _start(
        self, lane: Lane, compute: Compute, inputs: list[Any], dtypes: Sequence[np.dtype]
    ) -> tuple[np.ndarray, ...] | None:
        """Queue one batch; None if memory ran out. The pool reuses memory only in stream order."""
        try:
            with lane.stream:
                results = compute(
                    self, *(lane.upload(k, x, dtypes[k]) for k, x in enumerate(inputs))
                )
                return tuple(lane.download(k, result) for k, result in enumerate(results))
        except cupy.cuda.memory.OutOfMemoryError:
            return None
        except RuntimeError as error:  # pinned memory, a module's code or an FFT plan
            if getattr(error, "status", getattr(error, "result", None)) == _NO_MEMORY:
                return None
            raise

    def _abandon(self, lane: Lane) -> None:
        try:
            lane.stream.synchronize()  # its pinned buffers may still be in use
        finally:
            self._lanes.put(lane)
