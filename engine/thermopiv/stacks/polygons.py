"""Masks given as polygons, with corners as (column, row) in pixels."""

import math
from typing import Any

import numpy as np

from thermopiv.errors import SettingError

Polygon = tuple[tuple[float, float], ...]
Polygons = tuple[Polygon, ...]


def parse_polygons(value: Any, name: str) -> tuple[Polygons, tuple[Polygons, ...]]:
    """The fixed polygons and those of each pair. How deep the lists go tells which are given."""
    depth = _depth(value)
    if depth == 4 and all(isinstance(entry, list) for entry in value):
        return (), tuple(tuple(_polygon(one, name) for one in entry) for entry in value)
    polygons = value if depth == 3 or value == [] else [value]
    return tuple(_polygon(one, name) for one in polygons), ()


def draw(polygons: Polygons, shape: tuple[int, ...]) -> np.ndarray:
    """True where a pixel's centre is inside any of them. Left and top edges count as inside."""
    mask = np.zeros(shape, bool)
    for polygon in polygons:
        crossings = np.zeros((shape[0], shape[1] + 1), bool)
        for (x0, y0), (x1, y1) in zip(polygon, polygon[1:] + polygon[:1], strict=True):
            if y0 != y1:
                rows = np.arange(*np.clip(np.ceil(sorted((y0, y1))), 0, shape[0]).astype(int))
                columns = np.ceil(x0 + (rows - y0) * (x1 - x0) / (y1 - y0))
                crossings[rows, np.clip(columns, 0, shape[1]).astype(int)] ^= True
        # Each row is crossed an even number of times: into the polygon, and out again.
        for start, stop in np.flatnonzero(crossings).reshape(-1, 2).tolist():
            row, column = divmod(start, shape[1] + 1)
            mask[row, column : column + stop - start] = True
    return mask


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _polygon(corners: Any, name: str) -> Polygon:
    if not (isinstance(corners, list) and len(corners) >= 3 and all(map(_is_corner, corners))):
        raise SettingError(
            f"{name} holds {str(corners)[:60]}, which is not a polygon. Give three or more corners "
            "as [column, row] in pixels, like [[0, 0], [40, 0], [0, 25]]."
        )
    return tuple((float(x), float(y)) for x, y in corners)


def _is_corner(corner: Any) -> bool:
    return (
        isinstance(corner, list)
        and len(corner) == 2
        and all(type(value) in (int, float) and math.fabs(value) < 1e9 for value in corner)
    )
