"""The stage that finds a recording's background."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from thermopiv.backends import best_host
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import one_by_one
from thermopiv.stacks import Pairs, UnreadableFrame
from thermopiv.stacks.chunked.stack import ChunkedStack
from thermopiv.velocimetry.background import Pile, median


def find(method: str, pairs: Pairs, batches: Sequence[Batch], run: Run) -> np.ndarray:
    """As (exposure, row, column)."""
    stack, stage = pairs.stack, partial(run.stage, "Background", summary=Pile)

    def by_pairs(batch: Batch) -> Task[Pile]:
        return partial(_pile, method, pairs.subset(batch.start, batch.stop))

    def by_tiles(batch: Batch) -> Task[Pile]:
        frames = range(batch.start, batch.stop)
        # Each frame's place, as often as it is a first exposure, and then a second.
        a, b = (one[np.isin(one, frames)] - batch.start for one in pairs.indices.T)
        return partial(_pile_of_tiles, method, stack.take(frames), a, b)

    if method == "median":
        images = median(pairs.one, len(pairs), pairs.pair_bytes)
    elif isinstance(stack, ChunkedStack) and (runs := stack.deep_runs()):
        images = stage("frames", [Batch(r.start, r.stop) for r in runs], by_tiles).background()
    else:
        images = stage("pairs", batches, by_pairs, joined=True).background()
    if images is None:
        raise UnreadableFrame("No pair can be read any more. Check that the files are still there.")
    return images


def _pile(method: str, pairs: Pairs, _threads: int) -> Pile:
    pile = Pile(method)
    for a, b in one_by_one(pairs):
        pile.add(a, b)
    return pile


def _pile_of_tiles(method: str, stack: Any, a: np.ndarray, b: np.ndarray, _threads: int) -> Pile:
    backend, pile = best_host(), Pile(method)
    try:
        for window, pixels in stack.tiles():
            pile.paste(Pile.of(method, pixels[a], pixels[b], backend), window, stack.shape)
    except UnreadableFrame:  # then so are all its frames, and the vectors' stage reports them
        return Pile(method)
    return pile
