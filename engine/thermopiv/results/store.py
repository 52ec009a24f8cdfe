"""One result: a zarr group whose arrays are laid out first and then filled chunk by chunk.

zarr replaces each file atomically. The group's own metadata is written first, saying
`complete: false`, and last, saying `complete: true`. So wherever a run is killed, what it leaves is
recognisably a result, and never claims more than it holds.
"""

import json
import os
import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import DTypeLike
from zarr.codecs import BloscCodec
from zarr.storage import LocalStore

from thermopiv.errors import InputError, ThermopivError

FORMAT_VERSION = 1
_METADATA = "zarr.json"
_AUXILIARY = "auxiliary"


@dataclass(frozen=True)
class Variable:
    """The layout of one array. `fill` is what unwritten parts read as: NaN or 0 unless given."""

    dims: tuple[str, ...]
    dtype: DTypeLike
    attrs: Mapping[str, Any] = field(default_factory=dict)
    fill: float | None = None


def read_attributes(path: Path) -> dict[str, Any] | None:
    """The attributes of what thermopiv wrote at `path`; None if anything else is there."""
    try:
        attributes = json.loads((path / _METADATA).read_bytes())["attributes"]
        return attributes if isinstance(attributes.get("thermopiv_kind"), str) else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def check_output(path: Path, kind: str, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse `path` unless a result of this `kind` can go there without loss. Writes nothing."""
    with _writing(path):
        nearest = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
        if nearest != path and not nearest.is_dir():
            raise InputError(f"{path} cannot be made: {nearest} is not a folder.")
        if nearest == path and not _is_vacant(path):
            _check_replaceable(path, kind, overwrite, inputs)
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{path} cannot be written: no permission in {nearest}.")


def _is_vacant(path: Path) -> bool:
    # A run killed during its very first write leaves only zarr's temporary file.
    return path.is_dir() and all(entry.match("zarr.*.partial") for entry in path.iterdir())


def _check_replaceable(path: Path, kind: str, overwrite: bool, inputs: Iterable[Path]) -> None:
    attributes = read_attributes(path)
    if attributes is None:
        raise InputError(
            f"{path} exists and is not a thermopiv result, so it is never replaced. "
            "Choose another output path."
        )
    if attributes["thermopiv_kind"] != kind:
        raise InputError(
            f"{path} holds a thermopiv {attributes['thermopiv_kind']}, which a {kind} result "
            "never replaces. Choose another output path."
        )
    if not overwrite:
        state = "a" if attributes.get("complete") else "an unfinished"
        raise InputError(
            f"{path} already holds {state} result. "
            "Add --overwrite to replace it, or choose another output path."
        )
    root = path.resolve()
    for file in inputs:
        if file.resolve().is_relative_to(root):
            raise InputError(f"The input {file} lies inside {path}. Choose another output path.")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ThermopivError(
            f"{path} cannot be written: {error.strerror or error}. "
            "Check the free space and the permissions there."
        ) from error


class Store:
    """A result that is being written. Threads and processes may write different chunks at once."""

    def __init__(self, path: Path) -> None:
        self.path = path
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
    ) -> "Store":
        """Lay out an unfinished result.

        Each dimension has a coordinate, which gives its size. A dimension that is not in
        `chunks` is one chunk.
        """
        check_output(path, kind, overwrite)
        head = {"thermopiv_kind": kind, "format_version": FORMAT_VERSION, "complete": False}
        store = cls(path)
        with _writing(path):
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
        with _writing(self.path):
            for name, values in arrays.items():
                array = self._array(name)
                stop, step = start + len(values), array.chunks[0]
                # Part of a chunk is read, changed and rewritten, which loses a neighbour's work.
                if start % step or stop > array.shape[0] or (stop % step and stop < array.shape[0]):
                    raise ValueError(f"{name}[{start}:{stop}] is not whole chunks of {step}")
                array[start:stop] = values

    def save_auxiliary(self, name: str, values: np.ndarray, dims: tuple[str, ...]) -> None:
        """Keep an array that tasks need, such as a mask, in a subgroup apart from the variables."""
        with _writing(self.path):
            zarr.open_group(self._files, path=_AUXILIARY, mode="a", use_consolidated=False)
            variable = Variable(dims, values.dtype)
            self._add(f"{_AUXILIARY}/{name}", variable, values.shape, {})[...] = values

    def auxiliary(self, name: str) -> np.ndarray:
        return np.asarray(self._array(f"{_AUXILIARY}/{name}")[...])

    def finish(self, attrs: Mapping[str, Any]) -> None:
        """Add `attrs` and mark the result complete, in one write."""
        with _writing(self.path):
            self._consolidate()
            zarr.open_group(self._files, mode="r+").update_attributes({**attrs, "complete": True})

    def _claim(self, attrs: dict[str, Any]) -> None:
        """Mark the folder as unfinished, then clear an older result's arrays. Other files stay."""
        # zarr's own overwrite would empty the whole folder, and leave it unmarked meanwhile.
        draft = self.path / f"zarr.{os.getpid()}.partial"
        draft.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attrs}))
        draft.replace(self.path / _METADATA)
        for entry in self.path.iterdir():
            if (entry / _METADATA).is_file() and not read_attributes(entry):
                shutil.rmtree(entry)

    def _add(
        self, name: str, variable: Variable, shape: tuple[int, ...], chunks: Mapping[str, int]
    ) -> Any:
        dtype = np.dtype(variable.dtype)
        blank = np.nan if dtype.kind == "f" else 0
        self._arrays[name] = zarr.create_array(
            self._files,
            name=name,
            shape=shape,
            chunks=tuple(chunks.get(dim, n) for dim, n in zip(variable.dims, shape, strict=True)),
            dtype=dtype,
            fill_value=blank if variable.fill is None else variable.fill,
            # Measured floats end in noise: Zstd takes twice as long to save another 1 %.
            compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
            dimension_names=variable.dims,
            attributes=json.loads(json.dumps(dict(variable.attrs), default=lambda v: v.tolist())),
            overwrite=True,
            config={"write_empty_chunks": True},
        )
        return self._arrays[name]

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            # Looking for empty chunks costs a third as much as writing them.
            opened: Any = zarr.open_array(self._files, path=name, mode="r+", zarr_format=3)
            self._arrays[name] = zarr.Array(
                zarr.AsyncArray(opened.metadata, opened.store_path, {"write_empty_chunks": True})
            )
        return self._arrays[name]

    def _consolidate(self) -> None:
        # xarray warns when it finds no consolidated metadata, and zarr when it writes some.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            zarr.consolidate_metadata(self._files)
