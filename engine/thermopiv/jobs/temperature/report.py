"""The sections of a temperature result."""

from typing import Any

import numpy as np
import xarray as xr

from thermopiv.jobs.temperature.settings import Settings
from thermopiv.report import common, figures, markup, text
from thermopiv.results.exports.selection import Roles
from thermopiv.thermography.conditions import CONDITIONS

TITLE = "Infrared thermography"
ROLES = Roles(main=("temperature",))
_SAMPLED = 48  # frames in the history, each of which costs a chunk


def summary(data: xr.Dataset) -> list[text.Block]:
    ends, shares = data.attrs["mean_range"], data.attrs["flagged_shares"]
    flagged = [f"{100 * v:.3g} % {k.replace('_', ' ')}" for k, v in shares.items() if v]
    rows = {
        "Frames": str(data.sizes["frame"]),
        "Mean image": f"{ends[0]:.3f} to {ends[1]:.3f} K" if ends else "no temperature",
        "Flagged": ", ".join(flagged) or "nothing",
    }
    return [rows]


def sections(data: xr.Dataset) -> list[markup.Section]:
    settings = common.settings(data, Settings)
    if not data.attrs.get("complete"):
        return [settings]
    parts = [markup.facts(_facts(data))]
    if lost := data.attrs["unreadable_frames"]:
        headline = f"Frames that could not be read: {common.ranges(lost)}."
        parts.append(markup.notice(headline, *data.attrs["unreadable_reasons"][:5]))
    parts.append(markup.picture(_maps(data), "Over all frames. Grey has no temperature."))
    if data.sizes["frame"] > 1:
        caption = f"The mean over the image, in up to {_SAMPLED} frames. A steady run is level."
        parts.append(markup.picture(_history(data), caption))
    found = [markup.Section("Temperature", parts)]
    if origins := data.attrs["condition_origins"]:
        rows = [(key, _condition(data, key), origin) for key, origin in origins.items()]
        found.append(markup.Section("Conditions", [markup.table(("Name", "Value", "From"), rows)]))
    return [*found, settings]


def _facts(data: xr.Dataset) -> dict[str, str]:
    facts = {"Frames": "{0:,} of {2} x {1} px".format(*data["temperature"].shape)}
    if ends := data.attrs["mean_range"]:
        facts["Mean image"] = "{:.2f} to {:.2f} K".format(*ends)
    if "start_time" in data.attrs:
        facts["Start, on the camera's clock"] = data.attrs["start_time"].replace("T", " ")
    shares = data.attrs["flagged_shares"].items()
    return facts | {k.replace("_", " ").capitalize(): f"{100 * v:.3g} %" for k, v in shares if v}


def _condition(data: xr.Dataset, key: str) -> str:
    values = data[key].values if key in data else data.attrs[key]
    span = " to ".join(f"{v:.6g}" for v in sorted({np.nanmin(values), np.nanmax(values)}))
    return f"{span} {CONDITIONS[key].shown_unit}".strip()


def _maps(data: xr.Dataset) -> bytes:
    fields = [("Mean temperature (K)", data["mean_temperature"], "inferno")]
    if data.sizes["frame"] > 1:
        fields.append(("Standard deviation (K)", data["std_temperature"], "viridis"))

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, 1, len(fields))
        for axes, (title, field, palette) in zip(grid, fields, strict=True):
            figures.draw_map(axes, field, title, True, **figures.colours(field.values, palette))

    return figures.render(draw, figures.map_height(fields[0][1], len(fields)))


def _history(data: xr.Dataset) -> bytes:
    frames = np.unique(np.linspace(0, data.sizes["frame"] - 1, _SAMPLED).round().astype(int))
    images = (data["temperature"][frame].values for frame in frames)
    means = [np.nanmean(i, dtype=float) if np.isfinite(i).any() else np.nan for i in images]
    at, label = (data["time"].values[frames], "time (s)") if "time" in data else (frames, "frame")

    def draw(figure: Any) -> None:
        (axes,) = figures.panels(figure, 1, 1)
        axes.plot(at, means, ".-", color=figures.COLOURS[0])
        axes.set(title="Mean temperature (K)", xlabel=label)

    return figures.render(draw, 2.6)
