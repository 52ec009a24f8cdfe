"""Frames from slabs. A slab is all the chunks that one frame touches, and so all their frames.

Chunks may be hundreds of frames deep. A slab of those is too large for memory, so it is decoded
piece by piece into a temporary file that has no name.
"""

import itertools
import math
import shutil
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from thermopiv.errors import ThermopivError
from thermopiv.stacks.axes import Axes
from thermopiv.stacks.chunked.cache import CACHE, scratch_folder
from thermopiv.stacks.reach import denial

Region = tuple[slice, ...]  # one slice for each stored axis

LARGEST_IN_MEMORY = 64 * 2**20  # bytes of a slab: two of a job's batches
PIECE_BYTES = 4 * 2**20  # hides the cost of a call, about 1 ms, behind that of decoding


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """An array, and where its chunks begin."""

    key: Hashable  # sources that share it share their slabs
    axes: Axes
    dtype: np.dtype  # of what `read` gives
    starts: tuple[Sequence[int], ...]  # along each stored axis

    decodes_in_parallel = False  # whether other threads may call `read`, and gain by it

    @abstractmethod
    def read(self, region: Region, spare: np.ndarray | None = None) -> np.ndarray:
        """Raises ThermopivError if all work must stop, and anything else for a damaged region.

        If `spare` is contiguous, and of the region's size and type, the pixels may lie in it.
        """

    @abstractmethod
    def identity(self) -> object:
        """What dask's token is made of."""

    def stamp(self, region: Region) -> Hashable:
        """Something that changes when the region is written, where that is cheap to learn."""
        return None

    def chunk_at(self, axis: int, index: int) -> slice:
        starts = self.starts[axis]
        after = bisect_right(starts, index)
        stop = starts[after] if after < len(starts) else self.axes.stored_shape[axis]
        return slice(starts[after - 1], stop)


def regular_starts(shape: Sequence[int], chunks: Sequence[int]) -> tuple[range, ...]:
    return tuple(range(0, size, step) for size, step in zip(shape, chunks, strict=True))


def frame_starts(axes: Axes) -> tuple[range, ...]:
    """For an array without chunks, of which any one frame is cheap to read."""
    shape = axes.stored_shape
    return regular_starts(shape, [n if axis in axes.image else 1 for axis, n in enumerate(shape)])


Stamps = dict[tuple[int, ...], Hashable]  # of the slabs at these corners


def read_frame(source: Source, page: int, out: np.ndarray, stamps: Stamps | None = None) -> None:
    """Given `stamps`, each slab's files are looked at once, and not for each frame."""
    axes, place = source.axes, source.axes.place(page)
    if axes.image[0] > axes.image[1]:
        out = out.T
    region = slab_around(source, place)
    within = [index - span.start for index, span in zip(place, region, strict=True)]
    if _size(region) == out.size:
        pixels = source.read(region, out)
        if not np.may_share_memory(pixels, out):
            out[...] = pixels[axes.frame_at(within)]
    else:
        _slab(source, region, {} if stamps is None else stamps).fill(within, out)


def needs_file(source: Source, region: Region) -> bool:
    return _size(region) * source.dtype.itemsize > LARGEST_IN_MEMORY


def frames_in(pixels: np.ndarray, axes: Axes) -> np.ndarray:
    """A part of the array as frames, with the image's two axes in their stored order."""
    frames = np.moveaxis(pixels, sorted(axes.image), (-2, -1))
    return frames.reshape(-1, *frames.shape[-2:])


def slab_around(source: Source, place: Sequence[int]) -> Region:
    return tuple(
        slice(0, size) if axis in source.axes.image else source.chunk_at(axis, place[axis])
        for axis, size in enumerate(source.axes.stored_shape)
    )


def _slab(source: Source, region: Region, stamps: Stamps, ahead: bool = False) -> "_Slab":
    corner = [span.start for span in region]
    if (at := tuple(corner)) not in stamps:
        stamps[at] = source.stamp(region)
    key = (source.key, *at, stamps[at])
    along = source.axes.frames[0]
    corner[along] = region[along].stop
    has_next = corner[along] < source.axes.stored_shape[along]
    if source.decodes_in_parallel and has_next and not ahead and CACHE.is_building(key):
        # Rather than wait for the thread that decodes this slab, decode the next.
        _slab(source, slab_around(source, corner), stamps, ahead=True)
    size = _size(region) * source.dtype.itemsize
    if not needs_file(source, region):
        return CACHE.get(key, lambda: _built(_MemorySlab, source, region), memory=size, ahead=ahead)
    return CACHE.get(key, lambda: _built(_FileSlab, source, region), disk=size, ahead=ahead)


def _built(kind: "type[_MemorySlab | _FileSlab]", source: Source, region: Region) -> "_Slab":
    try:
        return kind(source, region)
    except (ThermopivError, MemoryError):
        raise
    except Exception as error:  # decoders raise every kind of exception on damaged data
        if denial(error):  # it may be gone by the next try
            raise
        return _DamagedSlab(str(error) or type(error).__name__)


class _DamagedSlab:
    """Kept like any other, so that each of its frames does not try again."""

    def __init__(self, fault: str) -> None:
        self.fault = fault

    def fill(self, within: Sequence[int], out: np.ndarray) -> None:
        raise ValueError(self.fault)


class _MemorySlab:
    def __init__(self, source: Source, region: Region) -> None:
        self.axes, self.pixels = source.axes, source.read(region)

    def fill(self, within: Sequence[int], out: np.ndarray) -> None:
        out[...] = self.pixels[self.axes.frame_at(within)]


class _FileSlab:
    """The file holds one piece after another, and in each piece one frame after another."""

    def __init__(self, source: Source, region: Region) -> None:
        self.dtype, self.lock = source.dtype, threading.Lock()
        self.depths = [
            1 if axis in source.axes.image else span.stop - span.start
            for axis, span in enumerate(region)
        ]
        self.pieces: list[tuple[Region, int]] = []  # (rows, columns) as stored, and the offset
        size = _size(region) * self.dtype.itemsize
        with _scratch_space(size):
            if shutil.disk_usage(scratch_folder()).free < size:
                raise OSError(None, "there is not that much free")
            self.file = tempfile.TemporaryFile(buffering=0, dir=scratch_folder())  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        pieces = pieces_of(source, region)
        if not source.decodes_in_parallel:
            for piece in pieces:
                self._decode(source, piece, size)
            return
        futures = [CACHE.decoders.submit(self._decode, source, piece, size) for piece in pieces]
        try:
            for future in futures:
                future.result()
        finally:
            wait([future for future in futures if not future.cancel()])

    def _decode(self, source: Source, piece: Region, size: int) -> None:
        pixels = np.ascontiguousarray(frames_in(source.read(piece), source.axes), self.dtype)
        rest = pixels.reshape(-1).view(np.uint8).data
        with self.lock, _scratch_space(size):
            window = tuple(piece[axis] for axis in sorted(source.axes.image))
            self.pieces.append((window, self.file.tell()))
            while rest:
                rest = rest[self.file.write(rest) :]

    def fill(self, within: Sequence[int], out: np.ndarray) -> None:
        number = int(np.ravel_multi_index(tuple(within), self.depths))
        part = np.empty(0, self.dtype)
        with self.lock:
            for window, offset in self.pieces:
                target = out[window]
                if part.shape != target.shape:
                    part = np.empty(target.shape, self.dtype)
                self.file.seek(offset + number * part.nbytes)
                self.file.readinto(part.data)
                target[...] = part


_Slab = _DamagedSlab | _MemorySlab | _FileSlab


def pieces_of(source: Source, region: Region) -> list[Region]:
    """A slab in runs of whole chunks, as wide as they can be."""
    spans = [[span] for span in region]
    for axis in sorted(source.axes.image):
        largest = tuple(one[0] for one in spans)
        line = _size(largest) // region[axis].stop * source.dtype.itemsize
        spans[axis] = []
        for start in source.starts[axis]:
            chunk = source.chunk_at(axis, start)
            if spans[axis] and (chunk.stop - spans[axis][-1].start) * line <= PIECE_BYTES:
                chunk = slice(spans[axis].pop().start, chunk.stop)
            spans[axis].append(chunk)
    return list(itertools.product(*spans))


def _size(region: Region) -> int:
    return math.prod(span.stop - span.start for span in region)


@contextmanager
def _scratch_space(size: int) -> Iterator[None]:
    """A full disk is not a damaged frame."""
    try:
        yield
    except OSError as error:
        raise ThermopivError(
            f"The input's chunks are many frames deep, and decoding them needs {size / 1e6:,.0f} "
            f"MB in {scratch_folder()}: {error.strerror}. Set TMPDIR to a folder with room, or "
            "save the array with one frame in each chunk."
        ) from error
