"""PIV in this process: arrays in memory at once, and stacks a batch at a time."""

from functools import partial
from typing import Any

import numpy as np

from thermopiv.api import arrays
from thermopiv.backends.interface import Backend, on_host
from thermopiv.execution.runner import Batch
from thermopiv.stacks import Stack, last_pass
from thermopiv.velocimetry import ensemble, schedule
from thermopiv.velocimetry.background import EXTREMES, Pile, median, printing, suited
from thermopiv.velocimetry.correlator import Correlator, Vectors
from thermopiv.velocimetry.repeats import flag_repeats
from thermopiv.velocimetry.settings import Chosen, PivSettings
from thermopiv.velocimetry.survey import Survey, survey
from thermopiv.velocimetry.verdict import Tally, doubts

SURVEYED = 4  # pairs


def prepare(
    settings: PivSettings, engine: Backend, a: Any, b: Any, mask: Any, background: Any, workers: int
) -> Correlator:
    """With what the frames show. `mask` holds for all pairs."""
    correlator = Correlator(settings, arrays.shape_of(a)[1:], engine, mask)
    found = look(settings, a, b, mask, background)
    if isinstance(background, str):
        method = suited(background, found.traits.dark)[0]
        background = checked(found, method, ground(method, a, b, engine, workers))
    return correlator.with_findings(background, found.traits)


def choose_windows(
    settings: PivSettings, a: Any, b: Any, mask: Any, masks: Any, background: Any, workers: int
) -> Chosen:
    """Reads a few pairs at once, even of a lazy stack, since the grid depends on them."""

    def read(index: int) -> tuple[np.ndarray, np.ndarray] | None:
        pair = arrays.one_pair(a, b, index)
        return pair and (on_host(pair[0]), on_host(pair[1]))

    count, shape = len(a), arrays.shape_of(a)[1:]
    mask = None if mask is None else on_host(mask)
    schedule.check(settings, shape, mask)
    traits = survey(map(read, range(count)[:SURVEYED]), settings, shape, mask, background).traits
    if isinstance(background, str):
        background = schedule.sampled_background(suited(background, traits.dark)[0], read, count)
    mask_of = None if masks is None else masks.__getitem__
    found = schedule.examine(
        settings, shape, read, count, traits, background, mask, mask_of, workers
    )
    return found.windows(settings)


def look(settings: PivSettings, a: Any, b: Any, mask: Any, background: Any) -> Survey:
    """At the first pairs, which a stream reads anyway."""
    count, *shape = arrays.shape_of(a)
    pairs = (arrays.one_pair(a, b, index) for index in range(min(count, SURVEYED)))
    found = survey(
        pairs, settings, tuple(shape), None if mask is None else on_host(mask), background
    )
    swapped = suited(background, found.traits.dark)[1] if isinstance(background, str) else []
    glare = found.glare() if background is None and not settings.direction else None
    for doubt in filter(None, (*found.doubts, *swapped, glare)):
        arrays.warn(doubt)
    return found


def ground(method: str, a: Any, b: Any, engine: Backend, workers: int) -> Pile:
    if method == "median":
        count, height, width = arrays.shape_of(a)
        size = height * width * (a.dtype.itemsize + b.dtype.itemsize)
        return Pile(method, median(partial(arrays.one_pair, a, b), count, size))
    total = Pile(method)

    def add(_: slice, pile: Pile) -> None:
        nonlocal total
        total = total.merge(pile)

    def work(part: slice, _threads: int) -> Pile:
        return Pile.of(method, *arrays.readable(a, b, part), engine)

    arrays.each_batch(work, add, arrays.batches_of(a, b), workers)
    return total


def checked(found: Survey, method: str, pile: Pile) -> np.ndarray | None:
    images = pile.background()
    if images is not None and method in EXTREMES and found.prints(images):
        arrays.warn(printing(method))
    return images


def judge(settings: PivSettings, vectors: Vectors, start: int = 0) -> None:
    flag = vectors.arrays["flag"]
    tally = Tally.of(vectors, start + np.arange(len(flag)))
    attrs = tally.attrs(len(flag) - len(tally.repeated), flag[0].size, int(np.sum(flag == 0)))
    for doubt in doubts(attrs, settings):
        arrays.warn(doubt)


def correlate(correlator: Correlator, a: Any, b: Any, masks: Any, workers: int) -> Vectors:
    streamed = isinstance(a, Stack) or isinstance(b, Stack)
    if correlator.settings.ensemble and streamed:
        return _ensemble(correlator, a, b, workers)
    if correlator.settings.ensemble:
        return correlator(*_distinct(correlator, a, b), workers)
    if not streamed:
        vectors = correlator(a, b, workers, masks)
        flag_repeats(vectors.arrays, correlator.repeated(a, b))
        return vectors

    def work(part: slice, threads: int) -> Vectors:
        own = None if masks is None else np.asarray(masks[part])
        with last_pass():
            return correlate(correlator, a[part], b[part], own, threads)

    vectors = correlator.empty(len(a))
    arrays.each_batch(work, vectors.put, arrays.batches_of(a, b), workers)
    return vectors


def _distinct(correlator: Correlator, a: Any, b: Any) -> tuple[Any, Any]:
    """An ensemble has no flag for a pair, so it goes without those that repeat a frame."""
    repeated = correlator.repeated(a, b)
    return (a[~repeated], b[~repeated]) if repeated.any() else (a, b)


def _ensemble(correlator: Correlator, a: Any, b: Any, workers: int) -> Vectors:
    runs = ensemble.runs(arrays.batches_of(a, b), len(a))
    inside, dtype = {run[0].start: run for run in runs}, np.result_type(a.dtype, b.dtype)

    def one_pass(number: int, shifts: np.ndarray | None) -> np.ndarray:
        total = None

        def add(_: slice, planes: np.ndarray) -> None:
            nonlocal total
            total = ensemble.added(total, planes)

        def work(run: slice, threads: int) -> np.ndarray:
            parts = (slice(one.start, one.stop) for one in inside[run.start])
            pairs = (_distinct(correlator, a[part], b[part]) for part in parts)
            return correlator.sum_planes(pairs, dtype, number, shifts, threads)

        arrays.each_batch(work, add, [Batch(run[0].start, run[-1].stop) for run in runs], workers)
        return np.asarray(total)

    return correlator.from_planes(one_pass)
