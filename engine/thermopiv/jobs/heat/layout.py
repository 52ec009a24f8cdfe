"""The arrays and attributes of a heat result."""

from typing import Any

import numpy as np

from thermopiv.execution.resume import Layout
from thermopiv.jobs.heat.wall import Wall
from thermopiv.results import Variable
from thermopiv.thermography import zones
from thermopiv.thermography.digests import ALONG
from thermopiv.thermography.maps import HeatFlag

_MAP = ("y", "x")


def layout(wall: Wall, settings: dict[str, Any], chunk: int) -> Layout:
    view, outlines, described = wall.scene.view, wall.scene.outlines, wall.scene.balance.variables
    positive = "up" if view.y_up else "down"
    coordinates: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "x": (view.x, {"units": "m", "long_name": "x on the wall"}),
        "y": (view.y, {"units": "m", "long_name": "y on the wall"}),
        "zone": (np.array(list(outlines), np.dtypes.StringDType()), {}),
    }
    attrs = {
        "settings": settings,
        "y_direction": positive,
        "image_shape": list(wall.source.shape),
        "frames": len(wall.source),
        "marker_error": view.marker_error,
        "wall_to_image": None if view.to_image is None else view.to_image.tolist(),
        "zone_outlines": {name: corners.tolist() for name, corners in outlines.items()},
        "profile_band": list(wall.strip.band),
    }

    def like(name: str, dims: tuple[str, ...], wording: str) -> Variable:
        meaning = described[name][1]
        return Variable(dims, "f8", {**meaning, "long_name": wording.format(meaning["long_name"])})

    dims = _MAP if wall.times is None else ("frame", *_MAP)
    variables = {
        name: Variable(dims, dtype, meaning, int(HeatFlag.UNREADABLE) if name == "flag" else None)
        for name, (dtype, meaning) in described.items()
    }
    if wall.times is not None:
        coordinates["frame"] = (wall.first_frame + np.arange(len(wall.times)), {"units": "1"})
        attrs["coordinates"] = "time"
        variables["time"] = Variable(("frame",), "f8", {"units": "s"})
        variables["count"] = Variable(_MAP, "i8", {"units": "1", "long_name": "frames with an h"})
        for name in sorted(described.keys() - {"flag"}):
            variables[f"mean_{name}"] = like(name, _MAP, "{}, mean over frames")
        for name in ("h", "h_uncertainty"):
            variables[f"zone_series_{name}"] = like(name, ("frame", "zone"), "{}, of a zone's mean")
    for name in described:
        if name.removesuffix("_uncertainty") in zones.QUANTITIES:
            variables[f"zone_{name}"] = like(name, ("zone",), "{}, of a zone's mean")
        if name in ALONG:
            variables[f"profile_{name}"] = like(name, (wall.strip.axis,), "{}, mean across a band")
    for name, units, meaning in (
        ("area", "m2", "area inside the outline"),
        ("coverage", "1", "share of that area which has an h"),
    ):
        variables[f"zone_{name}"] = Variable(
            ("zone",), "f8", {"units": units, "long_name": meaning}
        )
    along = (wall.strip.axis,)
    if wall.job.plate_velocity:
        variables["profile_flat_plate"] = like("h", along, "{} by the flat-plate law")
    if wall.job.inverse:
        variables["inverse_h"] = like("h", along, "{} by the inverse fit")
        variables["inverse_wall_temperature"] = like("wall_temperature", along, "{}, as fitted")
    return Layout(coordinates, variables, {"frame": chunk}, attrs)
