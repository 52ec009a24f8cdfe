"""Where a job's tasks run."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from thermopiv import backends
from thermopiv.execution.clusters.connecting import connect
from thermopiv.execution.clusters.queues import Queue
from thermopiv.execution.clusters.settings import ClusterSettings
from thermopiv.execution.runner import Executor, Observer, OnDemand
from thermopiv.execution.threads import Threads


@contextmanager
def executor_for(where: Any, workers: int | None, observer: Observer) -> Iterator[Executor]:
    """`where` is None for threads, a [cluster] table, or what `connect` takes."""
    with ExitStack() as stack:

        def start() -> Executor:
            if not isinstance(where, ClusterSettings):
                return stack.enter_context(connect(where, workers))
            if not where.system:
                return stack.enter_context(connect(where.address, workers, where.patience))
            observer.note(f"Waiting for a worker from {where.system}")
            return stack.enter_context(Queue(where).connect(workers))

        yield Threads(backends.threads(workers)) if where is None else OnDemand(start)


def preview(where: Any) -> list[str]:
    """What a dry run shows of it."""
    if isinstance(where, ClusterSettings) and where.system:
        return [f"\nThe script of each job, of {where.jobs}:\n{Queue(where).script()}"]
    return []
