"""What a job's tasks share within one process: open arrays, a correlator, its buffers."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from thermopiv.execution.allocator import keep_freed_memory

T = TypeVar("T")

_MOST = 2  # a cluster's worker is not told when a job ends, so older jobs make way
_lock = threading.Lock()
_residents: dict[str, Any] = {}


def resident(key: str, build: Callable[[], T]) -> T:
    """What `build` gave the first time that this process asked for `key`."""
    with _lock:
        if key not in _residents:
            if len(_residents) >= _MOST:
                del _residents[next(iter(_residents))]
            keep_freed_memory()
            _residents[key] = build()
        return _residents[key]


def release(key: str) -> None:
    with _lock:
        _residents.pop(key, None)
