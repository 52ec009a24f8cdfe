"""Reading a batch of pairs so that a damaged or repeated frame costs one pair, not the run."""

import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from thermopiv.backends.interface import Backend
from thermopiv.execution.runner import Batch
from thermopiv.stacks import Pairs, UnreadableFrame
from thermopiv.velocimetry.correlator import Correlator

_thread = threading.local()


def with_lead(pairs: Pairs, batch: Batch, gap: int) -> tuple[Pairs, int]:
    """A batch's pairs after the one before them, to which the first may be equal, and 1 or 0.

    A chain has no need of it, and in a store of deep chunks it would be decoded with many more.
    """
    lead = int(batch.start > 0 and not gap and pairs.stack.depth == 1)
    return pairs.subset(batch.start - lead, batch.stop), lead


def read_batch(
    pairs: Pairs, lead: int, correlator: Correlator, gap: int
) -> tuple[np.ndarray, np.ndarray, dict[int, str], np.ndarray]:
    """As `read_pairs`, for what `with_lead` gave. Then which of those pairs repeat a frame."""
    before = None
    if lead and correlator.traits.varies:
        with suppress(UnreadableFrame):
            before = pairs.stack[int(pairs.indices[0, 1])]
    pairs = pairs.subset(lead, len(pairs))
    a, b, faults = read_pairs(pairs, correlator.backend)
    repeated = correlator.repeated(a, b)
    if gap > 1:  # a pair that spans a repeat spans less time
        first, second = np.delete(pairs.indices, list(faults), axis=0).T
        frames = dict(zip([*first, *second], [*a, *b], strict=True))
        for n, frame in frames.items():
            if n - 1 in frames and correlator.copies(frames[n - 1], frame):
                repeated |= (first < n) & (n <= second)
    elif not gap and correlator.traits.varies and len(a):
        repeated[1:] |= correlator.copies(b[:-1], b[1:])
        if before is not None:
            repeated[0] |= correlator.copies(before, b[0])
    return a, b, faults, repeated


def read_pairs(pairs: Pairs, backend: Backend) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Both exposures of the pairs that can be read, and why each of the others cannot.

    The arrays hold good until this thread's next call.
    """
    firsts, seconds = pairs.indices.T
    if (firsts[1:] == seconds[:-1]).all():  # in a chain, each frame is held once
        frames = _buffer((len(pairs) + 1, *pairs.shape), pairs.dtype, backend)
        with suppress(UnreadableFrame):
            for frame, out in zip([int(firsts[0]), *seconds.tolist()], frames, strict=True):
                pairs.stack.read_into(frame, out)
            return frames[:-1], frames[1:], {}
    a, b = _buffer((2, len(pairs), *pairs.shape), pairs.dtype, backend)
    faults: dict[int, str] = {}
    row, last_read = 0, None
    for index, (first, second) in enumerate(pairs.indices.tolist()):
        try:
            if first == last_read:  # consecutive pairs share a frame
                a[row] = b[row - 1]
            else:
                pairs.stack.read_into(first, a[row])
            pairs.stack.read_into(second, b[row])
            row, last_read = row + 1, second
        except UnreadableFrame as error:
            faults[index] = str(error)
    return a[:row], b[:row], faults


def one_by_one(pairs: Pairs) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs that can be read, each in the memory of the last, which stays in the cache."""
    a, b = np.empty((2, *pairs.shape), pairs.dtype)
    in_b = None
    for first, second in pairs.indices.tolist():
        shared, in_b = first == in_b, None
        try:
            if shared:
                a, b = b, a
            else:
                pairs.stack.read_into(first, a)
            pairs.stack.read_into(second, b)
        except UnreadableFrame:
            continue
        in_b = second
        yield a, b


def _buffer(shape: tuple[int, ...], dtype: np.dtype, backend: Backend) -> np.ndarray:
    """The back end's, or this thread's: faulting in fresh pages costs as much as the reading."""
    if (staging := backend.staging(shape, dtype)) is not None:
        return staging
    size = int(np.prod(shape)) * dtype.itemsize
    if len(getattr(_thread, "memory", ())) < size:
        _thread.memory = np.empty(size, np.uint8)
    return _thread.memory[:size].view(dtype).reshape(shape)
