"""The statistics of finished planes, stacked along z and cut across. One plane at a time."""

import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from thermopiv.errors import SettingError, ThermopivWarning
from thermopiv.results import Store, Variable, read_attributes, versions

KIND = "campaign"
_SECTIONS = "sections"
_VECTORS = ("u", "v", "flag", "peak", "peak_ratio")  # an ensemble has them as single fields
_ON_NODE = 1e-6  # of the grid's step

Grid = Mapping[str, tuple[np.ndarray, Mapping[str, Any]]]


def check_sections(sections: Mapping[str, list[float]], grid: Grid) -> None:
    for axis, positions in sections.items():
        nodes, attrs = grid[axis]
        for position, place in zip(positions, _places(nodes, np.array(positions)), strict=True):
            if np.isnan(place):
                raise SettingError(
                    f"[sections] has {axis} = {position:g} {attrs['units']}, outside the vectors. "
                    f"Give a value from {nodes[0]:g} to {nodes[-1]:g} {attrs['units']}."
                )


def write(
    output: Path, drafts: Path, planes: list[dict[str, Any]], sections: Mapping[str, list[float]]
) -> None:
    """`planes` have a name, a position and a path each. The first one's grid is the stack's."""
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
            shutil.rmtree(output / paths[axis])

    listed = []
    for index, plane in enumerate(planes):
        result = _open(output / plane["path"])
        own = _grid(result)
        fields = {name: np.asarray(result[name][...])[None] for name in statistics}
        moved = [axis for axis in "yx" if not np.array_equal(own[axis][0], grid[axis][0])]
        for axis in moved:
            fields = _resampled(fields, axis, own[axis][0], grid[axis][0])
        stack.write(fields, index)
        for axis, cut in cuts.items():
            cut.write(_resampled(fields, axis, grid[axis][0], np.array(sections[axis])), index)
        listed.append({**plane, "pairs": result["pair"].shape[0], "resampled": bool(moved)})

    for cut in cuts.values():
        cut.finish({})
    described = {axis: {"positions": at, "path": paths[axis]} for axis, at in sections.items()}
    stack.finish({"planes": listed, "sections": described})
    if names := [plane["name"] for plane in listed if plane["resampled"]]:
        warnings.warn(
            f"The stack has the grid of plane {planes[0]['name']}, so {', '.join(names)} had to be "
            "interpolated onto it. Each plane's own result keeps its own grid.",
            ThermopivWarning,
            stacklevel=2,
        )


def _open(path: Path) -> Any:
    return zarr.open_group(path, mode="r", zarr_format=3)


def _grid(result: Any) -> Grid:
    return {axis: (np.asarray(result[axis][...]), dict(result[axis].attrs)) for axis in "yx"}


def _places(nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Fractional indices: whole on a node, in spite of rounding, and NaN outside."""
    slack = _ON_NODE * (nodes[1] - nodes[0] if len(nodes) > 1 else abs(nodes[0]))
    places = np.interp(positions, nodes, np.arange(len(nodes)))
    places = np.where(abs(places - places.round()) < _ON_NODE, places.round(), places)
    return np.where(
        (positions < nodes[0] - slack) | (positions > nodes[-1] + slack), np.nan, places
    )


def _resampled(
    fields: Mapping[str, np.ndarray], axis: str, nodes: np.ndarray, positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Linear between two nodes, and NaN if either is. A count is the smaller of the two."""
    places = _places(nodes, positions)
    inside, places = ~np.isnan(places), np.nan_to_num(places)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    dimension = "zyx".index(axis)
    resampled = {}
    for name, values in fields.items():
        lines = np.moveaxis(values, dimension, -1)
        low, high = lines[..., below], lines[..., above]
        if values.dtype.kind == "f":
            between = np.where(inside, low + (high - low) * (places - below), np.nan)
        else:
            between = np.where(inside, np.minimum(low, high), 0)
        resampled[name] = np.moveaxis(between, -1, dimension).astype(values.dtype)
    return resampled
