"""The files that say where things are on the wall: markers, zones and maps."""

from pathlib import Path

import numpy as np

from thermopiv.errors import InputError, blaming
from thermopiv.jobs.heat.settings import Settings
from thermopiv.stacks import open_stack
from thermopiv.stacks.stack import size_text
from thermopiv.tables import Table, read_table
from thermopiv.thermography import rectification, zones
from thermopiv.thermography.rectification import View

WHOLE_WALL = "all"
_COLUMN, _ROW = ("column", "col", "pixel_x"), ("row", "pixel_y")


def read_view(job: Settings, shape: tuple[int, int]) -> View:
    if not job.markers:
        return rectification.square_on(shape, job.pixel_size, job.origin, job.y_up)
    table = read_table(job.markers)
    wall = _metres(table)
    pixels = _pixels(table)
    with blaming(job.markers):
        beyond = np.flatnonzero(((pixels < -0.5) | (pixels > shape[::-1])).any(axis=1))
        if beyond.size:
            raise InputError(
                f"marker {beyond[0] + 1} lies outside the frames of {size_text(shape)}. "
                "Check that its column and row are not swapped."
            )
        return rectification.from_markers(shape, pixels, wall, job.pixel_size)


def read_zones(path: Path | None, view: View) -> dict[str, np.ndarray]:
    """Each zone's corners on the wall. The whole wall comes last, unless its name is taken."""
    half = np.divide(view.pixel_size, 2)
    ends = np.array(
        [np.subtract((view.x[0], view.y[0]), half), np.add((view.x[-1], view.y[-1]), half)]
    )
    found = {} if path is None else _listed(path, view)
    return {**found, WHOLE_WALL: found.get(WHOLE_WALL, zones.outline(WHOLE_WALL, ends))}


def read_map(path: Path, name: str, shape: tuple[int, int]) -> np.ndarray:
    stack = open_stack(path)
    if stack.shape != shape or len(stack) != 1:
        raise InputError(
            f"The {name} map {path} has {len(stack)} x {size_text(stack.shape)}, and must be one "
            f"image of the frames' {size_text(shape)}."
        )
    return stack[0].astype(float)


def _listed(path: Path, view: View) -> dict[str, np.ndarray]:
    table = read_table(path)
    names = table.texts(table.require("zone", "name"))
    in_pixels = table.find("x") is None and table.find(*_COLUMN) is not None
    points = _pixels(table) if in_pixels else _metres(table)
    rows: dict[str, list[int]] = {}
    name = ""
    with blaming(path):
        for number, cell in enumerate(names):
            if not (cell or name) or (cell in rows and cell != name):
                raise InputError(
                    f"line {table.rows[number].line} has the zone {cell!r}. Name each zone, and "
                    "keep its corners together."
                )
            name = cell or name
            rows.setdefault(name, []).append(number)
        found = {name: zones.outline(name, points[corners]) for name, corners in rows.items()}
        found = {name: view.on_wall(at) if in_pixels else at for name, at in found.items()}
        for name, corners in found.items():
            if not zones.members(corners, view.x, view.y).size:
                x, y = (f"{1e3 * at[0]:.4g} to {1e3 * at[-1]:.4g} mm" for at in (view.x, view.y))
                raise InputError(
                    f"zone {name!r} covers no pixel. The wall runs from x = {x} and y = {y}. "
                    "Check the zone's corners and their unit."
                )
    return found


def _metres(table: Table) -> np.ndarray:
    return np.column_stack([table.numbers(table.require(name), "m") for name in "xy"])


def _pixels(table: Table) -> np.ndarray:
    return np.column_stack([table.numbers(table.require(*names)) for names in (_COLUMN, _ROW)])
