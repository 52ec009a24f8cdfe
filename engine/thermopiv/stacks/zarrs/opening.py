"""From a store, and perhaps a name in it, to the array that holds the frames."""

import os
import posixpath
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from thermopiv.errors import InputError, ThermopivError
from thermopiv.settings.source import is_url
from thermopiv.stacks.axes import NARROWEST, Axes, find_axes
from thermopiv.stacks.formats import cause
from thermopiv.stacks.formats.arrays import only_array
from thermopiv.stacks.names import natural_key
from thermopiv.stacks.packed import (
    ARRAY,
    check_packed,
    is_zarr,
    open_packed,
    packed_fields,
    root_attributes,
)
from thermopiv.stacks.stack import Stack
from thermopiv.stacks.times import even_interval, time_names
from thermopiv.stacks.zarrs.conventions import (
    OmeImage,
    cf_coding,
    decoded,
    dimension_names,
    ome_image,
)
from thermopiv.stacks.zarrs.places import (
    ZIP_SUFFIXES,
    Folder,
    Place,
    Remote,
    at_url,
    in_folder,
    in_zip,
)
from thermopiv.stacks.zarrs.stack import ZarrStack, stack_of


def open_zarr(found: Sequence[tuple[str, str]]) -> Stack | None:
    """None unless a zarr store is among these locations, each of which may have a name in it."""
    stores = [(path, name) for path, name in found if is_url(path) or is_zarr(path)]
    if stores and len(set(found)) > 1:
        raise InputError(
            f"{stores[0][0]} is a zarr store, and cannot be joined to other inputs. "
            "Give it alone, or leave it out."
        )
    location, name = found[0]
    # Among images, a zip file is only their backup.
    zipped = (
        len(found) == 1 and location.lower().endswith(ZIP_SUFFIXES) and os.path.isfile(location)
    )
    if not (stores or zipped):
        return None
    if not (name or is_url(location)) and "thermopiv_kind" in root_attributes(location):
        return open_packed(location)
    try:
        locate = at_url if is_url(location) else in_zip if zipped else in_folder
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            return _open(*locate(location), location, name)
    except (ThermopivError, MemoryError):
        raise
    except Exception as error:  # foreign metadata and networks fail in every way
        raise InputError(f"Cannot read {location}: {_why(error)}.") from error


def open_held(array: Any, label: str) -> ZarrStack:
    """An array that the caller has opened. The group above it is not known."""
    import zarr

    local = isinstance(array.store, zarr.storage.LocalStore)
    place = Folder(os.path.abspath(array.store.root)) if local else Place("")
    axes = find_axes(array.shape, dimension_names(array))
    return stack_of(array, axes, cf_coding(array), place, "", label)


def _why(error: Exception) -> str:
    if type(error) is ValueError:
        return cause(error)
    if isinstance(error, OSError) or hasattr(error, "status"):  # aiohttp's are no OSError
        return f"{cause(error)}. Check the address and your access"
    return f"it is damaged, or in a form that is not known ({cause(error)}). Save it again"


def _open(place: Place, top: str, location: str, name: str) -> Stack:
    tree = _Tree(place)
    if (start := tree.node(top)) is None:
        raise ValueError("there is no zarr store there; check the address")
    tree.check_no_result(top, location)
    asked = tree.node(posixpath.join(top, name)) if name else start
    images = sorted(tree.images(start if asked is None else asked), key=natural_key)
    if asked is None or len(images) != 1:
        below = [path[len(top) :].strip("/") for path in images]
        only_array(below, name if asked is None else "", location, "array")
    path = images[0]
    array, parent = tree.node(path), tree.node(posixpath.dirname(path))
    if array is None:
        raise ValueError(f"its array {path} is missing; copy the store again")
    tree.check_no_result(path, location)
    inner = path[len(top) :].strip("/")
    label = f"{location}::{inner}" if inner else location
    if ome := tree.ome_above(path):
        # Some writers add xarray's names, by which a fill value of 0 would make black pixels NaN.
        axes, coding = find_axes(array.shape, ome.names[-array.ndim :]), {}
        interval = ome.frame_interval if axes.frames == (0,) else None
    else:
        axes, coding = find_axes(array.shape, dimension_names(array)), cf_coding(array)
        interval = tree.frame_interval(array, axes)
    # The array's own folder, so that adding to its group is no change to the input.
    file = os.path.normpath(f"{place.root}/{path}") if isinstance(place, Folder) else location
    stack = stack_of(array, axes, coding, place, file, label)
    if parent is not None and "thermopiv_kind" in parent.attrs and array.basename == ARRAY:
        return replace(stack, **packed_fields(location, parent.attrs, len(stack)))
    return replace(stack, frame_interval=interval)


class _Tree:
    def __init__(self, place: Place) -> None:
        self.store = place.store()
        self.remote = isinstance(place, Remote)
        self._nodes: dict[str, Any] = {}

    def node(self, path: str) -> Any:
        """A group, an array or None. Consolidated metadata may be out of date, and is not used."""
        import zarr

        if path not in self._nodes:
            try:
                node = zarr.open(self.store, mode="r", path=path, use_consolidated=False)
            except FileNotFoundError:
                node = None
            self._nodes[path] = node
        return self._nodes[path]

    def check_no_result(self, path: str, location: str) -> None:
        node = self.node(path)
        group = self.node(posixpath.dirname(path)) if _is_array(node) else node
        if group is not None and "thermopiv_kind" in group.attrs:
            check_packed(location, group.attrs)

    def images(self, node: Any) -> Iterator[str]:
        """The array itself, or those below a group that may hold frames."""
        if _is_array(node):
            yield node.path
        elif ome := ome_image(node.attrs):
            yield posixpath.join(node.path, ome.levels[0])
        else:
            members = self._members(node)
            coordinates = " ".join(str(one.attrs.get("coordinates")) for one in members).split()
            for one in members:
                if not _is_array(one):
                    yield from self.images(one)
                elif one.basename not in coordinates and _may_hold_frames(one):
                    yield one.path

    def _members(self, group: Any) -> list[Any]:
        import zarr

        if not self.remote:
            return [member for _, member in group.members()]
        # A web server need not list its folders.
        with suppress(FileNotFoundError):
            if members := zarr.open_group(self.store, mode="r", path=group.path).members():
                return [member for _, member in members]
        if "bioformats2raw.layout" in group.attrs.get("ome", group.attrs):
            series = (self.node(posixpath.join(group.path, number)) for number in "01")
            return [image for image in series if image is not None]
        if group.path.endswith("OME"):
            return []
        raise ValueError("its server does not list the arrays; name one, as in URL::images")

    def ome_above(self, path: str) -> OmeImage | None:
        """The image of which this array is a level."""
        group = path
        while group:
            group = posixpath.dirname(group)
            ome = None if self.node(group) is None else ome_image(self.node(group).attrs)
            if ome and (level := path[len(group) :].strip("/")) in ome.levels:
                return ome if level == ome.levels[0] else ome._replace(frame_interval=None)
        return None

    def frame_interval(self, array: Any, axes: Axes) -> float | None:
        names = dimension_names(array)
        if not (names and array.path and len(axes.frames) == 1):
            return None
        dimension, count = names[axes.frames[0]], axes.shape[0]
        for name in time_names(dimension):
            with suppress(ValueError, RuntimeError):  # the frames do without a damaged coordinate
                times = self.node(posixpath.join(posixpath.dirname(array.path), name))
                if not _is_array(times) or times.dtype.kind not in "uifmM":
                    continue
                if (dimension_names(times), times.shape) == ([dimension], (count,)):
                    values = decoded(times[:], cf_coding(times))
                    if interval := even_interval(values, times.attrs.get("units")):
                        return interval
        return None


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _may_hold_frames(array: Any) -> bool:
    """Generous, so that an array of several channels is refused as that, and not overlooked."""
    return array.dtype.kind in "buif" and sum(size >= NARROWEST for size in array.shape) >= 2
