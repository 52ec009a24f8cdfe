"""What a TIFF's description says its pages are: times, channels, planes or positions."""

import json
import math
import re
from contextlib import suppress

import numpy as np

from thermopiv.stacks.formats.base import PageAxes

_NAMES = {"T": "time", "C": "channel", "Z": "plane", "R": "position", "E": "channel"}


def page_axes(description: str, pages: int) -> PageAxes:
    """Empty unless the description accounts for every page."""
    with suppress(ValueError, KeyError, TypeError, IndexError):  # a broken comment loses no picture
        if description.startswith("ImageJ="):
            return _laid_out(_imagej(description), pages)
        if description.startswith("{"):
            return _laid_out(_tifffile(description), pages)
        if "<OME" in description or ":OME" in description:
            return _ome(description, pages)
    return {}


def ome_pixel(description: str) -> tuple[float, float] | None:
    """Its width and height."""
    with suppress(ValueError, KeyError, IndexError):
        pixels = _elements(description, "Pixels")[0]
        if pixels.get("PhysicalSizeXUnit") == pixels.get("PhysicalSizeYUnit"):
            return float(pixels["PhysicalSizeX"]), float(pixels["PhysicalSizeY"])
    return None


def _imagej(text: str) -> dict[str, int]:
    keys = dict(re.findall(r"^(\w+)=(.*)$", text, re.M))
    sizes = {"T": "frames", "Z": "slices", "C": "channels"}
    found = {axis: int(keys.get(key, 1)) for axis, key in sizes.items()}
    # ImageJ calls the images of any plain stack slices.
    if found["T"] == 1 and not keys.keys() & {"hyperstack", "spacing"}:
        found["T"], found["Z"] = found["Z"], 1
    return found


def _tifffile(text: str) -> dict[str, int]:
    keys = json.loads(text)
    sizes = zip(keys["axes"], keys["shape"], strict=True)
    return {axis: int(size) for axis, size in sizes if axis not in "YXS"}


def _ome(text: str, pages: int) -> PageAxes:
    images = _elements(text, "Pixels")
    sizes = {axis: int(images[0][f"Size{axis}"]) for axis in images[0]["DimensionOrder"][:1:-1]}
    sizes["C"] //= int((_elements(text, "Channel") or [{}])[0].get("SamplesPerPixel", 1)) or 1
    # Where each page is listed, as Micro-Manager does, the list overrules the order. It also
    # tells this file's pages from those of the set's other files.
    own = _elements(text, "OME")[0].get("UUID")
    listed = {}
    for attributes, inner in re.findall(r"<(?:\w+:)?TiffData\b([^>]*)>(\s*<[^>]*>[^<]*)?", text):
        page = _attributes(attributes)
        elsewhere = "UUID" in inner and own and own not in inner
        if page.get("PlaneCount", "1") == "1" and "IFD" in page and not elsewhere:
            listed[int(page["IFD"])] = page
    if len(images) == 1 and sorted(listed) == list(range(pages)):
        places = {a: [int(listed[n].get(f"First{a}", 0)) for n in range(pages)] for a in sizes}
        return {_NAMES[axis]: tuple(found) for axis, found in places.items() if len(set(found)) > 1}
    if math.prod(sizes.values()) != pages:
        sizes = {"R": len(images), **sizes}
    return _laid_out(sizes, pages)


def _elements(text: str, name: str) -> list[dict[str, str]]:
    return [_attributes(found) for found in re.findall(rf"<(?:\w+:)?{name}\s([^>]*)>", text)]


def _attributes(text: str) -> dict[str, str]:
    return dict(re.findall(r"""(\w+)=["']([^"']*)["']""", text))


def _laid_out(sizes: dict[str, int], pages: int) -> PageAxes:
    """The last axis runs fastest. The first may be cut short."""
    long = {axis: size for axis, size in sizes.items() if size > 1}
    if not long or pages > math.prod(long.values()):
        return {}
    places = np.unravel_index(np.arange(pages), tuple(long.values()))
    return {
        _NAMES[axis]: tuple(place.tolist())
        for axis, place in zip(long, places, strict=True)
        if axis in _NAMES and place.any()
    }
