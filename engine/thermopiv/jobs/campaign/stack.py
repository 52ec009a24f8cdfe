"""The statistics of finished planes, stacked along z and cut across. One plane at a time."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from thermopiv.errors import SettingError
from thermopiv.results import Store, Variable, clearing, read_attributes, versions
from thermopiv.velocimetry.sections import fractional_indices, resample

KIND = "campaign"
_SECTIONS = "sections"
_VECTORS = ("u", "v", "flag", "peak", "peak_ratio")  # an ensemble has them as single fields

Grid = Mapping[str, tuple[np.ndarray, Mapping[str, Any]]]


def check_sections(sections: Mapping[str, list[float]], grid: Grid) -> None:
    for axis, positions in sections.items():
        nodes, attrs = grid[axis]
        places = fractional_indices(nodes, np.array(positions))
        for position, place in zip(positions, places, strict=True):
            if np.isnan(place):
                raise SettingError(
                    f"[sections] has {axis} = {position:g} {attrs['units']}, outside the vectors. "
                    f"Give a value from {nodes[0]:g} to {nodes[-1]:g} {attrs['units']}."
                )


def write(
    output: Path, drafts: Path, planes: list[dict[str, Any]], sections: Mapping[str, list[float]]
) -> dict[str, Any]:
    """Gives the attributes that finish the stack, which has the first plane's grid.

    `planes` have a name, a position and a path each.
    """
    first = _open(output / planes[0]["path"])
    z = np.array([plane["position"] for plane in planes])
    grid = {"z": (z, {"units": "m", "long_name": "position of the light sheet"}), **_grid(first)}
    statistics = {
        name: (array.dtype, dict(array.attrs))
        for name, array in sorted(first.arrays())
        if array.metadata.dimension_names == ("y", "x") and name not in _VECTORS
    }
    length = grid["x"][1]["units"]
    shared = {"y_direction": first.attrs["y_direction"], "versions": versions()}

    def create(path: Path, kind: str, coordinates: Grid) -> Store:
        variables = {name: Variable(("z", "y", "x"), *rest) for name, rest in statistics.items()}
        attrs = {**shared, "planes": planes} if kind == KIND else dict(shared)
        diameter = first.attrs["settings"]["diameter"]
        axes = [axis for axis in "zyx" if diameter and coordinates[axis][1]["units"] == length]
        for axis in axes:
            described = {"long_name": f"{axis} / D", "units": "1"}
            variables[f"{axis}_scaled"] = Variable((axis,), np.float64, described)
        if axes:  # so xarray takes them for coordinates
            attrs["coordinates"] = " ".join(f"{axis}_scaled" for axis in axes)
        store = Store.create(
            path,
            kind,
            coordinates=coordinates,
            variables=variables,
            chunks={"z": 1},
            attrs=attrs,
            overwrite=True,
            drafts=drafts,
        )
        store.write({f"{axis}_scaled": coordinates[axis][0] / diameter for axis in axes})
        return store

    stack = create(output, KIND, grid)
    paths = {axis: f"{_SECTIONS}/{axis}.zarr" for axis in "xy"}
    cuts = {
        axis: create(output / paths[axis], _SECTIONS, {**grid, axis: (np.array(at), grid[axis][1])})
        for axis, at in sections.items()
    }
    for axis in paths.keys() - cuts.keys():
        if (read_attributes(output / paths[axis]) or {}).get("thermopiv_kind") == _SECTIONS:
            clearing.remove_result(output / paths[axis])

    listed = []
    for index, plane in enumerate(planes):
        result = _open(output / plane["path"])
        own = _grid(result)
        fields = {name: np.asarray(result[name][...])[None] for name in statistics}
        moved = [axis for axis in "yx" if not np.array_equal(own[axis][0], grid[axis][0])]
        for axis in moved:
            fields = resample(fields, axis, own[axis][0], grid[axis][0])
        stack.write(fields, index)
        for axis, cut in cuts.items():
            cut.write(resample(fields, axis, grid[axis][0], np.array(sections[axis])), index)
        listed.append({**plane, "pairs": result["pair"].shape[0], "resampled": bool(moved)})

    for cut in cuts.values():
        cut.finish({})
    described = {axis: {"positions": at, "path": paths[axis]} for axis, at in sections.items()}
    digests = [plane_digest(output / plane["path"]) for plane in planes]
    return {"planes": listed, "sections": described, "plane_digests": digests}


def plane_digest(result: Path) -> str:
    """Of its attributes, which say how it was made. Unlike a file's time, it outlasts a copy."""
    return hashlib.sha256(json.dumps(read_attributes(result)).encode()).hexdigest()


def _open(path: Path) -> Any:
    return zarr.open_group(path, mode="r", zarr_format=3)


def _grid(result: Any) -> Grid:
    return {axis: (np.asarray(result[axis][...]), dict(result[axis].attrs)) for axis in "yx"}
