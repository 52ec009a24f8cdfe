"""What a store says of itself, in the words of xarray, CF and OME-Zarr."""

import base64
import math
import posixpath
import struct
from typing import Any, NamedTuple

import numpy as np

from thermopiv.stacks.times import seconds_in

_CF_KEYS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def dimension_names(array: Any) -> list[str | None]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return list(names) if names and len(names) == array.ndim else []


def cf_coding(array: Any) -> dict[str, Any]:
    """The attributes by which xarray would decode the values. Empty if it would change none."""
    coding = {key: array.attrs[key] for key in _CF_KEYS if key in array.attrs}
    if array.metadata.zarr_format == 2:
        if "_ARRAY_DIMENSIONS" in array.attrs and array.fill_value is not None:
            coding["_FillValue"] = array.fill_value.item()
    elif isinstance(coding.get("_FillValue"), str):  # JSON has no NaN
        coding["_FillValue"] = struct.unpack("<d", base64.b64decode(coding["_FillValue"]))[0]
    return {k: v for k, v in coding.items() if not (isinstance(v, float) and math.isnan(v))}


def decoded(values: np.ndarray, coding: dict[str, Any]) -> np.ndarray:
    if not coding:
        return values
    import xarray as xr

    raw = xr.Dataset({"values": (list("tyx")[: values.ndim], values, coding)})
    return xr.decode_cf(raw)["values"].values


class OmeImage(NamedTuple):
    levels: list[str]  # below its group, from the full resolution down
    names: list[str]  # of the axes
    frame_interval: float | None


def ome_image(attributes: Any) -> OmeImage | None:
    """Version 0.5 has below "ome" what 0.4 has at the top."""
    multiscales = attributes.get("ome", attributes).get("multiscales")
    if not isinstance(multiscales, list):
        return None
    image = multiscales[0]
    levels = [posixpath.normpath(level["path"]) for level in image["datasets"]]
    # Up to 0.3 the axes are bare names, or always these five. From 0.6 on they lie deeper.
    axes = image.get("coordinateSystems", [image])[0].get("axes", "tczyx")
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    names = [_name(axis) for axis in axes]
    scales = [
        step["scale"][0]
        for owner in (image["datasets"][0], image)
        for step in owner.get("coordinateTransformations", ())
        if "scale" in step
    ]
    scale, seconds = math.prod(scales), seconds_in(axes[0].get("unit")) or 0
    # A writer that does not know the interval must put 1.
    known = names[0] == "time" and seconds and 0 < scale < math.inf and scale != 1
    return OmeImage(levels, names, scale * seconds if known else None)


def _name(axis: dict[str, Any]) -> str:
    """One that `find_axes` takes for time only if the axis is."""
    name, kind = axis["name"], axis.get("type")
    if kind == "time" or (kind is None and name == "t"):
        return "time"
    if name.lower() in ("x", "y", "z", "c"):
        return name
    return name if kind == "space" else f"{name} (channel)"
