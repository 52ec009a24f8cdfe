"""Sharing pairs among threads, for the back ends that compute on the host."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from queue import Empty, SimpleQueue
from threading import Event

import numpy as np

from thermopiv.backends.interface import Add, Deliver, Operations, Work, frame_dtype


def add_in_order(
    lent: AbstractContextManager[Operations],
    add: Add,
    parts: Iterable[tuple[np.ndarray, np.ndarray]],
    shape: tuple[int, ...],
) -> np.ndarray:
    """Any threads share each pair."""
    total = np.zeros(shape, np.float32)
    with lent as operations:
        for a, b in parts:
            dtype = frame_dtype(a.dtype, b.dtype)
            for index in range(len(a)):
                with np.errstate(over="ignore"):
                    first, second = (np.ascontiguousarray(f[index], dtype)[None] for f in (a, b))
                add(operations, first, second, total)
    return total


def run_on_threads(
    borrow: Callable[[int], AbstractContextManager[Operations]],
    work: Work,
    a: np.ndarray,
    b: np.ndarray,
    deliver: Deliver,
    workers: int,
    masks: np.ndarray | None = None,
) -> None:
    """One pair to a thread while there are enough; the last few share the threads.

    `borrow(threads)` lends operations that use that many threads on one pair.
    """
    dtype = frame_dtype(a.dtype, b.dtype)
    stopped = Event()

    def drain(pairs: SimpleQueue[int], threads: int) -> None:
        with borrow(threads) as operations:
            while not stopped.is_set():
                try:
                    index = pairs.get_nowait()
                except Empty:
                    return
                batch = slice(index, index + 1)
                with np.errstate(over="ignore"):  # beyond float32 is infinite, so flagged
                    frames = [np.ascontiguousarray(f[batch], dtype) for f in (a, b)]
                if masks is not None:
                    frames.append(np.ascontiguousarray(masks[batch], np.uint8))
                deliver(batch, work(operations, *frames))

    def process(indices: range) -> None:
        pairs: SimpleQueue[int] = SimpleQueue()
        for index in indices:
            pairs.put(index)
        lanes = min(workers, len(indices))
        if lanes == 1:
            drain(pairs, workers)
        elif lanes > 1:
            with ThreadPoolExecutor(lanes) as pool:
                try:
                    for task in [pool.submit(drain, pairs, workers // lanes) for _ in range(lanes)]:
                        task.result()
                finally:
                    stopped.set()  # on an error or Ctrl-C, do not finish the stack first
            stopped.clear()

    whole_rounds = len(a) - len(a) % workers
    process(range(whole_rounds))
    process(range(whole_rounds, len(a)))
