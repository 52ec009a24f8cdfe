"""A stack as a (frame, y, x) array that is read when it is indexed."""

import operator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from thermopiv.stacks.stack import Stack


@dataclass(frozen=True, eq=False)
class ArrayView:
    stack: "Stack"

    ndim = 3

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.stack), *self.stack.shape

    @property
    def dtype(self) -> np.dtype:
        return self.stack.dtype

    @property
    def chunks(self) -> tuple[int, int, int]:
        return 1, *self.stack.shape

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = _spelled_out(key)
        if all(isinstance(item, slice | int | np.integer) for item in rest):
            return self._read(first, tuple(rest))
        # NumPy combines index arrays with each other, so leave that to it.
        if isinstance(first, slice):
            return self._read(first, ())[:, *rest]
        pages = np.arange(len(self.stack))[first]
        needed, places = np.unique(pages, return_inverse=True)
        return self._read(needed, ())[places.reshape(pages.shape), *rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a stack holds no pixels, so an array of it is always a copy")
        return np.asarray(self[:], dtype)

    def __dask_tokenize__(self) -> object:
        return self.stack.__dask_tokenize__()

    def _read(self, first: Any, window: tuple[Any, ...]) -> np.ndarray:
        """Holds one whole frame at a time."""
        frame = np.empty(self.stack.shape, self.dtype)
        if not isinstance(first, slice) and not np.ndim(first):
            self.stack.read_into(operator.index(first), frame)
            return frame[window] if window else frame
        pages = np.arange(len(self.stack))[first]
        out = np.empty((*pages.shape, *frame[window].shape), self.dtype)
        for place, page in np.ndenumerate(pages) if out.size else ():
            self.stack.read_into(page, frame if window else out[place])
            if window:
                out[place] = frame[window]
        return out


def _spelled_out(key: Any) -> list[Any]:
    items = list(key) if isinstance(key, tuple) else [key]
    if any(item is None for item in items):
        raise IndexError("a stack takes no new axes; index it first")
    for place, item in enumerate(items):
        if item is Ellipsis:
            items[place : place + 1] = [slice(None)] * (ArrayView.ndim + 1 - len(items))
            break
    return items or [slice(None)]
