"""Telling a chunk that is lost from one that is blank.

zarr does not store a chunk that equals the fill value, and reads an absent chunk as that value.
So a lost chunk and a black one look alike. A tile is believed to be blank if it is absent
throughout the recording, as under a mask, or if it reads as NaN, which claims nothing.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from thermopiv.stacks.axes import Axes
from thermopiv.stacks.chunked.slabs import Region

_WITNESSES = 5  # frames spread over the recording, in which a blank tile must be absent too

Pixel = tuple[int, ...]


class Gaps:
    def __init__(self, array: Any, axes: Axes, fill_is_nan: bool) -> None:
        self.array, self.axes, self.fill_is_nan = array, axes, fill_is_nan
        self.fill = array.fill_value or 0  # format 2 may have none
        self._blank: dict[Pixel, bool] = {}

    def check(self, region: Region, pixels: np.ndarray) -> None:
        """Raises ValueError if a chunk of these pixels may be lost."""
        for corner in self._corners(region):
            first = [index - span.start for index, span in zip(corner, region, strict=True)]
            chunk = tuple(slice(i, i + n) for i, n in zip(first, self.array.chunks, strict=True))
            if not (self._is_fill(pixels[*first]) and self._is_fill(pixels[chunk])):
                continue
            if self._is_stored(corner):
                continue
            if not (self._has_chunks(corner) if self.fill_is_nan else self._always_blank(corner)):
                raise ValueError(
                    "a chunk is absent: lost, never written, or left out as blank (if so, save "
                    "the array with write_empty_chunks=True)"
                )

    def _corners(self, region: Region) -> Iterator[Pixel]:
        spans = zip(region, self.array.chunks, strict=True)
        return itertools.product(*(range(span.start, span.stop, step) for span, step in spans))

    def _is_fill(self, pixels: np.ndarray) -> bool:
        return bool(np.all(np.isnan(pixels) if np.isnan(self.fill) else pixels == self.fill))

    @cached_property
    def _twin(self) -> Any:
        """The same chunks with another fill value. This sees into shards too, on any store."""
        other = self.array.dtype.type(self.fill == 0).item()
        metadata = {**self.array.metadata.to_dict(), "fill_value": other}
        return type(self.array).from_dict(self.array.store_path, metadata)

    def _is_stored(self, pixel: Pixel) -> bool:
        return bool(self._twin[pixel] != self._twin.fill_value) or not self._is_fill(
            self.array[pixel]
        )

    def _has_chunks(self, pixel: Pixel) -> bool:
        """Whether any part of this pixel's frame is stored."""
        frame = tuple(
            slice(0, size) if axis in self.axes.image else slice(pixel[axis], pixel[axis] + 1)
            for axis, size in enumerate(self.axes.stored_shape)
        )
        return any(map(self._is_stored, self._corners(frame)))

    @cached_property
    def _witnesses(self) -> list[Pixel]:
        """The first pixels of a few frames that are stored, and share no chunk."""
        last = np.prod(self.axes.shape[:-2], dtype=int) - 1
        places = np.array([self.axes.place(int(n)) for n in np.linspace(0, last, _WITNESSES)])
        corners = {tuple(place) for place in (places - places % self.array.chunks).tolist()}
        return list(filter(self._has_chunks, corners))

    def _always_blank(self, corner: Pixel) -> bool:
        tile = tuple(i if axis in self.axes.image else 0 for axis, i in enumerate(corner))
        if tile not in self._blank:
            elsewhere = (tuple(np.add(frame, tile).tolist()) for frame in self._witnesses)
            blank = len(self._witnesses) > 1 and not any(map(self._is_stored, elsewhere))
            if blank and not all(map(self._has_chunks, self._witnesses)):
                return False  # they have vanished since, and tell nothing
            self._blank[tile] = blank
        return self._blank[tile]
