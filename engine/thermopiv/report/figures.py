"""What every figure shares: its style, and maps that follow a result's axes and units."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

MARK = "thermopiv figure, format 1"
WIDTH = 10.0  # inches
COLOURS = ("#1f6fb2", "#d1571c", "#2b8a4b", "#8347ad", "#a8841a", "#4d5a66")
# Inches round each panel, for its labels and colour bar. matplotlib's own layout engines
# measure every label several times, which triples the time that a report takes.
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.72, 0.88, 0.3, 0.5
_NO_DATA = "#cfd4da"
_STYLE: dict[Any, Any] = {
    # Labels hold users' text, in which a dollar sign is only a dollar sign.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.formatter.limits": (-3, 5),
    "axes.titlelocation": "left",
    "axes.edgecolor": "#8894a0",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


def render(draw: Callable[[Any], None], height: float) -> bytes:
    """A PNG of what `draw` puts on a figure. The user's matplotlib settings play no part."""
    import matplotlib.style
    from matplotlib.figure import Figure

    png = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((WIDTH, height))
        draw(figure)
        figure.savefig(png, format="png", dpi=120, metadata={"Software": MARK})
    return png.getvalue()


def panels(
    figure: Any,
    rows: int,
    columns: int,
    bars: bool = True,
    between: tuple[float, float] | None = None,
) -> list[Any]:
    """Axes, row by row. Without `bars`, only the last column has room for a colour bar.

    `between` is the part of the figure to fill, in inches from its bottom.
    """
    total = figure.get_figheight()
    bottom, top = between or (0, total)
    width, height = _panel_width(columns, bars), (top - bottom) / rows
    step = _LEFT + width + _RIGHT * bars
    return [
        figure.add_axes(
            (
                (_LEFT + column * step) / WIDTH,
                (top - (row + 1) * height + _BELOW) / total,
                width / WIDTH,
                (height - _ABOVE - _BELOW) / total,
            )
        )
        for row in range(rows)
        for column in range(columns)
    ]


def colour_bar(axes: Any, mesh: Any, **style: Any) -> Any:
    axes.apply_aspect()
    box = axes.get_position()
    place = axes.figure.add_axes((box.x1 + 0.1 / WIDTH, box.y0, 0.13 / WIDTH, box.height))
    return axes.figure.colorbar(mesh, cax=place, **style)


def make_logarithmic(axes: Any) -> None:
    """Both axes. matplotlib's own labels for them need mathtext, which is off."""
    from matplotlib import ticker

    axes.set(xscale="log", yscale="log")
    for side in (axes.xaxis, axes.yaxis):
        side.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        side.set_major_formatter("{x:g}")
        side.set_minor_formatter(ticker.NullFormatter())


def labelled(name: str, units: str) -> str:
    units = re.sub(r"(?<=[A-Za-z])2", "²", units)
    return name if units in ("", "1") else f"{name} ({units})"


def shown(values: Any, units: str) -> tuple[Any, str]:
    """Lengths are stored in metres and read in millimetres."""
    return (1e3 * values, "mm") if units == "m" else (values, units)


def axis(field: xr.DataArray, dim: Any) -> tuple[np.ndarray, str]:
    values, units = shown(field[dim].values, field[dim].attrs.get("units", ""))
    return values, labelled(str(dim), units)


def map_height(field: xr.DataArray, columns: int, bars: bool = True) -> float:
    """Inches for one row of maps."""
    down, across = (np.ptp(_edges(axis(field, dim)[0])) for dim in field.dims)
    return float(np.clip(_panel_width(columns, bars) * down / across, 1, 4.8)) + _ABOVE + _BELOW


def colours(values: np.ndarray, palette: str | None = None) -> dict[str, Any]:
    """Limits that a few wild points do not stretch.

    The palette "signed" is centred on zero. None is, if the values have both signs.
    """
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
    if palette == "signed" or (palette is None and min(-low, high) > 0.2 * max(-low, high)):
        high = max(-low, high) or 1
        return {"cmap": "RdBu_r", "vmin": -high, "vmax": high}
    high = high if high > low else low + (abs(low) or 1)
    return {"cmap": palette or "viridis", "vmin": low, "vmax": high}


def draw_map(
    axes: Any, field: xr.DataArray, title: str, y_down: bool, bar: bool = True, **style: Any
) -> Any:
    """The field's first dimension runs up the page, or down it. Grey is where it has no value."""
    (down, down_label), (across, across_label) = (axis(field, dim) for dim in field.dims)
    across, down = _edges(across), _edges(down)
    mesh = axes.pcolorfast(across, down, np.ma.masked_invalid(field.values), **style)
    axes.set(title=title, xlabel=across_label, ylabel=down_label, facecolor=_NO_DATA)
    axes.set(xlim=across[[0, -1]], ylim=down[[-1, 0] if y_down else [0, -1]])
    axes.set_aspect("equal" if 1 / 12 < np.ptp(down) / np.ptp(across) < 12 else "auto")
    if bar:
        colour_bar(axes, mesh)
    return mesh


def draw_streamlines(axes: Any, u: xr.DataArray, v: xr.DataArray) -> None:
    if min(u.shape) < 2 or not np.nan_to_num(np.hypot(u.values, v.values)).any():
        return
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    # streamplot wants its grid even to the last digit.
    x, y = (np.linspace(at[0], at[-1], len(at)) for at, _ in (axis(u, "x"), axis(u, "y")))
    axes.streamplot(x, y, u.values, v.values, color="w", linewidth=0.6, arrowsize=0.7, density=1.2)
    axes.set(**limits)


def map_series(
    fields: Sequence[tuple[str, xr.DataArray]], label: str, y_down: bool, palette: str | None
) -> bytes:
    """Titled maps of one quantity, on one colour scale."""
    columns = min(len(fields), 3 if len(fields) < 10 else 4)
    rows = -(-len(fields) // columns)
    style = colours(np.concatenate([field.values.ravel() for _, field in fields]), palette)

    def draw(figure: Any) -> None:
        grid = panels(figure, rows, columns, bars=False, between=(0, height))
        for number, (axes, (title, field)) in enumerate(zip(grid, fields, strict=False)):
            mesh = draw_map(axes, field, title, y_down, bar=False, **style)
            if number % columns:
                axes.set_ylabel("")
        for axes in grid[len(fields) :]:
            axes.remove()
        colour_bar(grid[columns - 1], mesh)
        figure.suptitle(
            label, x=_LEFT / WIDTH, y=1 - 0.03 / total, ha="left", weight="bold", size=10
        )

    height = rows * map_height(fields[0][1], columns, bars=False)
    total = height + 0.25
    return render(draw, total)


def is_y_down(data: xr.Dataset) -> bool:
    return data.attrs.get("y_direction") != "up"


def _panel_width(columns: int, bars: bool) -> float:
    return (WIDTH - _RIGHT * (columns if bars else 1)) / columns - _LEFT


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
