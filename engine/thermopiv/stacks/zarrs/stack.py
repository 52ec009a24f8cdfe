"""One zarr array as a stack."""

import hashlib
import itertools
import json
import uuid
import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thermopiv.errors import InputError, Unreachable
from thermopiv.stacks.axes import Axes
from thermopiv.stacks.chunked.cache import CACHE
from thermopiv.stacks.chunked.slabs import Region, Source, regular_starts
from thermopiv.stacks.chunked.stack import ChunkedStack
from thermopiv.stacks.formats import cause
from thermopiv.stacks.formats.arrays import describe
from thermopiv.stacks.names import page_names
from thermopiv.stacks.zarrs.conventions import cf_coding, decoded, dimension_names
from thermopiv.stacks.zarrs.direct import ChunkFiles, chunk_files
from thermopiv.stacks.zarrs.gaps import Gaps
from thermopiv.stacks.zarrs.places import Place, Remote

_FROM_DECODERS = (ValueError, RuntimeError, EOFError, zlib.error)


class _Opened(NamedTuple):
    array: Any
    files: ChunkFiles | None
    gaps: Gaps


@dataclass(frozen=True, eq=False)
class ZarrSource(Source):
    label: str  # for messages
    place: Place
    node: str
    held: Any  # the array itself, if the caller opened it
    form: str  # of the array when it was opened
    files_of: tuple[int, ...]  # the shape of a shard, or else of a chunk
    fill_is_nan: bool

    decodes_in_parallel = True

    def read(self, region: Region, spare: np.ndarray | None = None) -> np.ndarray:
        array, files, gaps = self._opened()
        try:
            pixels = array[region] if files is None else files.read(region, spare)
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(self.place, Remote) and not isinstance(error, _FROM_DECODERS):
                raise self._lost(error) from error  # a dropped line must not cost pairs for good
            raise ValueError(f"a chunk is damaged ({cause(error)})") from error
        gaps.check(region, pixels)
        return pixels

    def stamp(self, region: Region) -> Hashable:
        return hash((self.place.stamp(self.node), self.place.stamp(self.node, self.keys(region))))

    def keys(self, region: Region) -> list[str]:
        spans = zip(region, self.files_of, strict=True)
        grid = itertools.product(*(range(s.start // n, -(-s.stop // n)) for s, n in spans))
        return list(map(self._opened().array.metadata.encode_chunk_key, grid))

    def identity(self) -> object:
        return None if self.held is None else self.key

    def _opened(self) -> _Opened:
        return CACHE.get((self.key, self.place.stamp(self.node)), self._open)

    def _open(self) -> _Opened:
        import zarr

        try:
            array = self.held
            if self.place.root:
                array = zarr.open_array(self.place.store(), path=self.node, mode="r")
        except Exception as error:
            raise self._lost(error) from error
        if _form(array, self.axes) != self.form:
            raise InputError(f"{self.label} has changed since it was opened. Open it again.")
        return _Opened(array, chunk_files(array), Gaps(array, self.axes, self.fill_is_nan))

    def _lost(self, error: Exception) -> InputError:
        return Unreachable.at(f"{self.label} any more", error)


@dataclass(frozen=True, repr=False, eq=False)
class ZarrStack(ChunkedStack):
    source: ZarrSource
    location: str  # empty for an array that was given in Python
    coding: dict[str, Any]
    digest: str
    metadata_file: str  # or the zip file; empty if the array is on no disk

    @property
    def files(self) -> tuple[str, ...]:
        return (self.location,) if self.location else ()

    @property
    def fingerprint(self) -> str | None:
        return self.digest

    def _identity(self) -> object:
        return self.digest, self.source.identity()

    def _file_of(self, index: int) -> str:
        return self.metadata_file

    def _decoded(self, pixels: np.ndarray) -> np.ndarray:
        return super()._decoded(decoded(pixels, self.coding) if self.coding else pixels)

    def _fill(self, index: int, out: np.ndarray) -> None:
        raw = np.empty(self.shape, self.source.dtype) if self.coding else out
        super()._fill(index, raw)
        if self.coding:
            out[...] = decoded(raw, self.coding)

    def _fault(self, index: int, why: str) -> str:
        return (
            f"Cannot read frame {self.pages[index]} of {self.source.label}: {why}. "
            "Copy or save the store again."
        )


def stack_of(
    array: Any, axes: Axes, coding: dict[str, Any], place: Place, location: str, label: str
) -> ZarrStack:
    """`location` is empty for an array that was given in Python."""
    describe(axes.shape, array.dtype)
    fill = decoded(np.full(1, array.fill_value or 0, array.dtype), coding)
    (shape, dtype, _), count = describe(axes.shape, fill.dtype)
    source = ZarrSource(
        uuid.uuid4().hex,  # so that opening a store again never finds its old chunks
        axes,
        array.dtype,
        regular_starts(array.shape, array.chunks),
        label,
        place,
        array.path,
        None if location else array,
        _form(array, axes),
        array.shards or array.chunks,
        bool(np.isnan(fill[0])),
    )
    facts = [array.path, array.shape, source.form]
    if isinstance(place, Remote):
        ends = (axes.place(page) for page in (0, count // 2, count - 1))
        keys = [source.keys(tuple(slice(i, i + 1) for i in pixel))[0] for pixel in ends]
        facts.append(place.versions(array.path, keys))
    digest = hashlib.sha256(json.dumps(facts).encode()).hexdigest()
    names = page_names(label.replace("\\", "/").rpartition("/")[2], count)
    file = place.metadata_file(array.path, array.metadata.zarr_format)
    return ZarrStack(shape, dtype, names, (), source, range(count), location, coding, digest, file)


def _form(array: Any, axes: Axes) -> str:
    """All that reading depends on. Frames may be appended meanwhile."""
    sizes = [n for axis, n in enumerate(array.shape) if axis not in axes.frames[:1]]
    layout = (sizes, array.dtype.str, array.chunks, array.shards, dimension_names(array))
    return json.dumps([layout, str(array.fill_value), cf_coding(array)], sort_keys=True)
