"""Making room in a result's folder. Only what thermopiv wrote is ever deleted."""

from collections.abc import Collection, Iterable, Mapping
from itertools import count
from pathlib import Path

from thermopiv import disk
from thermopiv.errors import warn
from thermopiv.results import arrays
from thermopiv.results.arrays import AUXILIARY

_ASIDE = "set-aside"


def clear(result: Path, names: Iterable[str]) -> None:
    for name in names:
        arrays.remove(result / name)
    if (result / AUXILIARY).is_dir() and not any((result / AUXILIARY).glob("*/zarr.json")):
        arrays.remove_node(result / AUXILIARY)


def remove_result(result: Path) -> None:
    clear(result, arrays.own(result))
    arrays.remove_node(result)


def set_misfits_aside(result: Path, names: Collection[str], sizes: Mapping[str, int]) -> None:
    """A user's arrays that would take the place of `names`, or keep xarray from opening them."""
    for entry in disk.entries(result):
        node = arrays.metadata(entry)
        dims, shape = node.get("dimension_names") or (), node.get("shape", ())
        fits = len(dims) == len(shape) and all(
            sizes.get(dim, size) == size for dim, size in zip(dims, shape, strict=True)
        )
        if node and (entry.name in names or not fits):
            places = (result / _ASIDE / f"{entry.name}{f'-{n}' if n else ''}" for n in count())
            place = next(place for place in places if not place.exists())
            place.parent.mkdir(exist_ok=True)
            disk.move(entry, place)
            warn(f"{entry} is not thermopiv's, and does not fit the new result. It is now {place}.")
