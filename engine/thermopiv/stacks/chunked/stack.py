"""The frames of one array as a stack."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate, groupby, pairwise

import numpy as np

from thermopiv.errors import ThermopivError
from thermopiv.stacks.chunked.slabs import (
    Region,
    Source,
    Stamps,
    frames_in,
    needs_file,
    pieces_of,
    read_frame,
    slab_around,
)
from thermopiv.stacks.formats import cause
from thermopiv.stacks.reach import patiently
from thermopiv.stacks.stack import Stack, UnreadableFrame


@dataclass(frozen=True, repr=False, eq=False)
class ChunkedStack(Stack):
    source: Source
    pages: Sequence[int]  # the place of each frame in the array
    # A part is taken for one batch, so it need not look at a hundred files for each of its frames.
    stamps: Stamps | None = field(default=None, kw_only=True)

    @property
    def files(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def depth(self) -> int:
        return max(map(len, self._runs())) if self.source.axes.frames else 1

    def deep_runs(self) -> list[range]:
        """The frames of each slab, if a slab is too large for memory. Else there are none."""
        first = slab_around(self.source, self.source.axes.place(self.pages[0]))
        is_deep = len(self.source.axes.frames) == 1 and needs_file(self.source, first)
        return self._runs() if is_deep else []

    def tiles(self) -> Iterator[tuple[Region, np.ndarray]]:
        """Of a stack within one slab: rows and columns, and those of all its frames.

        Work that treats each pixel alone is spared the temporary file.
        """
        source, axes = self.source, self.source.axes
        region = slab_around(source, axes.place(self.pages[0]))
        numbers = np.subtract(self.pages, region[axes.frames[0]].start)

        def read(piece: Region) -> np.ndarray:
            with self._reading(0):
                return frames_in(source.read(piece), axes)

        for piece in pieces_of(source, region):
            pixels = patiently(partial(read, piece), self._file_of(0))
            if not np.array_equal(numbers, range(len(pixels))):
                pixels = pixels[numbers]
            pixels = pixels.swapaxes(1, 2) if axes.image[0] > axes.image[1] else pixels
            yield tuple(piece[axis] for axis in axes.image), self._decoded(pixels)

    def take(self, indices: Sequence[int]) -> Stack:
        names = tuple(self.names[index] for index in indices)
        pages = tuple(self.pages[index] for index in indices)
        stamps = {} if len(pages) < len(self) else self.stamps
        return replace(self, names=names, pages=pages, ignored=(), stamps=stamps)

    def _runs(self) -> list[range]:
        axes = self.source.axes
        along = axes.frames[0]
        slabs = (self.source.chunk_at(along, axes.place(page)[along]) for page in self.pages)
        stops = accumulate((len(list(run)) for _, run in groupby(slabs)), initial=0)
        return [range(start, stop) for start, stop in pairwise(stops)]

    def _decoded(self, pixels: np.ndarray) -> np.ndarray:
        return pixels.astype(self.dtype, copy=False)

    def _fill(self, index: int, out: np.ndarray) -> None:
        with self._reading(index):
            read_frame(self.source, self.pages[index], out, self.stamps)

    @contextmanager
    def _reading(self, index: int) -> Iterator[None]:
        try:
            yield
        except (ThermopivError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of exception on damaged data
            raise UnreadableFrame(self._fault(index, cause(error))) from error

    def _identity(self) -> object:
        return self.source.identity(), self.source.axes

    def _fault(self, index: int, why: str) -> str:
        return f"Cannot read {self.names[index]}: {why}."
