"""The sections of a strain result."""

from typing import Any

import numpy as np
import xarray as xr

from thermopiv.extensometry.flags import Flag
from thermopiv.jobs.strain.settings import Settings
from thermopiv.report import common, figures, markup, text
from thermopiv.results.exports.selection import Roles

TITLE = "Strain by digital image correlation"
ROLES = Roles(("u", "v"), {"velocity": ("u", "v")}, {"v", "increment_v"})
_PRINTED = 11  # rows of the extensometer's table in the summary
_LISTED = 200  # and in the report


def summary(data: xr.Dataset) -> list[text.Block]:
    head, rows = extensometer_table(data, _PRINTED)
    ends = "column {:g}, row {:g} to column {:g}, row {:g}".format(*data.extensometer_pixels)
    lines = ["  ".join(map(str.rjust, row, map(len, head))) for row in [head, *rows]]
    return ["\n".join([f"Extensometer from {ends}:", *lines]), _figures(data)]


def _figures(data: xr.Dataset) -> dict[str, str]:
    last = data.isel(frame=data.attrs["last_followed_frame"])
    masked = float((data["flag"][0] == Flag.MASKED).mean())
    listed = {"Largest true strain": f"{float(last['true_major'].max()):.4f}"}
    for part, sizes in data.attrs.get("gauge_size", {}).items():
        shown, units = figures.shown(np.array(sizes), data["u"].attrs["units"])
        least, median, most = (f"{float(f'{size:.3g}'):g}" for size in shown)
        spread = f" (from {least} to {most})" if least != most else ""
        listed[f"Gauge size, {part}"] = f"{median} {units}{spread}"
    if data.attrs["settings"].get("refine"):
        listed["Fitted to the first frame"] = f"{100 * data.direct_share:.1f} % of the points"
    return listed | ({"Masked": f"{100 * masked:.1f} % of the field"} if masked else {})


def sections(data: xr.Dataset) -> list[markup.Section]:
    settings = common.settings(data, Settings, windows="px")
    attrs = data.attrs
    if not attrs.get("complete"):
        return [settings]
    frame = attrs["last_followed_frame"]
    last = data.isel(frame=frame)
    facts = {
        "Frames": f"{data.sizes['frame']:,}",
        "Speckles": f"{attrs['speckles']}, {attrs['speckle_size']:.1f} px",
        f"Points followed to frame {frame}": f"{100 * float(last['valid_share']):.1f} %",
        **_figures(data),
    }
    parts = [markup.facts(facts)]
    if lost := attrs["unreadable_frames"]:
        headline = f"Frames that could not be read: {common.ranges(lost)}."
        parts.append(markup.notice(headline, *attrs["unreadable_reasons"][:5]))
    if frame < data.sizes["frame"] - 1:
        parts.append(markup.notice(f"Few points, or none, have a value after frame {frame}."))
    caption = (
        f"Frame {frame}, drawn where the material lay in the first frame. Grey has no value. "
        "The line is the extensometer."
    )
    parts.append(markup.picture(_maps(last), caption))
    gauge = [
        markup.picture(_history(data), "The strain between the extensometer's ends."),
        markup.table(*extensometer_table(data, _LISTED)),
    ]
    return [markup.Section("Strain", parts), markup.Section("Extensometer", gauge), settings]


def extensometer_table(data: xr.Dataset, most: int) -> tuple[list[str], list[list[str]]]:
    """The headings, and the rows of at most so many evenly spread frames."""
    frames = np.unique(np.linspace(0, data.sizes["frame"] - 1, most).round().astype(int))
    length, units = figures.shown(data["gauge_length"].values, data["gauge_length"].attrs["units"])
    columns = {
        "frame": (data["frame"].values, "d"),
        f"length ({units})": (length, ".3f"),
        "engineering strain": (data["engineering_strain"].values, "z.5f"),
        "true strain": (data["true_strain"].values, "z.5f"),
        "points followed": (data["valid_share"].values, ".1%"),
    }
    rows = [
        [format(v[i], f) if np.isfinite(v[i]) else "-" for v, f in columns.values()] for i in frames
    ]
    return list(columns), rows


def _maps(last: xr.Dataset) -> bytes:
    fields = [
        ("Major true strain", last["true_major"]),
        ("Minor true strain", last["true_minor"]),
        ("True shear strain, xy", last["true_xy"]),
        ("Anisotropy ratio", last["anisotropy_ratio"]),
    ]
    for name in "uv":
        values, units = figures.shown(last[name], last[name].attrs["units"])
        fields.append((figures.labelled(f"Displacement {name}", units), values))
    ends = np.array(last.attrs["extensometer_pixels"]) * (last.attrs["settings"]["scale"] or 1)
    ends, _ = figures.shown(ends, last["x"].attrs["units"])

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, 3, 2)
        for axes, (title, field) in zip(grid, fields, strict=True):
            figures.draw_map(axes, field, title, True, **figures.colours(field.values))
        grid[0].plot(ends[::2], ends[1::2], "o-", color=figures.COLOURS[1], markeredgecolor="w")

    return figures.render(draw, 3 * figures.map_height(fields[0][1], 2))


def _history(data: xr.Dataset) -> bytes:
    at, label = (data["time"], "time (s)") if "time" in data else (data["frame"], "frame")

    def draw(figure: Any) -> None:
        (axes,) = figures.panels(figure, 1, 1)
        for kind, colour in zip(("engineering", "true"), figures.COLOURS, strict=False):
            axes.plot(at.values, data[f"{kind}_strain"].values, ".-", color=colour, label=kind)
        axes.set(title="Strain", xlabel=label)
        axes.legend()

    return figures.render(draw, 2.8)
