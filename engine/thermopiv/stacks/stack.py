"""The interface that every source of frames offers."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.reach import patiently
from thermopiv.stacks.stamps import stamps_below
from thermopiv.stacks.view import ArrayView

_DASK_CHUNK_BYTES = 32 * 2**20  # as a job's batch


class UnreadableFrame(InputError):
    """One frame cannot be decoded. The others may still be good."""


@dataclass(frozen=True, repr=False, eq=False)
class Stack(ABC):
    """Frames of one size and type, read on demand.

    A stack of files holds neither pixels nor open files, so it can be pickled and shared by
    threads. It is indexed like a (frame, y, x) array, but `shape` is that of one frame.
    """

    shape: tuple[int, int]  # of one frame: (y, x)
    dtype: np.dtype
    names: tuple[str, ...]  # one for each frame
    ignored: tuple[str, ...]  # files that lay among the inputs and are not images
    # In seconds, or None if the files do not say. `take` keeps them as they are.
    frame_interval: float | None = field(default=None, kw_only=True)  # in an evenly timed sequence
    pulse_interval: float | None = field(default=None, kw_only=True)  # within a double exposure
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # on how it was opened, for a plan

    @property
    @abstractmethod
    def files(self) -> tuple[str, ...]:
        """The absolute path or URL of everything the frames are read from, each once."""

    @property
    def fingerprint(self) -> str | None:
        """What else decides the frames, if the sizes and times of `files` do not tell it all."""
        return None

    @property
    def depth(self) -> int:
        """The most frames in a row that are decoded together."""
        return 1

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
        index %= len(self)
        patiently(lambda: self._fill(index, out), self._file_of(index))

    def _file_of(self, index: int) -> str:
        """A file that opens as long as this frame is within reach. Empty if there is none."""
        return ""

    def to_dask(self) -> Any:
        """A lazy (frame, y, x) dask array, in chunks of whole frames."""
        import dask.array

        frame_bytes = self.shape[0] * self.shape[1] * self.dtype.itemsize
        chunks = (max(_DASK_CHUNK_BYTES // frame_bytes, 1), *self.shape)
        return dask.array.from_array(ArrayView(self), chunks)

    def copy(self) -> ArrayView:
        """A lazy view of shape (frame, y, x).

        `dask.array.from_array` calls this before it looks at `shape`, on whatever has
        `__array_ufunc__`.
        """
        return ArrayView(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return ArrayView(self).__array__(dtype, copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(item, Stack) for item in (*options.get("out", ()), options.get("where"))):
            return NotImplemented
        arrays = (np.asarray(item) if isinstance(item, Stack) else item for item in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __dask_tokenize__(self) -> object:
        from dask.base import tokenize

        stamps = [(file, stamps_below(file)) for file in self.files]
        return tokenize(repr((self, self.names, stamps)), self._identity())

    def _identity(self) -> object:
        """What tells this stack from another with the same names and files."""
        return self.fingerprint

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: Any) -> np.ndarray:
        return ArrayView(self)[key]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<Stack of {len(self)} frames, {size_text(self.shape)}, {self.dtype}>"


def size_text(shape: Sequence[int]) -> str:
    """Width by height, as cameras and image viewers state it."""
    return f"{shape[1]} x {shape[0]} px"
