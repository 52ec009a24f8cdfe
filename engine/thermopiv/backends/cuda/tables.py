"""Host tables on a device: uploaded once, and freed with the object that they came from."""

import weakref
from collections.abc import Callable
from threading import RLock
from typing import Any

import cupy
import numpy as np


class Tables:
    """For one device, which must be current."""

    def __init__(self) -> None:
        self._uploaded: dict[int, tuple[tuple[Any, ...], Any]] = {}
        self._lock = RLock()

    def of(self, owner: Any, build: Callable[[], tuple[np.ndarray | None, ...]]) -> tuple[Any, ...]:
        """The arrays that `build` makes from the unchanging `owner`."""
        stream = cupy.cuda.get_current_stream()
        with self._lock:
            if id(owner) not in self._uploaded:
                arrays = tuple(None if table is None else cupy.asarray(table) for table in build())
                self._uploaded[id(owner)] = arrays, stream.record()
                weakref.finalize(owner, self._uploaded.pop, id(owner), None)
            arrays, arrival = self._uploaded[id(owner)]
        stream.wait_event(arrival)  # another stream may be uploading them; the host need not wait
        return arrays
