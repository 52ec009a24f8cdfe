"""Heat transfer beside the flow next to the wall, on one grid."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from thermopiv.errors import InputError
from thermopiv.jobs.heat import numbers
from thermopiv.jobs.heat import report as heat
from thermopiv.jobs.piv import report as piv
from thermopiv.report import figures, markup
from thermopiv.results.opening import open_result, planes

_FEWEST_POINTS = 9
_MOST_DOTS = 4000
_COVERED = 0.5  # share of a vector's cell that must have an h


def section(heat_path: Path, piv_path: Path) -> markup.Section:
    with open_result(heat_path) as wall, open_result(piv_path) as flow:
        maps = common_grid(wall, flow, heat_path, piv_path)
        y_down, opposed = (
            figures.is_y_down(flow),
            figures.is_y_down(flow) != figures.is_y_down(wall),
        )
    (title, values, _), others = maps[0], maps[1:]
    correlations = [correlation(values.values, other.values) for _, other, _ in others]
    height = max(len(maps) * figures.map_height(values, 2), 2.4 * len(others))

    def column(figure: Any, rows: int, side: int) -> list[Any]:
        grid = figures.panels(figure, rows, 2)
        for axes in grid[1 - side :: 2]:
            axes.remove()
        return grid[side::2]

    def draw(figure: Any) -> None:
        heat.draw_maps(column(figure, len(maps), 0), maps, y_down)
        every = 1 + values.size // _MOST_DOTS
        grid = column(figure, len(others), 1)
        for axes, (label, other, _), r in zip(grid, others, correlations, strict=True):
            dots = (field.values.ravel()[::every] for field in (other, values))
            axes.plot(*dots, ".", color=figures.COLOURS[0], markersize=2.5, alpha=0.4)
            axes.set(title=f"r = {_text(r)}", xlabel=label, ylabel=title)
            scale = figures.colours(other.values, "viridis")  # which stray points do not stretch
            margin = 0.1 * (scale["vmax"] - scale["vmin"])
            axes.set_xlim(scale["vmin"] - margin, scale["vmax"] + margin)

    names = ("speed", "TKE")
    facts = {f"Correlation with {n}": _text(r) for n, r in zip(names, correlations, strict=False)}
    facts["Points in common"] = f"{np.isfinite(values.values).sum():,}"
    caption = (
        f"The wall's map is averaged onto the vectors of {piv_path.resolve().name}. r is Pearson's "
        "coefficient over those points; neighbours are not independent."
    )
    parts = [markup.facts(facts), markup.picture(figures.render(draw, height), caption)]
    if opposed:
        cure = "Points are matched by x and y. If both cameras saw the same side, set y_up alike."
        parts.insert(0, markup.notice("y runs up one camera's image and down the other's.", cure))
    return markup.Section("Heat transfer and the near-wall flow", parts)


def common_grid(
    wall: xr.Dataset, flow: xr.Dataset, heat_path: Path, piv_path: Path
) -> list[heat.Map]:
    """Nu/Nu* (or Nu, or h), the speed and the TKE, at the vectors where both cameras see."""
    if listed := planes(flow):
        raise InputError(
            f"{piv_path} is a campaign. Give its plane next to the wall, such as {listed[0].path}."
        )
    for path, data, kind in ((heat_path, wall, "heat"), (piv_path, flow, "piv")):
        if data.attrs["thermopiv_kind"] != kind or not data.attrs["complete"]:
            raise InputError(f"{path} is not a finished {kind} result. Run `thermopiv {kind}`.")
    if flow.x.units != "m":
        raise InputError(
            f"{piv_path} is in pixels. Make it with --scale, so that it fits the wall."
        )
    name = numbers.quantities(wall)[-1]
    speed, label, _ = piv.speed(flow)
    values = speed.copy(data=_averaged(numbers.field(wall, name), speed))
    both = np.isfinite(values.values + speed.values)
    if both.sum() < _FEWEST_POINTS:
        spans = (
            ", ".join(
                f"{d} = {1e3 * v[d].values[0]:.4g} to {1e3 * v[d].values[-1]:.4g}" for d in "xy"
            )
            for v in (wall, flow)
        )
        raise InputError(
            f"{heat_path} ({next(spans)} mm) and {piv_path} ({next(spans)} mm) have too few valid "
            "points in common. Give both the same origin and direction of y."
        )
    maps: list[heat.Map] = [
        (numbers.LABELS[name], values, "viridis"),
        (label, speed, "viridis"),
    ]
    if "tke" in flow and np.isfinite(flow.tke).any():
        tke, label, palette = piv.quantity(flow, "tke")
        maps.append((label, tke, palette))
    rows, columns = np.nonzero(both)
    box = {"y": slice(rows.min(), rows.max() + 1), "x": slice(columns.min(), columns.max() + 1)}
    return [(title, field.where(both).isel(box), palette) for title, field, palette in maps]


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """NaN if either does not vary."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < _FEWEST_POINTS or not (np.ptp(first[both]) and np.ptp(second[both])):
        return np.nan
    return float(np.corrcoef(first[both], second[both])[0, 1])


def _averaged(field: xr.DataArray, grid: xr.DataArray) -> np.ndarray:
    """The mean over each cell of `grid`, or the interpolated value where that is the finer."""
    sizes, places = [], []
    for dim in ("y", "x"):
        own, other = field[dim].values, grid[dim].values
        cell = np.ptp(other[:2]) / (own[1] - own[0])
        sizes.append(2 * int(cell / 2) + 1)
        places.append((other - own[0]) / (own[1] - own[0]))
    known = np.isfinite(field.values)
    total, share = (
        ndimage.map_coordinates(
            ndimage.uniform_filter(image.astype(float), sizes, mode="constant"),
            np.meshgrid(*places, indexing="ij"),
            order=1,
        )
        for image in (np.where(known, field.values, 0), known)
    )
    return np.asarray(total / np.where(share > _COVERED, share, np.nan))


def _text(r: float) -> str:
    return f"{r:z.2f}" if np.isfinite(r) else "undefined"
