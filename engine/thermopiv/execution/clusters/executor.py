"""The runner's executor on a dask.distributed client."""

import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client, Future, KilledWorker

from thermopiv.errors import ThermopivError
from thermopiv.execution.clusters.worker import Refusal, parcel
from thermopiv.execution.runner import Batch, Task

_AHEAD = 3  # batches for each thread that may be sent before the oldest one is merged
_POLL_SECONDS = 0.5
_DRAIN_SECONDS = 20.0  # within the 30 s that SLURM leaves between SIGTERM and SIGKILL
_RESUME = "Run the same command again to continue."


class Cluster:
    """Sends batches to whichever workers there are, and bears `wait` seconds without any.

    `cure` says what to do about absent workers, and `expected` whether any can still come.
    """

    def __init__(
        self,
        client: Client,
        most: int | None,
        wait: float,
        cure: str,
        expected: Callable[[], bool] = lambda: True,
    ) -> None:
        self._client, self._most, self._wait = client, most, wait
        self._cure, self._expected = cure, expected
        self._threads, self._counted, self._had_workers = 0, 0.0, False

    def await_workers(self) -> int:
        """The number of threads that take tasks, as soon as there is one."""
        started = time.monotonic()
        while not self._count():
            if not self._expected():
                raise self._no_workers("none is left in the queue")
            if time.monotonic() - started >= self._wait:
                raise self._no_workers(f"none came within {self._wait:g} s")
            time.sleep(_POLL_SECONDS)
        self._had_workers = True
        return self._threads

    def execute(
        self,
        task_for: Callable[[Batch], Task[Any]],
        batches: Sequence[Batch],
        take: Callable[[Batch, Any], None],
    ) -> None:
        sent: deque[Future] = deque()
        name, arrived = uuid.uuid4().hex, threading.Event()
        try:
            for index, batch in enumerate(batches):
                while True:
                    arrived.clear()
                    threads = self.await_workers()
                    window = min(_AHEAD * threads, self._most or _AHEAD * threads)
                    for later in range(index + len(sent), min(index + window, len(batches))):
                        future = self._client.submit(
                            pickle.loads,
                            parcel(task_for(batches[later])),
                            key=f"thermopiv-{name}-{later}",
                            priority=-later,
                        )
                        future.add_done_callback(lambda _: arrived.set())
                        sent.append(future)
                    if sent[0].done() and (summary := self._fetch(sent[0])):
                        break
                    arrived.wait(_POLL_SECONDS)
                sent.popleft()
                take(batch, summary[0])
        finally:
            self._drain(sent)

    def _fetch(self, future: Future) -> tuple[Any] | None:
        """None if the summary was lost with its worker, and is being made again."""
        try:
            summary = future.result(timeout=10 * _POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            return None
        except KilledWorker as error:
            raise ThermopivError(
                "One batch was on several workers as they died, perhaps for lack of memory. "
                f"Look at their logs. {_RESUME}"
            ) from error
        except CancelledError as error:
            raise self._lost() from error
        except ImportError as error:
            raise ThermopivError(
                f"A worker lacks thermopiv, this version of it, or a library ({error}). "
                "Start the workers from the same environment."
            ) from error
        if isinstance(summary, Refusal):
            raise summary.error
        return (summary,)

    def _count(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if not self._threads or time.monotonic() - self._counted >= _POLL_SECONDS:
            workers = self._client.scheduler_info(n_workers=-1).get("workers", {}).values()
            # A worker that is short of memory pauses, and may never go on.
            self._threads = sum(w["nthreads"] for w in workers if w["status"] == "running")
            self._counted = time.monotonic()
        return self._threads

    def _drain(self, sent: deque[Future]) -> None:
        """dask cannot stop a running task, and nothing may write once the run has let go."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        with suppress(ThermopivError, OSError):
            while not all(f.done() for f in sent) and self._count() and time.monotonic() < deadline:
                time.sleep(0.05)
        for future in sent:
            future.release()

    def _no_workers(self, why: str) -> ThermopivError:
        if self._had_workers:
            return ThermopivError(f"Every worker has stopped, and {why}. {self._cure} {_RESUME}")
        return ThermopivError(f"The cluster has no workers: {why}. {self._cure}")

    def _lost(self) -> ThermopivError:
        return ThermopivError(f"The connection to the dask scheduler was lost. {_RESUME}")
