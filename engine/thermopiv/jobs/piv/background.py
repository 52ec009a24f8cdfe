"""The stage that finds a recording's background."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from thermopiv import backends
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import read_pairs
from thermopiv.stacks import Pairs, UnreadableFrame
from thermopiv.velocimetry.background import Pile, median

_CHECKPOINT_SECONDS = 2.0  # saving two images after every batch would slow this pass


def find(method: str, pairs: Pairs, batches: Sequence[Batch], run: Run) -> np.ndarray:
    """As (exposure, row, column)."""

    def task_for(batch: Batch) -> Task[Pile]:
        return partial(_pile, method, pairs.subset(batch.start, batch.stop), run.ticket.backend)

    if method == "median":
        images = median(pairs.one, len(pairs), pairs.pair_bytes)
    else:
        images = run.stage(
            "Background", "pairs", batches, task_for, Pile, checkpoint_seconds=_CHECKPOINT_SECONDS
        ).background()
    if images is None:
        raise UnreadableFrame("No pair can be read any more. Check that the files are still there.")
    return images


def _pile(method: str, pairs: Pairs, backend_name: str, _threads: int) -> Pile:
    a, b, _ = read_pairs(pairs)
    return Pile.of(method, a, b, backends.select(backend_name))
