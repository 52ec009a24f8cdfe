"""One result: a zarr group whose arrays are laid out first and then filled chunk by chunk.

Each file is replaced atomically. The group's own metadata is written first, saying
`complete: false`, and last, saying `complete: true`. So wherever a run is killed, what it leaves is
recognisably a result, and never claims more than it holds.
"""

import json
import uuid
from collections.abc import Collection, Iterable, Mapping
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

from thermopiv import disk
from thermopiv.errors import InputError, ThermopivError
from thermopiv.results import arrays, clearing
from thermopiv.results.arrays import AUXILIARY, COMPRESSION, KEY_ENCODING
from thermopiv.results.place import METADATA, WORK_FOLDER, check_output, writing

FORMAT_VERSION = 1
_LARGE_CHUNK = 2**18  # bytes; smaller ones are better written together at the end


@dataclass(frozen=True)
class Variable:
    """The layout of one array. `fill` is what unwritten parts read as: NaN or 0 unless given."""

    dims: tuple[str, ...]
    dtype: DTypeLike
    attrs: Mapping[str, Any] = field(default_factory=dict)
    fill: float | None = None


class _Files(LocalStore):
    """zarr renames its files into place too, and does not try again if they are busy."""

    async def set(self, key: str, value: Any) -> None:
        target = self.root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        disk.replace_file(target, value.to_bytes(), target.with_name(_draft_name()))

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():  # zarr would make a hard link, which FAT and SMB lack
            await self.set(key, value)


class Store:
    """A result that is being written. Threads and processes may write different chunks at once.

    `drafts` is the folder that came with the lock. Every file is written there, then moved.
    """

    def __init__(self, path: Path, drafts: Path | None = None) -> None:
        self.path, self._drafts = path, drafts
        self._files = _Files(path)
        self._arrays: dict[str, Any] = {}
        self._written: set[str] = set()
        self._behind = disk.WriteBehind()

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
            sizes = {name: len(values) for name, (values, _) in coordinates.items()}
            clearing.set_misfits_aside(path, {*coordinates, *variables}, sizes)
            for name, (values, axis_attrs) in coordinates.items():
                axis = Variable((name,), values.dtype, axis_attrs)
                store._add(name, axis, values.shape, {})[:] = values
            for name, variable in variables.items():
                shape = tuple(len(coordinates[dim][0]) for dim in variable.dims)
                store._add(name, variable, shape, chunks)
            store._consolidate()
        return store

    def write(self, variables: Mapping[str, np.ndarray], start: int = 0) -> None:
        """Write whole chunks, from index `start` of each array's first dimension."""
        # Encoded here: zarr would copy each chunk twice, and could not use the drafts folder.
        blosc = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE)
        for name, values in variables.items():
            self._written.add(name)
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
                if chunk.nbytes >= _LARGE_CHUNK:
                    self._behind.add(self.path / name / key)

    def holds(self, names: Iterable[str], stop: int) -> bool:
        """Whether the chunks up to `stop` are there in full. A power cut can lose the latest."""
        return all(
            arrays.is_stored(self.path / name / key)
            for name in names
            for key, _ in _chunks(self._array(name), 0, stop)
        )

    def read(self, name: str, part: slice = slice(None)) -> np.ndarray:
        return np.asarray(self._array(name)[part])

    def save_auxiliary(self, name: str, values: np.ndarray, dims: tuple[str, ...]) -> None:
        """Keep an array that tasks need, such as a mask, in a subgroup apart from the variables."""
        with writing(self.path):
            self._check_turn()
            zarr.open_group(self._files, path=AUXILIARY, mode="a", use_consolidated=False)
            self._add(f"{AUXILIARY}/{name}", Variable(dims, values.dtype), values.shape, {})
        self.write({f"{AUXILIARY}/{name}": values})

    def auxiliary(self, name: str) -> np.ndarray:
        key = f"{AUXILIARY}/{name}"
        if not (arrays.metadata(self.path / key) and self.holds([key], self._array(key).shape[0])):
            self._check_turn()
            raise InputError(arrays.complaint(self.path, [key]))
        return self.read(key)

    def finish(self, attrs: Mapping[str, Any], filled: Collection[str] = ()) -> None:
        """Force all to disk, then add `attrs` and mark the result complete, in one write.

        `filled` are the arrays that tasks have written.
        """
        with writing(self.path):
            for folder in (self.path, self.path / AUXILIARY):
                for leftover in folder.glob("zarr.*.partial"):  # zarr's own, from a killed run
                    leftover.unlink()
            self._consolidate()
            for name in arrays.own(self.path).keys() - {*filled, *self._written}:
                self._store_if_blank(name)
            files = arrays.files(self.path)
            disk.force([*files, *{file.parent for file in files}, self.path.absolute().parent])
            group = json.loads((self.path / METADATA).read_bytes())
        group["attributes"] |= {**attrs, "complete": True}
        self.put(METADATA, json.dumps(group, indent=1).encode(), durable=True)

    def put(self, key: str, data: bytes | memoryview, durable: bool = False) -> None:
        """Replace one file of the result, all at once or not at all."""
        draft = (self._drafts or self.path) / _draft_name()
        with writing(self.path):
            try:
                disk.replace_file(self.path / key, data, draft, durable)
            except BaseException:
                self._check_turn()
                raise

    def _check_turn(self) -> None:
        if self._drafts and not self._drafts.is_dir():
            raise ThermopivError(
                f"{self.path} was removed, or another run has taken it over, so this one stops."
            )

    def _store_if_blank(self, name: str) -> None:
        """An array that a job had nothing to put in must not look lost."""
        if "/" not in name and not any((self.path / name).glob("c.*")):
            array = self._array(name)
            if array.metadata.dimension_names != (name,):
                self.write({name: np.broadcast_to(array.fill_value, array.shape)})

    def _claim(self, attrs: dict[str, Any]) -> None:
        """Mark the folder as unfinished, then clear an older result's arrays. Other files stay."""
        # zarr's own overwrite would empty the whole folder, and leave it unmarked meanwhile.
        older, again = arrays.own(self.path), (self.path / METADATA).exists()
        group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
        self.put(METADATA, json.dumps(group).encode(), durable=again)
        for checkpoint in self.path.glob(f"{WORK_FOLDER}/*.npz"):
            checkpoint.unlink()
        clearing.clear(self.path, older)

    def _add(
        self, name: str, variable: Variable, shape: tuple[int, ...], chunks: Mapping[str, int]
    ) -> Any:
        dtype = np.dtype(variable.dtype)
        blank = np.nan if dtype.kind == "f" else 0
        self._check_turn()
        arrays.remove(self.path / name)
        self._arrays[name] = zarr.create_array(
            _Files(self.path / name),  # or zarr would parse the group's long list of inputs again
            shape=shape,
            chunks=tuple(chunks.get(dim, n) for dim, n in zip(variable.dims, shape, strict=True)),
            dtype=dtype,
            fill_value=blank if variable.fill is None else variable.fill,
            compressors=BloscCodec(**COMPRESSION, shuffle="shuffle"),
            chunk_key_encoding=KEY_ENCODING,
            dimension_names=variable.dims,
            attributes=json.loads(json.dumps(dict(variable.attrs), default=lambda v: v.tolist())),
            config={"write_empty_chunks": True},
        )
        return self._arrays[name]

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = zarr.open_array(self._files, path=name, mode="r", zarr_format=3)
        return self._arrays[name]

    def _consolidate(self) -> None:
        """Lists the arrays in the group's metadata. xarray warns when it finds no such list."""
        self._check_turn()
        group = json.loads((self.path / METADATA).read_bytes())
        earlier = arrays.listed(self.path) or {}
        nodes = {name: node for name, node in earlier.items() if arrays.is_ours(node)}
        known = {*nodes, *self._arrays}
        for name in arrays.nodes(self.path):
            node = arrays.metadata(self.path / name)
            if node.get("node_type") == "group":
                nodes[name] = node | {"consolidated_metadata": _inline({})}
            # A user's copy of an array looks like ours, and must not be listed as that.
            elif node and (name in known or "/" in name or not arrays.is_ours(node)):
                nodes[name] = node
        group["consolidated_metadata"] = _inline(nodes)
        self.put(METADATA, json.dumps(group).encode())


def _draft_name() -> str:
    return f"zarr.{uuid.uuid4().hex}.partial"


def _inline(nodes: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "inline", "must_understand": False, "metadata": nodes}


def _chunks(array: Any, start: int, stop: int) -> Iterable[tuple[str, tuple[slice, ...]]]:
    """The file name of each chunk of `array[start:stop]`, and its place within that part."""
    sizes, part = array.chunks, (stop - start, *array.shape[1:])
    for corner in product(*(range(0, n, size) for n, size in zip(part, sizes, strict=True))):
        index = [at // size for at, size in zip(corner, sizes, strict=True)]
        index[0] += start // sizes[0]
        region = tuple(slice(at, at + size) for at, size in zip(corner, sizes, strict=True))
        yield array.metadata.encode_chunk_key(tuple(index)), region
