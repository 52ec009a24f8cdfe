"""The frames of one array as a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from thermopiv.errors import ThermopivError
from thermopiv.stacks.chunked.slabs import Source, read_frame
from thermopiv.stacks.formats import cause
from thermopiv.stacks.stack import Stack, UnreadableFrame


@dataclass(frozen=True, repr=False, eq=False)
class ChunkedStack(Stack):
    source: Source
    pages: Sequence[int]  # the place of each frame in the array

    @property
    def files(self) -> tuple[str, ...]:
        return ()

    @property
    def depth(self) -> int:
        source, axes = self.source, self.source.axes
        if not axes.frames:
            return 1
        along = axes.frames[0]
        slabs = (source.chunk_at(along, axes.place(page)[along]) for page in self.pages)
        return max(len(list(run)) for _, run in groupby(slabs))

    def take(self, indices: Sequence[int]) -> Stack:
        names = tuple(self.names[index] for index in indices)
        pages = tuple(self.pages[index] for index in indices)
        return replace(self, names=names, pages=pages, ignored=())

    def _fill(self, index: int, out: np.ndarray) -> None:
        try:
            read_frame(self.source, self.pages[index], out)
        except (ThermopivError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of exception on damaged data
            raise UnreadableFrame(self._fault(index, cause(error))) from error

    def _identity(self) -> object:
        return self.source.identity(), self.source.axes

    def _fault(self, index: int, why: str) -> str:
        return f"Cannot read {self.names[index]}: {why}."
