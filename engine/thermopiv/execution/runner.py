"""The runner of every job: cut the work into batches, run them, merge their summaries in order.

A task reads its batch, computes, writes whole chunks and returns a small summary. It carries
paths and ranges, never pixels, and may run twice. Neither the batch boundaries nor the order of
merging depend on who runs the tasks, so the result is the same to the last bit.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, Self, TypeVar

# Enough work to hide the fixed cost of a task and its writes, and little enough for every core
# of a large machine to hold a batch.
BATCH_BYTES = 32 * 2**20
LONGEST_BATCH = 64
_MOST_JOINED = 4  # 32 megapixel pairs, over which the launches on a GPU cost little
_FEWEST_JOINED_TASKS = 8


@dataclass(frozen=True)
class Batch:
    """Items `start` to `stop` of a job: pairs, frames or whatever it counts."""

    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start


class Summary(Protocol):
    def merge(self, later: Self) -> Self:
        """The summary of this run of items followed by `later`. May reuse this one's memory."""


S = TypeVar("S", bound=Summary)

Task = Callable[[int], S]
"""The picklable work of one batch. Its argument is the number of threads it may use."""


class Executor(Protocol):
    """Where tasks run: threads of this process, or a cluster."""

    def execute(
        self,
        task_for: Callable[[Batch], Task[Any]],
        batches: Sequence[Batch],
        take: Callable[[Batch, Any], None],
    ) -> None:
        """Run each batch's task and hand its summary to `take`: in order, one at a time.

        Only a bounded number of summaries may wait for their turn. If a task or `take` raises,
        so does this, once no task is running any more.
        """


class OnDemand:
    """Starts an executor at the first task, so a finished job waits for no cluster."""

    def __init__(self, start: Callable[[], Executor]) -> None:
        self._executor = cache(start)

    def execute(
        self,
        task_for: Callable[[Batch], Task[Any]],
        batches: Sequence[Batch],
        take: Callable[[Batch, Any], None],
    ) -> None:
        self._executor().execute(task_for, batches, take)


class Observer:
    """Hears how a job is going. This one says nothing."""

    def note(self, text: str) -> None:
        """A choice that the job made."""

    def begin(self, stage: str, total: int, unit: str) -> None:
        """A stage of `total` items starts."""

    def advance(self, count: int) -> None:
        """`count` more items are done. May be called from any thread."""


def longest_batch(item_bytes: int) -> int:
    return min(max(BATCH_BYTES // item_bytes, 1), LONGEST_BATCH)


def split(count: int, item_bytes: int) -> list[Batch]:
    """Batches of one length, but for the last, so that each is a chunk of the result."""
    number = math.ceil(count / longest_batch(item_bytes))
    length = math.ceil(count / number)
    return [Batch(start, min(start + length, count)) for start in range(0, count, length)]


def joined(batches: Sequence[Batch]) -> list[Batch]:
    """A few in a row as one, for work that is too quick to hide the fixed cost of a task."""
    count = min(max(len(batches) // _FEWEST_JOINED_TASKS, 1), _MOST_JOINED)
    runs = (batches[first : first + count] for first in range(0, len(batches), count))
    return [Batch(own[0].start, own[-1].stop) for own in runs]


def run(
    task_for: Callable[[Batch], Task[S]],
    batches: Sequence[Batch],
    executor: Executor,
    merged: Callable[[Batch, S], None] | None = None,
    total: S | None = None,
    stopped: Callable[[Batch, S], None] | None = None,
) -> S:
    """The merged summary of all batches.

    `merged(batch, total)` is called once everything up to the end of `batch` is written and
    merged. Given such a `total` and the remaining batches, a later call gives the same bits as
    an unbroken one. If the run fails or is interrupted, `stopped` is given the last of these.
    """
    reached: Batch | None = None
    merging = threading.Lock()  # a second Ctrl-C does not wait for the tasks

    def take(batch: Batch, summary: S) -> None:
        nonlocal total, reached
        with merging:
            reached = None  # half a merge is of no use
            total = summary if total is None else total.merge(summary)
            reached = batch
            if merged:
                merged(batch, total)

    try:
        if batches:
            executor.execute(task_for, batches, take)
    except BaseException:
        with merging:
            if stopped and reached is not None and total is not None:
                stopped(reached, total)
        raise
    if total is None:
        raise ValueError("there are no batches to run")
    return total
