"""The default executor: dask's threaded scheduler, in this process."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask.threaded
import zarr

from thermopiv.execution.runner import Batch, Task

_AHEAD = 3  # batches for each worker that may start before the oldest one is merged


class Threads:
    """Keeps `workers` cores busy: one batch on each, or several on a batch when few are left."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def execute(
        self,
        task_for: Callable[[Batch], Task[Any]],
        batches: Sequence[Batch],
        take: Callable[[Batch, Any], None],
    ) -> None:
        def work(index: int, *_gate: None) -> Any:
            return task_for(batches[index])(self._threads(index, len(batches)))

        def merge(index: int, summary: Any, *_previous: None) -> None:
            take(batches[index], summary)

        # The chain of merges fixes their order. Each batch waits for an earlier merge, so one
        # slow batch cannot make the summaries behind it pile up.
        window = _AHEAD * self.workers
        graph: dict[Any, Any] = {}
        for i in range(len(batches)):
            gate = [("merge", i - window)] if i >= window else []
            previous = [("merge", i - 1)] if i else []
            graph["batch", i] = (partial(work, i), *gate)
            graph["merge", i] = (partial(merge, i), ("batch", i), *previous)

        # Leaving the pool waits for running tasks, so nothing writes after an error or Ctrl-C.
        with (
            zarr.config.set({"threading.max_workers": self.workers}),
            ThreadPoolExecutor(self.workers, "thermopiv") as pool,
        ):
            callbacks = [(None, _oldest_first, None, _after_task, None)]
            dask.threaded.get(graph, [("merge", len(batches) - 1)], pool=pool, callbacks=callbacks)

    def _threads(self, index: int, count: int) -> int:
        """The batches of an incomplete last round share the cores that would otherwise idle."""
        last_round = count % self.workers
        return math.ceil(self.workers / last_round) if index >= count - last_round else 1


def _oldest_first(_graph: Any, state: dict[str, Any]) -> None:
    # dask starts the task that became ready last. The oldest batch would then run last, alone,
    # with every other worker waiting at its gate.
    state["ready"].sort(key=lambda key: -key[1])


def _after_task(_key: Any, _result: Any, graph: Any, state: dict[str, Any], _worker: Any) -> None:
    _oldest_first(graph, state)
