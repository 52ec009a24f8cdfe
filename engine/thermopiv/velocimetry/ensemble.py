"""Correlation planes summed over many pairs: the mean flow of seeding too sparse for one pair."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import count
from typing import TypeVar

import numpy as np

from thermopiv.backends.interface import Array, Backend, Operations, on_device, plane_length
from thermopiv.velocimetry.multipass import Field, Multipass
from thermopiv.velocimetry.plan import Pass

T = TypeVar("T")

# Clearing and merging a run's total costs about as much as a pair does. Float32 holds the sum of
# the longest run to a few parts in ten million.
_SHORTEST_RUN, _LONGEST_RUN = 16, 64  # pairs
_RUNS = 8  # between those lengths

# The planes of all the pairs, added up, from a pass's number and the shifts that deform its images.
Planes = Callable[[int, np.ndarray | None], np.ndarray]


def runs(batches: Sequence[T], pairs: int) -> list[Sequence[T]]:
    """The batches that share a total. No run depends on the workers, so neither does the sum."""
    length = min(max(pairs / _RUNS, _SHORTEST_RUN), _LONGEST_RUN)
    number = min(max(round(pairs / length), 1), len(batches))
    edges = [k * len(batches) // number for k in range(number + 1)]
    return [batches[edges[k] : edges[k + 1]] for k in range(number)]


def added(total: np.ndarray | None, later: np.ndarray) -> np.ndarray:
    """Runs are added up in float64. May reuse the memory of either."""
    if total is None:
        return later
    total = total.astype(float, copy=False)
    total += later
    return total


def sum_run(
    work: Multipass,
    backend: Backend,
    parts: Iterable[tuple[Array, Array]],
    number: int,
    shifts: np.ndarray | None,
    workers: int,
) -> np.ndarray:
    """The planes of one pass, deformed by the previous one's `shifts` and added up in order."""
    step = work.step(number)
    rows, columns = step.rows.windows, step.columns.windows
    repeated: dict[int, np.ndarray] = {}  # by a batch's length, so that each is uploaded once

    def add(operations: Operations, a: Array, b: Array, total: Array) -> None:
        predictor = None
        if shifts is not None:
            if len(a) not in repeated:
                repeated[len(a)] = np.repeat(shifts, len(a), 0)
            predictor = operations.from_host(repeated[len(a)])
        levels = work.prepare(operations, a, b, only=step)
        warped = work.deform(operations, levels, number, predictor)
        operations.add_planes(warped, rows, columns, total)

    shape = (len(rows.starts), len(columns.starts), plane_length(rows, columns))
    return backend.add_up(add, parts, shape, workers)


def sum_pairs(
    work: Multipass,
    backend: Backend,
    a: Array,
    b: Array,
    number: int,
    shifts: np.ndarray | None,
    workers: int,
) -> np.ndarray:
    """As `sum_run`, for any number of pairs in memory: one run to a thread."""

    def one(run: Sequence[int], threads: int) -> np.ndarray:
        own = slice(run[0], run[-1] + 1)
        return sum_run(work, backend, [(a[own], b[own])], number, shifts, threads)

    if not len(a):
        return sum_run(work, backend, [], number, shifts, workers)
    every, total = runs(range(len(a)), len(a)), None
    if on_device(a) or on_device(b):  # only the caller's thread knows the stream that writes them
        workers = 1
    with ThreadPoolExecutor(workers) as pool:
        for start in range(0, len(every), workers):  # in rounds, so that few totals wait
            now = every[start : start + workers]
            each = pool.map if len(now) > 1 else map
            total = reduce(added, each(partial(one, threads=workers // len(now)), now), total)
    return np.asarray(total)


def measure(work: Multipass, operations: Operations, planes: Planes) -> list[Field]:
    """Every pass's field on the host, as a batch of one."""
    retries = count(len(work.passes))

    def search(number: int, shifts: np.ndarray | None) -> tuple[Array, Array | None]:
        """The peaks of one pass, and the predictor that they correct."""
        step, total = work.step(number), np.asarray(planes(number, shifts), np.float32)
        before = None if shifts is None else operations.from_host(shifts)
        predicted = work.predict(operations, number, before)
        windows = step.rows.windows, step.columns.windows
        summed = operations.from_host(total)
        return operations.search_sums(summed, *windows, work.self_peak(predicted)), predicted

    def retry(
        _pairs: slice, _step: Pass, shifts: Array | None, down: np.ndarray, across: np.ndarray
    ) -> Array:
        # A search takes its passes in the order of `Multipass.step`.
        peaks, _ = search(next(retries), None if shifts is None else operations.to_host(shifts))
        return operations.from_host(operations.to_host(peaks).compress(down, 2).compress(across, 3))

    fields: list[Field] = []
    for number in range(len(work.settings.windows)):
        shifts = None
        if fields:
            found = work.recovered(operations, number - 1, fields[-1], fields[0], retry)
            shifts = operations.to_host(found.shifts)
        fields.append(work.accept(operations, *search(number, shifts), number))
    return [Field._make(map(operations.to_host, field)) for field in fields]
