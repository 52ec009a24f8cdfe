"""Results opened for reading. Nothing is loaded until it is indexed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from thermopiv.errors import InputError, ThermopivError
from thermopiv.results.place import read_attributes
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


@contextmanager
def open_result(path: Path) -> Iterator[xr.Dataset]:
    """A chunk that proves unreadable inside the block is reported as damage to this result."""
    attributes = read_attributes(path)
    if attributes is None:
        cause = "is not a thermopiv result" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Give the .zarr folder that a command wrote.")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {attributes.get('format_version')}, and this thermopiv reads "
            f"format {FORMAT_VERSION}. Upgrade thermopiv."
        )
    try:
        with _open(path, chunks=None) as data:
            yield data
    except ThermopivError:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read: {error}. If it is damaged, make it again with --overwrite."
        ) from error


def open_lazily(path: Path) -> xr.Dataset:
    """On dask arrays, as `xarray.open_zarr` gives it."""
    return _open(path.absolute(), chunks={})


def _open(path: Path, chunks: dict[str, int] | None) -> xr.Dataset:
    with warnings.catch_warnings():
        # A campaign's planes, and a user's own files, lie beside the arrays.
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        data = xr.open_zarr(path, chunks=chunks, consolidated=False, decode_timedelta=False)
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
