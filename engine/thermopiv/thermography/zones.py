"""Averages over polygons on the wall, and their uncertainty."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from thermopiv.errors import InputError
from thermopiv.thermography.settings import HeatSettings
from thermopiv.thermography.uncertainty import flux_shifts

QUANTITIES = ("h", "nusselt", "nusselt_ratio", "stanton")


def outline(name: str, points: np.ndarray) -> np.ndarray:
    """(n, 2) corners in order round the zone. Two points are opposite corners of a rectangle."""
    if len(points) == 2:
        points = np.c_[points[[0, 1, 1, 0], 0], points[[0, 0, 1, 1], 1]]
    edges = list(zip(points, np.roll(points, -1, axis=0), strict=True))
    if any(_straddles(a, b) and _straddles(b, a) for a, b in combinations(edges, 2)):
        raise InputError(
            f"The outline of zone {name!r} crosses itself. List its corners in order round it."
        )
    if not area(points):
        raise InputError(f"Zone {name!r} has no area. Give its corners, one in each row.")
    return points


def area(corners: np.ndarray) -> float:
    x, y = (corners - corners[0]).T
    return float(abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)


def members(corners: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Flat indices of the cells whose centres lie inside. Adjoining zones share no cell."""
    inside = np.zeros((len(y), len(x)), bool)
    for edge in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        (x0, y0), (x1, y1) = sorted(edge, key=lambda point: point[1])
        rows = (y0 <= y) & (y < y1)
        inside[rows] ^= x < (x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0))[:, None]
    return np.flatnonzero(inside)


def seen_temperature(fields: Mapping[str, np.ndarray], settings: HeatSettings) -> np.ndarray:
    """Of the face toward the camera."""
    through = fields["q_joule"].astype(float) - fields["q_radiation"]
    return np.asarray(fields["wall_temperature"] + through * settings.layer_resistance)


def systematic_shifts(
    fields: Mapping[str, np.ndarray], settings: HeatSettings, emissivity: Any
) -> list[np.ndarray]:
    """The change in h for one standard uncertainty of each input, from a result's own terms."""
    if not settings.uncertainties or np.isnan(fields["h"]).all():
        return []
    seen, fluid = seen_temperature(fields, settings), fields["fluid_temperature"]
    warming = fluid - settings.fluid_temperature if settings.mass_flow else 0.0
    excess = np.where(np.isfinite(fields["h"]), fields["wall_temperature"] - fluid, np.nan)
    return [shift / excess for shift in flux_shifts(fields, seen, emissivity, warming, settings)]


def averages(
    fields: Mapping[str, np.ndarray], shifts: Iterable[np.ndarray], zones: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """For each zone's cells: `count`, and the mean and uncertainty of h and of its multiples.

    Each of `shifts` is what one uncertain input does to h, with its sign. It acts on all cells at
    once, so it is averaged before it is squared. What is left of `h_uncertainty` is noise, which
    is independent from one patch of the Laplacian's filter to the next.
    """
    h, doubt = fields["h"].ravel(), fields["h_uncertainty"].ravel().astype(float)
    moves = [np.broadcast_to(shift, fields["h"].shape).ravel() for shift in shifts]
    noise = np.maximum(doubt**2 - sum(move**2 for move in moves), 0)
    patch = np.fmax(np.pi * fields["filter_width"].ravel() ** 2, 1)
    valid = np.isfinite(h + doubt)
    found = {
        name + ending: np.full(len(zones), np.nan)
        for name in QUANTITIES
        for ending in ("", "_uncertainty")
        if name in fields
    }
    found["count"] = np.zeros(len(zones), int)
    for number, cells in enumerate(zones):
        cells = cells[valid[cells]]
        found["count"][number] = len(cells)
        if not len(cells):
            continue
        variance = np.mean(noise[cells] * np.minimum(patch[cells] / len(cells), 1))
        variance += sum(move[cells].mean() ** 2 for move in moves)
        level, squares = h[cells].mean(dtype=float), np.sum(h[cells].astype(float) ** 2)
        for name in found.keys() & QUANTITIES:
            # Each is h times a factor, whose own uncertainty is common to all cells.
            values = fields[name].ravel()[cells].astype(float)
            factor = np.sum(values**2) / squares
            own = fields[f"{name}_uncertainty"].ravel()[cells].astype(float)
            local = np.divide(
                values, h[cells], np.full(len(cells), factor**0.5), where=h[cells] != 0
            )
            common = max(np.sum(own**2 - (local * doubt[cells]) ** 2) / squares, 0)
            found[name][number] = values.mean()
            found[f"{name}_uncertainty"][number] = np.sqrt(factor * variance + common * level**2)
    return found


def _straddles(line: tuple[np.ndarray, ...], other: tuple[np.ndarray, ...]) -> bool:
    """Whether the ends of `other` lie on opposite sides of `line`."""
    along = line[1] - line[0]
    first, second = ((end - line[0]) @ (along[1], -along[0]) for end in other)
    return bool(first * second < -1e-12 * (along @ along) ** 2)
