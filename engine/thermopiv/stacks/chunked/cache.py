"""What a process keeps between two reads: decoded chunks and open stores.

A stack is pickled into every task, so it cannot keep them itself.
"""

import os
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from thermopiv.stacks.limits import usable_cores

T = TypeVar("T")
Key = tuple[Hashable, ...]  # the first item names the source

MEMORY_BYTES = 128 * 2**20  # four of a job's batches
# With this much, 2,000 megapixel pairs are decoded once for all the passes of a job.
DISK_BYTES = 8 * 2**30
_DISK_SHARE = 0.25  # of the free space
_MOST_ENTRIES = 128  # each may hold a file, and macOS lets a process open 256
_IN_USE = 2  # entries that a thread keeps whatever their size: one for each exposure
IDLE_SECONDS = 30.0  # longer than a batch takes on the slowest back end
_READ_FOR_THE_LAST_TIME: ContextVar["list[_Entry] | None"] = ContextVar("read", default=None)


@dataclass
class _Entry:
    memory: int
    disk: int
    value: Any = None
    spent: bool = False  # read in a last pass
    lock: threading.Lock = field(default_factory=threading.Lock)


class Cache:
    """Drops what was used longest ago when it is full, and everything when it is left idle."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[Key, _Entry] = {}
        self._in_use: WeakKeyDictionary[threading.Thread, deque[Key]] = WeakKeyDictionary()
        self._last_use = 0.0
        self._watched = False
        # Decoding a chunk takes three times its size, and dask's are 128 MiB: few at a time.
        self.decoders = ThreadPoolExecutor(max(2, usable_cores() // 4), "thermopiv-decode")

    def get(
        self, key: Key, build: Callable[[], T], memory: int = 0, disk: int = 0, ahead: bool = False
    ) -> T:
        """Build a value of this many bytes once, however many threads ask for it."""
        with self._lock:
            known = self._entries.pop(key, None)
            entry = self._entries[key] = known or _Entry(memory, disk)
            entry.spent = False
            if (read := _READ_FOR_THE_LAST_TIME.get()) is not None and not ahead:
                read.append(entry)
            mine = self._in_use.setdefault(threading.current_thread(), deque(maxlen=_IN_USE))
            if (memory or disk) and key not in mine:
                mine.append(key)
            if not known:
                self._make_room(entry)
            self._last_use = time.monotonic()
            if not self._watched:
                threading.Thread(target=self._watch, name="thermopiv-cache", daemon=True).start()
                self._watched = True
        with entry.lock:
            if entry.value is None:
                entry.value = build()
                self._last_use = time.monotonic()
            return entry.value

    def is_building(self, key: Key) -> bool:
        entry = self._entries.get(key)
        return entry is not None and entry.value is None and entry.lock.locked()

    def forget(self, source: Hashable) -> None:
        with self._lock:
            self._entries = {key: one for key, one in self._entries.items() if key[0] != source}

    def _make_room(self, new: _Entry) -> None:
        memory = sum(entry.memory for entry in self._entries.values()) - MEMORY_BYTES
        disk = sum(entry.disk for entry in self._entries.values()) if new.disk else 0
        if disk:
            disk -= int(min(DISK_BYTES, _DISK_SHARE * shutil.disk_usage(scratch_folder()).free))
        # Dropping what a thread is reading would have it decoded again for every frame.
        in_use = {key for thread, keys in self._in_use.items() if thread.is_alive() for key in keys}
        for key, entry in list(self._entries.items()):
            over = (entry.memory and memory > 0) or (entry.disk and disk > 0)
            spent = entry.spent and (entry.memory or entry.disk)
            if (over or spent or len(self._entries) > _MOST_ENTRIES) and key not in in_use:
                del self._entries[key]
                memory, disk = memory - entry.memory, disk - entry.disk

    def _watch(self) -> None:
        while True:
            time.sleep(IDLE_SECONDS / 10)
            with self._lock:
                idle = time.monotonic() - self._last_use > IDLE_SECONDS
                if idle and not any(map(self.is_building, self._entries)):
                    self._entries, self._watched = {}, False
                    return


@contextmanager
def last_pass() -> Iterator[None]:
    """What this thread reads meanwhile is not needed afterwards, so it can go before the rest.

    The next temporary file then takes the pages of the last, which is four times as fast.
    """
    read: list[_Entry] = []
    token = _READ_FOR_THE_LAST_TIME.set(read)
    try:
        yield
    finally:
        _READ_FOR_THE_LAST_TIME.reset(token)
        for entry in read:
            entry.spent = True


def scratch_folder() -> str:
    """On many systems /tmp is memory, and /var/tmp is the place for large files."""
    if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


CACHE = Cache()
if hasattr(os, "register_at_fork"):  # a child has none of the threads, and would share the files
    os.register_at_fork(after_in_child=CACHE.reset)
