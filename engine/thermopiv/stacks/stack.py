"""The interface that every source of frames offers."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from thermopiv.errors import InputError


class UnreadableFrame(InputError):
    """One frame cannot be decoded. The others may still be good."""


@dataclass(frozen=True, repr=False, eq=False)
class Stack(ABC):
    """Frames of one size and type, read on demand.

    A stack holds neither pixels nor open files, so it can be pickled and shared by threads.
    """

    shape: tuple[int, int]  # of one frame: (y, x)
    dtype: np.dtype
    names: tuple[str, ...]  # one for each frame
    ignored: tuple[str, ...]  # files that lay among the inputs and are not images
    # In seconds, or None if the files do not say. `take` keeps them as they are.
    frame_interval: float | None = field(default=None, kw_only=True)  # in an evenly timed sequence
    pulse_interval: float | None = field(default=None, kw_only=True)  # within a double exposure

    @property
    @abstractmethod
    def files(self) -> tuple[str, ...]:
        """The absolute path of everything the frames are read from, each once."""

    @abstractmethod
    def take(self, indices: Sequence[int]) -> "Stack":
        """A stack of these frames alone, which carries nothing about the others."""

    @abstractmethod
    def _fill(self, index: int, out: np.ndarray) -> None:
        """Decode a frame into a checked destination, or raise UnreadableFrame."""

    def read_into(self, index: int, out: np.ndarray) -> None:
        """Decode a frame straight into `out`, which saves a copy when filling a batch."""
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"frame {index} is outside a stack of {len(self)} frames")
        if out.shape != self.shape or out.dtype != self.dtype or not out.flags.carray:
            raise ValueError(f"out must be a writable C-contiguous {self.dtype} {self.shape} array")
        self._fill(index % len(self), out)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> np.ndarray:
        out = np.empty(self.shape, self.dtype)
        self.read_into(index, out)
        return out

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<Stack of {len(self)} frames, {size_text(self.shape)}, {self.dtype}>"


def size_text(shape: Sequence[int]) -> str:
    """Width by height, as cameras and image viewers state it."""
    return f"{shape[1]} x {shape[0]} px"
