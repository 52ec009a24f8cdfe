"""The report of a heat result."""

import math
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.jobs.heat import numbers
from thermopiv.jobs.heat.numbers import LABELS, TERMS, field
from thermopiv.jobs.heat.series import series as series
from thermopiv.jobs.heat.settings import Settings
from thermopiv.report import common, figures, markup, text
from thermopiv.results.exports.selection import Roles

TITLE = "Heat transfer from a heated wall"
ROLES = Roles(main=("h",))
Map = tuple[str, xr.DataArray, str | None]  # title, values and palette

_MOST_SERIES = 12


def summary(data: xr.Dataset) -> list[text.Block]:
    blocks: list[text.Block] = [numbers.facts(data) | numbers.laws(data)]
    if data.attrs["valid_share"]:
        blocks.append(numbers.terms(data))
    if data.sizes["zone"] > 1:
        blocks.append(numbers.zone_table(data))
    return [*blocks, numbers.uncertainty_note(data)]


def sections(data: xr.Dataset) -> list[markup.Section]:
    if not data.attrs["complete"]:
        return [settings(data)]
    return [markup.Section("Summary", overview(data)), *body(data), settings(data)]


def settings(data: xr.Dataset) -> markup.Section:
    given = dict(data.attrs["settings"])
    if frames := given.get("frames"):
        given["frames"] = f"{frames[0]}:{frames[1] or ''}"
    return common.settings(data.assign_attrs(settings=given), Settings, uncertainties="(SI)")


def overview(data: xr.Dataset) -> list[markup.Html]:
    parts = [markup.facts(numbers.facts(data))]
    if lost := data.attrs["unreadable_frames"]:
        headline = f"{len(lost):,} of the frames could not be read."
        parts.append(markup.notice(headline, f"Counting from 0: {common.ranges(lost)}."))
    if not data.attrs["valid_share"]:
        cure = "Check that the heater was on, the fluid's temperature, the mask and the filter."
        return [*parts, markup.notice("No pixel has an h.", cure)]
    return [*parts, markup.paragraph(numbers.uncertainty_note(data))]


def body(data: xr.Dataset) -> list[markup.Section]:
    if not data.attrs["valid_share"]:
        return []
    found = [markup.Section("Heat-transfer maps", [_maps(data)])]
    found.append(markup.Section("Heat balance", [_table(numbers.terms(data)), _terms(data)]))
    if data.sizes["zone"] > 1:
        found.append(markup.Section("Zones", [_zones(data), _table(numbers.zone_table(data))]))
    if "frame" in data.dims:
        found.append(markup.Section("In time", [_series(data)]))
    laws = list(numbers.laws(data).items())
    tables = [markup.table(("Law", "Result"), laws)] if laws else []
    return [*found, markup.Section("Profiles", [_profiles(data), *tables])]


def draw_maps(grid: list[Any], maps: list[Map], y_down: bool) -> None:
    for axes, (title, values, palette) in zip(grid, maps, strict=False):
        figures.draw_map(axes, values, title, y_down, **figures.colours(values.values, palette))


def _table(rows: list[tuple[str, ...]]) -> markup.Html:
    return markup.table(rows[0], rows[1:])


def _picture(data: xr.Dataset, maps: list[Map], caption: str) -> markup.Html:
    rows = math.ceil(len(maps) / 2)

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, rows, 2)
        draw_maps(grid, maps, figures.is_y_down(data))
        for axes in grid[len(maps) :]:
            axes.remove()

    if "frame" in data.dims:
        caption = f"Means over the frames. {caption}"
    return markup.picture(figures.render(draw, rows * figures.map_height(maps[0][1], 2)), caption)


def _maps(data: xr.Dataset) -> markup.Html:
    names = dict.fromkeys(["h", numbers.quantities(data)[-1]])
    maps: list[Map] = [(LABELS[name], field(data, name), "viridis") for name in names]
    maps.append(("Wall temperature, °C", field(data, "wall_temperature") - 273.15, "inferno"))
    maps.append(("Uncertainty of h, %", numbers.relative_uncertainty(data), "cividis"))
    if _varies(fluid := field(data, "fluid_temperature")):
        maps.append(("Fluid temperature, °C", fluid - 273.15, "inferno"))
    return _picture(data, maps, "Grey is masked, out of view, or flagged.")


def _terms(data: xr.Dataset) -> markup.Html:
    maps: list[Map] = [
        (f"{label}, W/m²", sign * field(data, name), None)
        for name, (label, sign) in TERMS.items()
        if name in data and (_varies(field(data, name)) or name == "q_convection")
    ]
    if _varies(width := field(data, "filter_width")):
        maps.append(("Width of the Laplacian's filter, px", width, "cividis"))
    caption = (
        "The terms add up to the convection, so a loss is negative. Uniform ones are not drawn."
    )
    return _picture(data, maps, caption)


def _varies(values: xr.DataArray) -> bool:
    known = values.values[np.isfinite(values.values)]
    return bool(known.size and np.ptp(known) > 1e-6 * np.abs(known).max())


def _zones(data: xr.Dataset) -> markup.Html:
    name = numbers.quantities(data)[-1]
    values, names = field(data, name), [_short(zone) for zone in data.zone.values]

    def draw(figure: Any) -> None:
        left, right = figures.panels(figure, 1, 2)
        draw_maps([left], [(LABELS[name], values, "viridis")], figures.is_y_down(data))
        for zone, corners in data.attrs["zone_outlines"].items():
            if zone != "all":
                x, y = 1e3 * np.array(corners).T
                left.fill(x, y, fill=False, edgecolor="w", linewidth=1)
                box = {"facecolor": "w", "alpha": 0.8, "pad": 1, "linewidth": 0}
                style = {"ha": "center", "va": "center", "size": 7, "clip_on": True}
                left.text(x.mean(), y.mean(), _short(zone), bbox=box, **style)
        # The names stand inside, since the colour bar is where tick labels would be.
        places, error = np.arange(len(names)), data[f"zone_{name}_uncertainty"]
        right.barh(places, data[f"zone_{name}"], xerr=error, color="#b9d4ec", capsize=2)
        for place, zone in zip(places, names, strict=True):
            right.text(0.02, place, zone, va="center", transform=right.get_yaxis_transform())
        right.set(title="Mean of each zone", xlabel=LABELS[name], yticks=[])
        right.set_ylim(len(names) - 0.4, -0.6)

    height = max(figures.map_height(values, 2), 0.9 + 0.19 * len(names))
    caption = "Bars are one standard uncertainty. Averaging reduces only the noise in it."
    return markup.picture(figures.render(draw, height), caption)


def _short(name: object) -> str:
    whole = str(name)
    return whole if len(whole) <= 24 else f"{whole[:23]}…"


def _series(data: xr.Dataset) -> markup.Html:
    shown = data.isel(zone=slice(-_MOST_SERIES, None))

    def draw(figure: Any) -> None:
        axes, lines = figures.panels(figure, 1, 1)[0], []
        for number, (h, doubt) in enumerate(
            zip(shown.zone_series_h.values.T, shown.zone_series_h_uncertainty.values.T, strict=True)
        ):
            turn, index = divmod(number, len(figures.COLOURS))
            colour = figures.COLOURS[index]
            lines += axes.plot(data["time"], h, "--" if turn else "-", color=colour, linewidth=1.2)
            axes.fill_between(data["time"], h - doubt, h + doubt, color=colour, alpha=0.15, lw=0)
        axes.set(title=LABELS["h"], xlabel="time (s)")
        axes.legend(lines, [_short(zone) for zone in shown.zone.values], ncols=4)

    caption = "Each zone's mean, with one standard uncertainty."
    if data.sizes["zone"] > _MOST_SERIES:
        caption += f" Only the last {_MOST_SERIES} zones are drawn."
    return markup.picture(figures.render(draw, 3.2), caption)


def _profiles(data: xr.Dataset) -> markup.Html:
    axis = data.profile_h.dims[0]
    along, label = figures.axis(data.profile_h, axis)
    h, doubt = data.profile_h.values, data.profile_h_uncertainty.values
    blue, orange, green = figures.COLOURS[:3]

    def draw(figure: Any) -> None:
        left, right = figures.panels(figure, 1, 2, bars=False)
        left.fill_between(along, h - doubt, h + doubt, color=blue, alpha=0.18, lw=0)
        left.plot(along, h, color=blue, label="measured")
        right.plot(along, data.profile_wall_temperature - 273.15, color=blue, label="measured")
        if plate := data.attrs.get("flat_plate"):
            title = f"{plate['regime']} flat plate"
            left.plot(along, data.profile_flat_plate, "-.", color=green, label=title)
        if "inverse" in data.attrs:
            fitted = {"color": orange, "linestyle": "--", "label": "inverse fit"}
            left.plot(along, data.inverse_h, **fitted)
            right.plot(along, data.inverse_wall_temperature - 273.15, **fitted)
        if np.isfinite(h).any():  # a law rises without end where the heating starts
            left.set_ylim(top=min(left.get_ylim()[1], 3 * np.nanmax(np.abs(h))))
        for axes, title in ((left, LABELS["h"]), (right, "Wall temperature, °C")):
            axes.set(title=title, xlabel=label)
            axes.grid(color="#e8ecf0")
            if len(axes.lines) > 1:
                axes.legend()

    low, high = (1e3 * end for end in data.attrs["profile_band"])
    caption = (
        f"Means across {'y' if axis == 'x' else 'x'} = {low:.4g} to {high:.4g} mm. "
        "The band is a pixel's standard uncertainty."
    )
    return markup.picture(figures.render(draw, 3.2), caption)
