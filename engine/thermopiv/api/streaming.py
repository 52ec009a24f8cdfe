"""PIV in this process: arrays in memory at once, and stacks a batch at a time."""

from typing import Any

import numpy as np

from thermopiv.api import arrays
from thermopiv.backends.interface import Backend
from thermopiv.stacks import Stack, last_pass
from thermopiv.velocimetry.correlator import Correlator, Vectors
from thermopiv.velocimetry.multipass import Field
from thermopiv.velocimetry.settings import PivSettings


def measure(
    settings: PivSettings,
    engine: Backend,
    a: Any,
    b: Any,
    mask: Any,
    masks: Any,
    background: Any,
    workers: int,
) -> tuple[Correlator, Vectors]:
    """`mask` holds for all pairs, and `masks` has one for each."""
    if isinstance(background, str):
        background = [_minimum(frames, engine, workers) for frames in (a, b)]
    correlator = Correlator(settings, arrays.shape_of(a)[1:], engine, mask, background)
    return correlator, correlate(correlator, a, b, masks, workers)


def correlate(correlator: Correlator, a: Any, b: Any, masks: Any, workers: int) -> Vectors:
    if not (isinstance(a, Stack) or isinstance(b, Stack)):
        if masks is None:
            return correlator(a, b, workers)
        return correlator.with_masks(a, b, masks, workers)
    if correlator.settings.ensemble:
        return _ensemble(correlator, a, b, workers)

    def work(part: slice, threads: int) -> Vectors:
        own = None if masks is None else np.asarray(masks[part])
        with last_pass():
            return correlate(correlator, a[part], b[part], own, threads)

    vectors = correlator.empty(len(a))
    arrays.each_batch(work, vectors.put, arrays.batches_of(a, b), workers)
    return vectors


def _minimum(frames: Any, engine: Backend, workers: int) -> Any:
    if not isinstance(frames, Stack):
        return engine.minimum(frames)
    frames = arrays.for_minimum(frames)
    lowest = frames[0]
    arrays.each_batch(
        lambda part, _: engine.minimum(frames[part]),
        lambda _, image: np.copyto(lowest, np.fmin(lowest, image), casting="unsafe"),
        arrays.batches_of(frames),
        workers,
    )
    return lowest


def _ensemble(correlator: Correlator, a: Any, b: Any, workers: int) -> Vectors:
    def one_pass(number: int, shifts: np.ndarray | None) -> Field:
        total: Any = 0

        def add(_: slice, planes: np.ndarray) -> None:
            nonlocal total
            total = total + planes

        def work(part: slice, threads: int) -> np.ndarray:
            return correlator.sum_planes(a[part], b[part], number, shifts, threads)

        arrays.each_batch(work, add, arrays.batches_of(a, b), workers)
        return correlator.search_planes(total, number, shifts)

    fields: list[Field] = []
    for number in range(len(correlator.settings.windows)):
        fields.append(one_pass(number, fields[-1].shifts if fields else None))
    return correlator.from_passes(fields)
