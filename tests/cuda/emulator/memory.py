"""Device memory, which starts and ends as garbage, and pinned memory."""

import ctypes
import weakref
from threading import RLock
from typing import Any

import numpy as np

from emulator.build import SANITIZED
from emulator.machine import NO_MEMORY, CUDARuntimeError, get_device, machine
from emulator.streams import Stream, get_current_stream

_GUARD = 0 if SANITIZED else 1024  # bytes on each side; the sanitizer has its own
_GARBAGE = np.array([7e7, -7e7], np.float32).view(np.uint64)
_accounts = RLock()


class OutOfMemoryError(MemoryError):
    def __init__(self, size: int, total: int, limit: int = 0) -> None:
        super().__init__(f"out of memory allocating {size} bytes, with {total} in use")


def _garbage(size: int) -> np.ndarray:
    return np.full(-(-size // 8), _GARBAGE[0]).view(np.uint8)[:size]


class Block:
    """The bytes themselves. Queued work keeps them alive, but not allocated."""

    def __init__(self, size: int) -> None:
        self._whole = _garbage(size + 2 * _GUARD).copy()
        self.bytes = self._whole[_GUARD : _GUARD + size]
        self._guards = self._read_guards()

    def is_overrun(self) -> bool:
        return self._read_guards() != self._guards

    def spoil(self) -> None:
        self.bytes[:] = _garbage(len(self.bytes))

    def _read_guards(self) -> bytes:
        return self._whole[:_GUARD].tobytes() + self._whole[len(self._whole) - _GUARD :].tobytes()


class Allocation:
    block = None

    def __init__(self, size: int) -> None:
        self.device, self._gpu, self._stream = get_device(), machine().gpu, get_current_stream()
        gpu = self._gpu
        with _accounts:
            if gpu.used + size > min(gpu.memory - gpu.taken_unseen, gpu.pool_limit or gpu.memory):
                gpu.refusals += 1
                raise OutOfMemoryError(size, gpu.used)
            gpu.used += size
            gpu.most_used = max(gpu.most_used, gpu.used)
        self.block = Block(size)

    def __del__(self) -> None:
        """The pool hands it to the next work on its own stream, whoever else still reads it."""
        if self.block is None:
            return
        with _accounts:
            self._gpu.used -= len(self.block.bytes)
        if self._stream.done:
            self.block.spoil()
        else:
            self._stream._defer(self.block.spoil)


class MemoryPool:
    """It keeps nothing back, so that every array has its own exact bounds."""

    def free_bytes(self) -> int:
        return 0

    def used_bytes(self) -> int:
        return machine().gpu.used

    def get_limit(self) -> int:
        return machine().gpu.pool_limit

    def free_all_blocks(self, stream: Stream | None = None) -> None:
        pass


def get_default_memory_pool() -> MemoryPool:
    return MemoryPool()


def alloc_pinned_memory(size: int) -> Any:
    rounded = max(512, 1 << (size - 1).bit_length())  # as CuPy's pool does
    computer = machine()
    if fault := computer.gpu.fault or (rounded > computer.largest_pinned and NO_MEMORY):
        raise CUDARuntimeError(fault)

    def count(change: int) -> None:
        with _accounts:
            computer.pinned += change
            computer.most_pinned = max(computer.most_pinned, computer.pinned)

    memory = take_pinned(rounded)
    owner: Any = (ctypes.c_uint8 * rounded).from_buffer(memory)
    owner.pinned = memory
    count(rounded)
    weakref.finalize(owner, lambda: (count(-rounded), give_back_pinned(memory)))
    return owner


def take_pinned(size: int) -> np.ndarray:
    return _garbage(size)


def give_back_pinned(memory: np.ndarray) -> None:
    """The pool hands it to whoever asks next, even while a stream still uses it."""
    memory[:] = _garbage(len(memory))


def _pinned_memory(array: np.ndarray) -> np.ndarray | None:
    owner = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return getattr(owner, "pinned", None)


def is_pinned(array: np.ndarray) -> bool:
    return _pinned_memory(array) is not None


def by_address(array: np.ndarray) -> np.ndarray:
    """A contiguous array as a stream knows it: if it is pinned, that does not keep it allocated."""
    if (memory := _pinned_memory(array)) is None:
        return array
    return np.ndarray(array.shape, array.dtype, memory, array.ctypes.data - memory.ctypes.data)
