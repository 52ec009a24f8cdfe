"""Keeping one GPU busy: while one stream computes, the others upload, download or are filled."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import cupy
import numpy as np

from thermopiv.backends.cuda import pinned
from thermopiv.backends.cuda.launcher import Launcher
from thermopiv.backends.cuda.tables import Tables
from thermopiv.backends.cuda.transforms import Transforms
from thermopiv.backends.interface import Array, Deliver, Kept
from thermopiv.errors import BackendError

LANES = 3
_USABLE_SHARE = 0.8  # of free memory
_LARGEST_BATCH = 4096  # far within the grid's limit
_LARGEST_UPLOAD = 128 << 20  # for each lane: pinned memory is scarce, and more gains nothing
_CUDA_13, _OLDEST_FOR_CUDA_13 = 13000, (7, 5)

_unusable: set[int] = set()  # GPUs that did not start

Compute = Callable[..., tuple[Array, ...]]
"""Called with the `Device`, the batch's place, then each input's as contiguous device arrays."""


@contextmanager
def current(number: int) -> Iterator[None]:
    """Leaving CuPy's own `with Device` would undo the caller's `Device.use()`."""
    previous = cupy.cuda.runtime.getDevice()
    cupy.cuda.runtime.setDevice(number)
    try:
        yield
    finally:
        if previous not in _unusable:  # every thread starts on GPU 0, though it be busy
            cupy.cuda.runtime.setDevice(previous)


class Lane:
    """A stream, which keeps the pinned arrays of its batch until it has finished with them."""

    def __init__(self) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._end = cupy.cuda.Event(block=True, disable_timing=True)  # so a waiting thread sleeps
        self._in_use: list[np.ndarray] = []

    def upload(self, frames: Array, dtype: np.dtype) -> Array:
        if isinstance(frames, cupy.ndarray):
            return cupy.ascontiguousarray(frames, dtype)
        if not pinned.is_ready(frames, dtype):
            frames = pinned.filled(pinned.empty(frames.shape, dtype), frames)
        self._in_use.append(frames)
        uploaded = cupy.empty(frames.shape, dtype)
        uploaded.set(frames, stream=self.stream)
        return uploaded

    def download(self, array: Array) -> np.ndarray:
        """Filled once the stream has finished."""
        self._in_use.append(host := pinned.empty(array.shape, array.dtype))
        array.get(stream=self.stream, out=host, blocking=False)
        return host

    def wait(self) -> None:
        self.stream.record(self._end).synchronize()
        self._in_use.clear()


class _Queued(NamedTuple):
    lane: Lane
    batch: slice
    outputs: tuple[np.ndarray, ...]


class Device:
    """One GPU. Several threads may feed it; they share its lanes."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.tables, self.transforms = Tables(), Transforms()
        self._lanes: SimpleQueue[Lane] = SimpleQueue()
        _unusable.add(number)
        self.launch = Launcher(number)
        if (
            self.launch.capability < _OLDEST_FOR_CUDA_13
            and cupy.cuda.runtime.runtimeGetVersion() >= _CUDA_13
        ):
            raise BackendError(
                f"CUDA 13 does not support the {self.launch.name}. Run pip uninstall cupy-cuda13x, "
                'and then in the thermopiv folder pip install ".[cuda12]"'
            )
        with self.current():
            for _ in range(LANES):
                self._lanes.put(Lane())
        _unusable.remove(number)

    @property
    def free_lanes(self) -> int:
        return self._lanes.qsize()

    def current(self) -> AbstractContextManager[None]:
        return current(self.number)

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
        allowance: pinned.Allowance,
    ) -> None:
        """Work through the batches that `claim(size)` gives. Running out of memory halves them."""
        running: deque[_Queued] = deque()
        retry: deque[slice] = deque()

        def finish() -> None:
            lane, batch, outputs = running.popleft()
            self._release(lane)
            deliver(batch, outputs)

        def staged(frames: Array, dtype: np.dtype) -> Array:
            """Copied before a lane is taken, if they have to be and there is room."""
            if isinstance(frames, cupy.ndarray) or pinned.is_ready(frames, dtype):
                return frames
            room = allowance.empty(frames.shape, dtype)
            return frames if room is None else pinned.filled(room, frames)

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
                    parts = list(map(staged, (frames[batch] for frames in inputs), dtypes))
                    lane = free_lane()
                    try:
                        outputs = self._start(lane, compute, batch, parts, dtypes)
                    except BaseException:
                        self._release(lane)
                        raise
                    if outputs is not None:
                        running.append(_Queued(lane, batch, outputs))
                        alone = False
                        continue
                    self._release(lane)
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
                    self._release(lane)

    def _start(
        self,
        lane: Lane,
        compute: Compute,
        batch: slice,
        inputs: list[Any],
        dtypes: Sequence[np.dtype],
    ) -> tuple[np.ndarray, ...] | None:
        """Queue one batch; None if memory ran out. The pool reuses memory only in stream order."""
        try:
            with lane.stream:
                results = compute(self, batch, *map(lane.upload, inputs, dtypes))
                for one in results:
                    if isinstance(one, Kept):
                        cupy.copyto(one.whole[batch], one.batch)
                return tuple(lane.download(one) for one in results if not isinstance(one, Kept))
        except cupy.cuda.memory.OutOfMemoryError:
            return None
        except RuntimeError as error:  # pinned memory, a module's code or an FFT plan
            if getattr(error, "status", getattr(error, "result", None)) == pinned.NO_MEMORY:
                return None
            raise

    def _release(self, lane: Lane) -> None:
        try:
            lane.wait()
        finally:
            self._lanes.put(lane)
