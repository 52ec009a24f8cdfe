"""One result: a zarr group whose arrays are laid out first and then filled chunk by chunk.

Each file is replaced atomically. The group's own metadata is written first, saying
`complete: false`, and last, saying `complete: true`. So wherever a run is killed, what it leaves is
recognisably a result, and never claims more than it holds.
"""

import json
import os
import shutil
import uuid
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from numpy.typing import DTypeLike
from zarr.codecs import BloscCodec
from zarr.storage import LocalStore

from thermopiv.errors import ThermopivError
from thermopiv.results.place import METADATA, WORK_FOLDER, check_output, read_attributes, writing

FORMAT_VERSION = 1
_AUXILIARY = "auxiliary"
# Measured floats end in noise: Zstd takes twice as long to save another 1 %.
_COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}


@dataclass(frozen=True)
class Variable:
    """The layout of one array. `fill` is what unwritten parts read as: NaN or 0 unless given."""

    dims: tuple[str, ...]
    dtype: DTypeLike
    attrs: Mapping[str, Any] = field(default_factory=dict)
    fill: float | None = None


class Store:
    """A result that is being written. Threads and processes may write different chunks at once.

    `drafts` is the folder that came with the lock. Every file is written there, then moved.
    """

    def __init__(self, path: Path, drafts: Path | None = None) -> None:
        self.path, self._drafts = path, drafts
        self._files = LocalStore(path)
        self._arrays: dict[str, Any] = {}

    @classmethod
    def create(
        cls,
        path: Path,
        kind: str,
        *,
        coordinates: Mapping[str, tuple[np.ndarray, Mapping[str, Any]]],
        variables: Mapping[str, Variable],
        chunks: Mapping[str, int],
        attrs: Mapping[str, Any],
        overwrite: bool = False,
        drafts: Path | None = None,
    ) -> "Store":
        """Lay out an unfinished result.

        Each dimension has a coordinate, which gives its size. A dimension that is not in
        `chunks` is one chunk.
        """
        check_output(path, kind, overwrite)
        head = {"thermopiv_kind": kind, "format_version": FORMAT_VERSION, "complete": False}
        store = cls(path, drafts)
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            store._claim({**attrs, **head})
            for name, (values, axis_attrs) in coordinates.items():
                axis = Variable((name,), values.dtype, axis_attrs)
                store._add(name, axis, values.shape, {})[:] = values
            for name, variable in variables.items():
                shape = tuple(len(coordinates[dim][0]) for dim in variable.dims)
                store._add(name, variable, shape, chunks)
            store._consolidate()
        return store

    def write(self, arrays: Mapping[str, np.ndarray], start: int = 0) -> None:
        """Write whole chunks, from index `start` of each array's first dimension."""
        # Encoded here: zarr would copy each chunk twice, and could not use the drafts folder.
        blosc = Blosc(**_COMPRESSION, shuffle=Blosc.SHUFFLE)
        for name, values in arrays.items():
            array = self._array(name)
            stop, step = start + len(values), array.chunks[0]
            if start % step or stop > array.shape[0] or (stop % step and stop < array.shape[0]):
                raise ValueError(f"{name}[{start}:{stop}] is not whole chunks of {step}")
            if values.shape[1:] != array.shape[1:]:
                raise ValueError(f"{name} has shape {array.shape}, and its values {values.shape}")
            for key, region in _chunks(array, start, stop):
                chunk = np.ascontiguousarray(values[region], array.dtype.newbyteorder("<"))
                if chunk.shape != array.chunks:
                    lacking = np.subtract(array.chunks, chunk.shape)
                    chunk = np.pad(chunk, [(0, n) for n in lacking])
                self.put(f"{name}/{key}", blosc.encode(chunk))

    def holds(self, names: Iterable[str], stop: int) -> bool:
        """Whether the chunks up to `stop` are there in full. A power cut can lose the latest."""
        return all(
            _is_whole(self.path / name / key)
            for name in names
            for key, _ in _chunks(self._array(name), 0, stop)
        )

    def read(self, name: str, part: slice = slice(None)) -> np.ndarray:
        return np.asarray(self._array(name)[part])

    def save_auxiliary(self, name: str, values: np.ndarray, dims: tuple[str, ...]) -> None:
        """Keep an array that tasks need, such as a mask, in a subgroup apart from the variables."""
        with writing(self.path):
            self._check_turn()
            zarr.open_group(self._files, path=_AUXILIARY, mode="a", use_consolidated=False)
            self._add(f"{_AUXILIARY}/{name}", Variable(dims, values.dtype), values.shape, {})
        self.write({f"{_AUXILIARY}/{name}": values})

    def auxiliary(self, name: str) -> np.ndarray:
        return self.read(f"{_AUXILIARY}/{name}")

    def finish(self, attrs: Mapping[str, Any]) -> None:
        """Add `attrs` and mark the result complete, in one write."""
        with writing(self.path):
            for folder in (self.path, self.path / _AUXILIARY):
                for leftover in folder.glob("zarr.*.partial"):  # zarr's own, from a killed run
                    leftover.unlink()
            self._consolidate()
            group = json.loads((self.path / METADATA).read_bytes())
        group["attributes"] |= {**attrs, "complete": True}
        self.put(METADATA, json.dumps(group, indent=1).encode())

    def put(self, key: str, data: bytes | memoryview) -> None:
        """Replace one file of the result, all at once or not at all."""
        draft = (self._drafts or self.path) / f"zarr.{uuid.uuid4().hex}.partial"
        with writing(self.path):
            try:
                draft.write_bytes(data)
                draft.replace(self.path / key)
            except BaseException:
                draft.unlink(missing_ok=True)
                self._check_turn()
                raise

    def _check_turn(self) -> None:
        if self._drafts and not self._drafts.is_dir():
            raise ThermopivError(
                f"{self.path} was removed, or another run has taken it over, so this one stops."
            )

    def _claim(self, attrs: dict[str, Any]) -> None:
        """Mark the folder as unfinished, then clear an older result's arrays. Other files stay."""
        # zarr's own overwrite would empty the whole folder, and leave it unmarked meanwhile.
        group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
        self.put(METADATA, json.dumps(group).encode())
        for checkpoint in self.path.glob(f"{WORK_FOLDER}/*.npz"):
            checkpoint.unlink()
        for entry in list(self.path.iterdir()):
            if (entry / METADATA).is_file() and not read_attributes(entry):
                # Half deleted, a folder would no longer be known for one of ours.
                shutil.rmtree(entry.rename(self._drafts / entry.name) if self._drafts else entry)

    def _add(
        self, name: str, variable: Variable, shape: tuple[int, ...], chunks: Mapping[str, int]
    ) -> Any:
        dtype = np.dtype(variable.dtype)
        blank = np.nan if dtype.kind == "f" else 0
        self._check_turn()
        self._arrays[name] = zarr.create_array(
            self._files,
            name=name,
            shape=shape,
            chunks=tuple(chunks.get(dim, n) for dim, n in zip(variable.dims, shape, strict=True)),
            dtype=dtype,
            fill_value=blank if variable.fill is None else variable.fill,
            compressors=BloscCodec(**_COMPRESSION, shuffle="shuffle"),
            # One file for each chunk, without two folders above each.
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=variable.dims,
            attributes=json.loads(json.dumps(dict(variable.attrs), default=lambda v: v.tolist())),
            overwrite=True,
            config={"write_empty_chunks": True},
        )
        return self._arrays[name]

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = zarr.open_array(self._files, path=name, mode="r", zarr_format=3)
        return self._arrays[name]

    def _consolidate(self) -> None:
        self._check_turn()
        # xarray warns when it finds no consolidated metadata, and zarr when it writes some.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            zarr.consolidate_metadata(self._files)


def _chunks(array: Any, start: int, stop: int) -> Iterable[tuple[str, tuple[slice, ...]]]:
    """The file name of each chunk of `array[start:stop]`, and its place within that part."""
    sizes, part = array.chunks, (stop - start, *array.shape[1:])
    for corner in product(*(range(0, n, size) for n, size in zip(part, sizes, strict=True))):
        index = [at // size for at, size in zip(corner, sizes, strict=True)]
        index[0] += start // sizes[0]
        region = tuple(slice(at, at + size) for at, size in zip(corner, sizes, strict=True))
        yield array.metadata.encode_chunk_key(tuple(index)), region


def _is_whole(chunk: Path) -> bool:
    try:
        with chunk.open("rb") as file:
            promised = int.from_bytes(file.read(16)[12:], "little")  # in Blosc's header
            return 0 < promised == os.fstat(file.fileno()).st_size
    except OSError:
        return False
