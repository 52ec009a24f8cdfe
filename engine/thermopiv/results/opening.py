"""Results opened for reading. Nothing is loaded until it is indexed."""

import json
import warnings
from collections.abc import AsyncGenerator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.storage import LocalStore, WrapperStore

from thermopiv.errors import InputError, ThermopivError, warn
from thermopiv.results import arrays
from thermopiv.results.place import METADATA, read_attributes
from thermopiv.results.store import FORMAT_VERSION


@dataclass(frozen=True)
class Plane:
    name: str
    position: float  # m
    path: Path

    @property
    def started(self) -> bool:
        return read_attributes(self.path) is not None

    @property
    def title(self) -> str:
        return f"Plane {self.name}, z = {1e3 * self.position:g} mm"


class _Guarded(WrapperStore[LocalStore]):
    """Never lets a lost chunk of a finished result pass for the fill value.

    If `lenient`, the chunks of a series do, just as those that an unfinished result lacks.
    """

    def __init__(self, path: Path, lenient: bool) -> None:
        super().__init__(LocalStore(path, read_only=True))
        self.path, self.lenient, self.attrs = path, lenient, read_attributes(path) or {}
        self.written = (path / METADATA).stat().st_mtime_ns  # tells dask of a result made anew
        self.arrays: dict[str, arrays.Metadata] = {}
        # A reader would do without a map that is gone, and give another answer. A series may have
        # been deleted to save room.
        self.needed = {
            name: array
            for name, array in (arrays.listed(path) or {}).items()
            if "/" not in name and arrays.is_ours(array) and not _is_series(array)
        }

    async def list_dir(self, prefix: str) -> AsyncGenerator[str, None]:
        names = [name async for name in self._store.list_dir(prefix)]
        for name in dict.fromkeys([*names, *(() if prefix else self.needed)]):
            yield name

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        name, _, file = key.rpartition("/")
        if file == METADATA:
            array = self.arrays[name] = arrays.metadata(self.path / name) or self.needed.get(
                name, {}
            )
            return prototype.buffer.from_bytes(json.dumps(array).encode()) if array else None
        data, array = await self._store.get(key, prototype, byte_range), self.arrays.get(name, {})
        if not (file.startswith("c.") and arrays.is_ours(array)):
            return data
        if data is not None and arrays.is_whole(data[:16].to_bytes(), len(data)):
            return data
        if arrays.is_owed(array, self.attrs) and not (self.lenient and _is_series(array)):
            raise InputError(arrays.complaint(self.path, [key]))
        return None


def _is_series(array: arrays.Metadata) -> bool:
    return len(array["shape"]) > 2


def damage(path: Path) -> list[str]:
    """A complaint for this result, and for each one inside it, that has lost files."""
    attrs, found = read_attributes(path) or {}, []
    lost = arrays.lost_files(path)
    if attrs.get("complete"):
        for inner in (*attrs.get("planes", ()), *attrs.get("sections", {}).values()):
            if read_attributes(path / inner["path"]) is None:
                lost.append(f"{inner['path']}/{METADATA}")
            found += damage(path / inner["path"])
    return ([arrays.complaint(path, lost)] if lost else []) + found


@contextmanager
def open_result(path: Path, *, survey: bool = True, lenient: bool = False) -> Iterator[xr.Dataset]:
    """Warns of any lost file, unless `survey` is off. Reading a lost chunk is an error."""
    attributes = read_attributes(path)
    if attributes is None:
        cause = "is not a thermopiv result" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Give the .zarr folder that a command wrote.")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {attributes.get('format_version')}, and this thermopiv reads "
            f"format {FORMAT_VERSION}. Upgrade thermopiv."
        )
    for complaint in damage(path) if survey else ():
        warn(complaint)
    try:
        with _open(path, None, lenient) as data:
            yield data
    except ThermopivError:
        raise
    except Exception as error:
        if lost := arrays.lost_files(path):  # a whole array, which xarray knows nothing of
            raise InputError(arrays.complaint(path, lost)) from error
        if not isinstance(error, OSError | RuntimeError):
            raise
        raise InputError(
            f"{path} cannot be read: {error}. If it is damaged, make it again with --overwrite."
        ) from error


def open_lazily(path: Path) -> xr.Dataset:
    """On dask arrays, as `xarray.open_zarr` gives it."""
    return _open(path.absolute(), chunks={})


def _open(path: Path, chunks: dict[str, int] | None, lenient: bool = False) -> xr.Dataset:
    with warnings.catch_warnings():
        # A campaign's planes, and a user's own files, lie beside the arrays.
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        store = _Guarded(path, lenient)
        data = xr.open_zarr(store, chunks=chunks, consolidated=False, decode_timedelta=False)
    data.encoding["source"] = str(path)
    return data


def path_of(data: xr.Dataset) -> Path:
    """Of a result that `open_result` or xarray has opened."""
    if "source" not in data.encoding:
        raise InputError("This dataset does not know where it is stored. Give the result's path.")
    return Path(data.encoding["source"])


def planes(data: xr.Dataset) -> list[Plane]:
    """Of a campaign; none for any other result."""
    listed = data.attrs.get("planes", [])
    return [Plane(one["name"], one["position"], path_of(data) / one["path"]) for one in listed]
