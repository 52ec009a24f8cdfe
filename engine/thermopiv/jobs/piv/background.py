"""The stage that finds a recording's background."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import read_pairs
from thermopiv.stacks import Pairs, UnreadableFrame
from thermopiv.stacks.chunked.stack import ChunkedStack
from thermopiv.velocimetry.background import Pile, median

_CHECKPOINT_SECONDS = 2.0  # saving two images after every batch would slow this pass


def find(method: str, pairs: Pairs, batches: Sequence[Batch], run: Run) -> np.ndarray:
    """As (exposure, row, column)."""

    stack, backend = pairs.stack, run.ticket.backend
    stage = partial(run.stage, "Background", summary=Pile, checkpoint_seconds=_CHECKPOINT_SECONDS)

    def by_pairs(batch: Batch) -> Task[Pile]:
        return partial(_pile, method, pairs.subset(batch.start, batch.stop), backend)

    def by_tiles(batch: Batch) -> Task[Pile]:
        frames = range(batch.start, batch.stop)
        # Each frame's place, as often as it is a first exposure, and then a second.
        a, b = (one[np.isin(one, frames)] - batch.start for one in pairs.indices.T)
        return partial(_pile_of_tiles, method, stack.take(frames), a, b, backend)

    if method == "median":
        images = median(pairs.one, len(pairs), pairs.pair_bytes)
    elif isinstance(stack, ChunkedStack) and (runs := stack.deep_runs()):
        images = stage("frames", [Batch(r.start, r.stop) for r in runs], by_tiles).background()
    else:
        images = stage("pairs", batches, by_pairs).background()
    if images is None:
        raise UnreadableFrame("No pair can be read any more. Check that the files are still there.")
    return images


def _pile(method: str, pairs: Pairs, backend_name: str, _threads: int) -> Pile:
    a, b, _ = read_pairs(pairs)
    return Pile.of(method, a, b, backends.best_host())


def _pile_of_tiles(
    method: str, stack: Any, a: np.ndarray, b: np.ndarray, backend_name: str, _threads: int
) -> Pile:
    backend, pile = backends.select(backend_name), Pile(method)
    try:
        for window, pixels in stack.tiles():
            pile.paste(Pile.of(method, pixels[a], pixels[b], backend), window, stack.shape)
    except UnreadableFrame:  # then so are all its frames, and the vectors' stage reports them
        return Pile(method)
    return pile
