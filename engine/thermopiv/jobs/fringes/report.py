"""An interferometry result in words and pictures, for the terminal and for the report."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.jobs.fringes.settings import Settings
from thermopiv.report import common, figures, markup
from thermopiv.report.text import H_UNITS, Block, with_error
from thermopiv.results import Store
from thermopiv.results.exports.selection import Roles
from thermopiv.results.opening import path_of

TITLE = "Interferometry of natural convection"
ROLES = Roles(main=("temperature", "h"))
_BRIGHT, _DARK, _WALL, _FLAGGED = "#e0261c", "#19c3ff", "#35e05a", "#ffb000"
_WHOLE_WALL = 0.9  # of the height in view, above which the mean stands for the channel's
_ROUTES = {"extrema": "bright and dark fringes", "carrier": "carrier fringes, by Fourier sideband"}
_MARKS = {"extrema": ("bright fringe", "dark fringe"), "carrier": ("whole order", "half order")}


def summary(data: xr.Dataset) -> list[Block]:
    return [facts(data), *comparisons(data).values(), *caveats(data)]


def sections(data: xr.Dataset) -> list[markup.Section]:
    settings = common.settings(data, Settings)
    if not data.attrs.get("complete"):
        return [settings]
    parts = [markup.facts(facts(data))]
    if lost := data.attrs["lost_images"]:
        headline = f"Images that could not be read: {common.ranges(lost)}."
        parts.append(markup.notice(headline, *data.attrs["lost_reasons"][:20]))
    caption = "Check that each mark follows its fringe, and that the wall lies on the surface."
    if data.attrs["route"] == "carrier":
        caption = "The marks are isotherms. Check that the wall lies on the surface."
    parts.append(markup.picture(detected(data), caption))
    pictures = [
        markup.picture(_maps(data), "Over all images. Grey has no temperature."),
        markup.picture(_profiles(data), "A band is one standard deviation over the images."),
    ]
    found = [markup.Section("Fringes", parts), markup.Section("Heat transfer", pictures)]
    notes = [markup.paragraph(note) for note in caveats(data)]
    for title, values in comparisons(data).items():
        found.append(markup.Section(title, [markup.facts(values), *notes]))
    return [*found, settings]


def facts(data: xr.Dataset) -> dict[str, str]:
    attrs, flag = data.attrs, data["flag"]
    flags = np.delete(flag.values, attrs["lost_images"], axis=0)
    bits = zip(flag.flag_masks, flag.flag_meanings.replace("_", "-").split(), strict=True)
    shares = {name.replace("-", " "): np.mean(flags & bit != 0) for bit, name in bits}
    listed = {
        "Images read": f"{len(flags):,} of {len(flag):,}",
        "Method": _ROUTES[attrs["route"]],
        "Lines read": f"{100 * np.mean(flags == 0):.1f} %",
    }
    if any(shares.values()):
        listed["Flagged"] = ", ".join(f"{100 * v:.3g} % {k}" for k, v in shares.items() if v)
    low, high = (extreme(data["mean_h"].values) for extreme in (np.nanmin, np.nanmax))
    length = 1e3 * attrs["length"]
    listed |= {
        "Local h": f"{low:.3g} to {high:.3g} {H_UNITS}",
        "Mean h": f"{_with_spread(data['average_h'])} {H_UNITS}",
        "Mean Nu": f"{_with_spread(data['average_nusselt'])}, on {length:g} mm",
    }
    if len(flags) > 1:
        listed["Spread (±)"] = "one standard deviation over the images"
    return listed


def comparisons(data: xr.Dataset) -> dict[str, dict[str, str]]:
    """The title and the figures of each one that the job had the inputs for."""
    measured, found = float(data["average_h"].mean()), {}

    def beside(h: float) -> str:
        departure = f"; the fringes give {100 * (measured / h - 1):+.1f} %" if h > 0 else ""
        return f"{h:.3g} {H_UNITS}{departure}"

    if law := data.attrs.get("correlation"):
        found["The correlation of Bar-Cohen and Rohsenow"] = {
            "Ra on the gap": f"{law['rayleigh']:.5g}",
            "Elenbaas number": f"{law['elenbaas']:.4g}",
            "Nu on the gap": f"{law['nusselt'] * measured / law['h']:.3g} measured, "
            f"{law['nusselt']:.3g} by the correlation",
            "Correlation's h": beside(law["h"]),
        }
    if balance := data.attrs.get("balance"):
        power, radiation = balance["power"], balance["radiation"]
        share = f", {100 * radiation / power:.0f} % of the power" if power else ""
        found["Energy balance"] = {
            "Power": f"{power:.4g} W, on {balance['area']:.3g} m²",
            "Radiated": f"{radiation:.3g} W{share}",
            "Balance's h": beside(balance["h"]),
        }
    return found


def caveats(data: xr.Dataset) -> list[str]:
    settings = data.attrs["settings"]
    height = settings.get("channel_height") or (settings.get("plate_size") or (0, 0))[1]
    seen = np.count_nonzero(data["count"].values) * settings["pixel_size"]
    if seen >= _WHOLE_WALL * height:
        return []
    return [
        f"The fringes cover {1e3 * seen:.3g} mm of a wall of {1e3 * height:.4g} mm. h changes "
        "along it, so their mean need not be the whole wall's."
    ]


def detected(data: xr.Dataset) -> bytes:
    """One image with its fringes and its wall, whole and close to the wall."""
    store, attrs = Store(path_of(data)), data.attrs
    image, place, order = map(store.auxiliary, ("shown_image", "fringe_position", "fringe_order"))
    wall, flag = (data[name][attrs["shown_image"]].values for name in ("wall_position", "flag"))
    lines, upright = np.arange(len(wall)), attrs["wall"] in ("left", "right")
    rows = np.broadcast_to(lines[:, None], place.shape)
    bright = np.abs(order - np.rint(order)) < 0.25
    names = _MARKS[attrs["route"]]
    low, high = np.percentile(image, [0.2, 99.8])
    depth = image.shape[1 if upright else 0]
    middle = lines[flag == 0][np.count_nonzero(flag == 0) // 2]
    marks = np.flatnonzero(np.isfinite(place[middle]))
    reach = np.abs(place[middle, marks[:6]] - wall[middle]).max() if marks.size else depth / 6
    inward = 1 if attrs["wall"] in ("left", "top") else -1
    centre, half = wall[middle] + inward * reach / 2, max(0.7 * reach, 8)

    def turn(across: Any, along: Any) -> tuple[Any, Any]:
        return (across, along) if upright else (along, across)

    def panel(axes: Any, title: str, size: float) -> None:
        axes.imshow(image, cmap="gray", vmin=low, vmax=high)
        axes.set(title=title, xlabel="column", ylabel="row")
        axes.autoscale(False)
        for chosen, colour, label in ((bright, _BRIGHT, names[0]), (~bright, _DARK, names[1])):
            if np.isfinite(place[chosen]).any():
                points = turn(place[chosen], rows[chosen])
                axes.plot(*points, ".", color=colour, ms=size, mew=0, label=label)
        axes.plot(*turn(wall, lines), color=_WALL, lw=1.2, label="wall")
        if flag.any():
            points = turn(np.full(len(wall), np.nanmedian(wall))[flag != 0], lines[flag != 0])
            axes.plot(*points, "_" if upright else "|", color=_FLAGGED, ms=8, label="line not read")

    def draw(figure: Any) -> None:
        figure.subplots_adjust(0.07, 0.85 / height, 0.98, 1 - 0.35 / height, wspace=0.17)
        whole, close = figure.subplots(1, 2, width_ratios=(3, 2))
        panel(whole, f"Image {attrs['shown_image']}: {Path(attrs['shown_name']).name[-50:]}", 1.8)
        panel(close, "Close to the wall, with the orders", 3.5)
        x, y = turn(centre, middle)
        close.set(xlim=(x - half, x + half), ylim=(y + half, y - half))
        for number, mark in enumerate(marks[:6]):
            at = turn(place[middle, mark], middle + half * (0.16 * number - 0.4))
            text, box = f"{order[middle, mark]:.1f}", {"fc": "w", "ec": "none", "pad": 1}
            close.text(*at, text, ha="center", va="center", size=8, bbox=box, clip_on=True)
        key = figure.legend(*whole.get_legend_handles_labels(), loc="lower center", ncols=4)
        for handle in key.legend_handles:
            handle.set_markersize(10)

    height = float(np.clip(5 * image.shape[0] / image.shape[1], 3.4, 6)) + 1.2
    return figures.render(draw, height)


def _with_spread(series: xr.DataArray) -> str:
    values = series.values[np.isfinite(series.values)].astype(float)
    return with_error(values.mean(), values.std(ddof=1)) if len(values) > 1 else f"{values[0]:.4g}"


def _maps(data: xr.Dataset) -> bytes:
    fields = [("Mean temperature (K)", data["mean_temperature"], "inferno")]
    if data["count"].max() > 1:
        fields.append(("Standard deviation (K)", data["std_temperature"], "viridis"))

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, 1, len(fields))
        for axes, (title, field, palette) in zip(grid, fields, strict=True):
            figures.draw_map(axes, field, title, True, **figures.colours(field.values, palette))

    return figures.render(draw, figures.map_height(fields[0][1], len(fields)))


def _profiles(data: xr.Dataset) -> bytes:
    at, label = figures.axis(
        data["mean_temperature"], "y" if data.attrs["wall"] in ("left", "right") else "x"
    )

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, 1, 2, bars=False)
        for axes, name, title in zip(grid, ("h", "nusselt"), (f"h, {H_UNITS}", "Nu"), strict=True):
            mean, spread = data[f"mean_{name}"].values, data[f"std_{name}"].values
            axes.plot(at, mean, color=figures.COLOURS[0], label="fringes")
            axes.fill_between(at, mean - spread, mean + spread, color=figures.COLOURS[0], alpha=0.2)
            axes.set(title=title, xlabel=label)
        for key, colour in zip(("correlation", "balance"), figures.COLOURS[1:], strict=False):
            if key in data.attrs:
                grid[0].axhline(data.attrs[key]["h"], color=colour, ls="--", label=f"{key}'s mean")
                grid[0].legend()

    return figures.render(draw, 3.0)
