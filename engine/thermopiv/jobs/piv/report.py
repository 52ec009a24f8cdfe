"""The report of one plane of PIV."""

import math
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.convergence.study import Question, Study, study
from thermopiv.errors import InputError
from thermopiv.execution.runner import Observer
from thermopiv.jobs.piv import locking
from thermopiv.jobs.piv.settings import Settings
from thermopiv.report import common, convergence, figures, markup, text
from thermopiv.results.exports.selection import Roles
from thermopiv.results.opening import path_of

TITLE = "Particle image velocimetry"
ROLES = Roles(
    main=("u", "v", "mean_u", "mean_v"),
    vectors={"velocity": ("u", "v"), "mean_velocity": ("mean_u", "mean_v")},
    odd_in_y={"v", "mean_v", "uv", "vorticity", "mean_v_scaled", "uv_scaled", "vorticity_scaled"},
)
# Each quantity: its scaled variable and label, its plain label, and its palette.
_QUANTITIES = {
    "mean_u": ("mean_u_scaled", "Mean u / Ub", "Mean u", None),
    "mean_v": ("mean_v_scaled", "Mean v / Ub", "Mean v", None),
    "vorticity": ("vorticity_scaled", "Vorticity D / Ub", "Vorticity", "signed"),
    "tke": ("tke_percent", "TKE (% of Ub²)", "TKE", "magma"),
    "tke_corrected": ("", "TKE less noise (% of Ub²)", "TKE less noise", "magma"),
}


def summary(data: xr.Dataset) -> list[text.Block]:
    return [outcome(data)]


def outcome(data: xr.Dataset) -> dict[str, str]:
    listed = {"Pairs": str(data.sizes["pair"])}
    counts = {why: len(data.attrs.get(f"{why}_pairs", ())) for why in ("unreadable", "repeated")}
    if left_out := [f"{count} {why}" for why, count in counts.items() if count]:
        listed["Pairs"] += f" ({', '.join(left_out)})"
    if "rig" in data.attrs:
        listed["Rig"] = flow(data.attrs["rig"])
    return listed | _shares(data)


def _shares(data: xr.Dataset) -> dict[str, str]:
    listed = {"Valid vectors": f"{100 * data.attrs['valid_share']:.1f} %"}
    if masked := data.attrs.get("masked_share"):
        listed["Masked"] = f"{100 * masked:.1f} % of the field"
    return listed


def flow(rig: dict[str, Any]) -> str:
    return (
        f"Ub = {rig['bulk_velocity']:.4g} m/s, Re = {rig['reynolds']:.0f}, "
        f"Ro = {rig['rotation_number']:.4g}"
    )


def sections(data: xr.Dataset) -> list[markup.Section]:
    if not is_laid_out(data):
        return [common.settings(data, Settings)]
    return [
        markup.Section("Summary", [markup.facts(facts(data))]),
        *body(data, None if is_ensemble(data) else study(data, Question())),
    ]


def series(data: xr.Dataset, _: Observer) -> xr.Dataset:
    if is_ensemble(data):
        raise InputError(
            f"{path_of(data)} is one field from ensemble correlation, with no series that could "
            "converge. Compare it with an ensemble of half the pairs instead."
        )
    return data


def is_laid_out(data: xr.Dataset) -> bool:
    """False for a run that was killed in its first moments."""
    last = "vorticity" if is_ensemble(data) else "count"
    return {"u", "v", "flag", last} <= set(data.variables)


def is_ensemble(data: xr.Dataset) -> bool:
    return bool(data.attrs.get("settings", {}).get("ensemble"))


def facts(data: xr.Dataset) -> dict[str, str]:
    rows, columns = data.attrs["image_shape"]
    vectors = "Vectors" if is_ensemble(data) else "Vectors a pair"
    listed = {
        "Pairs": f"{data.sizes['pair']:,}",
        "Images": f"{columns} x {rows} px",
        vectors: f"{data.sizes['x']} x {data.sizes['y']}",
    }
    if data.attrs["complete"]:
        listed |= _shares(data)
        listed["Unreadable pairs"] = f"{len(data.attrs['unreadable_pairs']):,}"
        if "uu_noise" in data and (raw := float((data.uu + data.vv).sum())):
            noise = float((data.uu_noise + data.vv_noise).where(data.tke.notnull()).sum())
            listed["Noise in the TKE"] = f"{min(100 * noise / raw, 100):.3g} %"
    if bulk := data.attrs["settings"].get("bulk_velocity"):
        listed["Bulk velocity Ub"] = f"{bulk:.4g} {data.u.units}"
    return listed


def body(data: xr.Dataset, studied: Study | None, pictures: bool = True) -> list[markup.Section]:
    """An ensemble has no series to study."""
    found, quality = [], locking.parts(data) if pictures and studied else []
    if pictures and data.attrs["complete"]:
        found.append(markup.Section("Mean flow", [_flow(data), _fields(data)]))
        quality = [_validity(data) if studied else _peaks(data), *quality]
        if "uu_noise" in data and data["count"].max() > 1:
            quality.append(_noise(data))
    if unreadable := data.attrs.get("unreadable_pairs"):
        headline = f"{len(unreadable):,} of {data.sizes['pair']:,} pairs could not be read."
        listed = f"Left out of the statistics, counting from 0: {common.ranges(unreadable)}."
        quality.insert(0, markup.notice(headline, listed))
    if studied:
        found.append(convergence.section(studied, figures.is_y_down(data), pictures))
    if quality:
        found.append(markup.Section("Quality", quality))
    units = {"bulk_velocity": data.u.units, "diameter": data.x.units, "windows": "px"}
    return [*found, common.settings(data, Settings, **units)]


def quantity(data: xr.Dataset, name: str) -> tuple[xr.DataArray, str, str | None]:
    """A statistic, scaled if the result has it so, with its label and its palette."""
    scaled, scaled_label, label, palette = _QUANTITIES[name]
    if scaled in data:
        return data[scaled], scaled_label, palette
    if name == "tke_corrected" and (bulk := data.attrs.get("settings", {}).get("bulk_velocity")):
        return 100 * data[name] / bulk**2, scaled_label, palette
    return data[name], figures.labelled(label, data[name].units), palette


def speed(data: xr.Dataset) -> tuple[xr.DataArray, str, str | None]:
    (u, _, _), (v, _, _) = quantity(data, "mean_u"), quantity(data, "mean_v")
    scaled = "mean_u_scaled" in data
    label = "Mean speed / Ub" if scaled else figures.labelled("Mean speed", u.units)
    return u.copy(data=np.hypot(u.values, v.values)), label, "viridis"


def _flow(data: xr.Dataset) -> markup.Html:
    field, label, palette = speed(data)

    def draw(figure: Any) -> None:
        axes, style = figures.panels(figure, 1, 1)[0], figures.colours(field.values, palette)
        figures.draw_map(axes, field, label, figures.is_y_down(data), **style)
        figures.draw_streamlines(axes, data.mean_u, data.mean_v)

    caption = "Streamlines of the mean flow. Grey is masked, or has no valid vector."
    return markup.picture(figures.render(draw, figures.map_height(field, 1)), caption)


def _fields(data: xr.Dataset) -> markup.Html:
    stresses = "count" in data and bool(data["count"].max() > 1)
    names = ["mean_u", "mean_v", "vorticity", *(["tke"] if stresses else [])]
    names = [name for name in names if name in data]

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, rows, 2)
        for axes in grid[len(names) :]:
            axes.remove()
        for axes, name in zip(grid, names, strict=False):
            field, label, palette = quantity(data, name)
            style = figures.colours(field.values, palette)
            figures.draw_map(axes, field, label, figures.is_y_down(data), **style)

    rows = math.ceil(len(names) / 2)
    way, turn = ("down", "clockwise") if figures.is_y_down(data) else ("up", "anticlockwise")
    lacking = "An ensemble gives no TKE." if is_ensemble(data) else "TKE needs at least two pairs."
    caption = f"y and v point {way} the image, so positive vorticity turns {turn}. " + (
        "TKE is (uu + vv) / 2." if stresses else lacking
    )
    return markup.picture(figures.render(draw, rows * figures.map_height(data.mean_u, 2)), caption)


def _noise(data: xr.Dataset) -> markup.Html:
    maps = [quantity(data, name) for name in ("tke", "tke_corrected")]

    def draw(figure: Any) -> None:
        style: dict[str, Any] = {**figures.colours(maps[0][0].values, "magma"), "vmin": 0}
        for axes, (field, label, _) in zip(figures.panels(figure, 1, 2), maps, strict=True):
            figures.draw_map(axes, field, label, figures.is_y_down(data), **style)

    caption = "TKE as measured, and less the variance of the vectors' random error, on one scale."
    return markup.picture(figures.render(draw, figures.map_height(data.tke, 2)), caption)


def _peaks(data: xr.Dataset) -> markup.Html:
    titles = {"peak": "Correlation coefficient", "peak_ratio": "First peak over second"}

    def draw(figure: Any) -> None:
        for axes, (name, title) in zip(figures.panels(figure, 1, 2), titles.items(), strict=True):
            style = figures.colours(data[name].values, "cividis")
            figures.draw_map(axes, data[name], title, figures.is_y_down(data), **style)

    caption = "Peaks of the correlation, summed over all pairs. A ratio near 1 needs more pairs."
    return markup.picture(figures.render(draw, figures.map_height(data.peak, 2)), caption)


def _validity(data: xr.Dataset) -> markup.Html:
    left_out = {*data.attrs["unreadable_pairs"], *data.attrs.get("repeated_pairs", ())}
    readable = [pair for pair in range(data.sizes["pair"]) if pair not in left_out] or [0]
    flag = data.flag
    bit = flag.flag_masks[flag.flag_meanings.split().index("masked")]
    unmasked = flag[readable[0]].values & bit == 0
    share = (100 * data["count"] / len(readable)).where(unmasked)
    step = flag.encoding["chunks"][0]
    counts = [(flag[i : i + step].values == 0).sum((1, 2)) for i in range(0, len(flag), step)]
    by_pair = 100 * np.concatenate(counts) / max(unmasked.sum(), 1)

    def draw(figure: Any) -> None:
        left, right = figures.panels(figure, 1, 2)
        lowest = min(float(share.fillna(100).min()), 90)
        title, y_down = "Valid vectors at each point (%)", figures.is_y_down(data)
        figures.draw_map(left, share, title, y_down, cmap="cividis", vmin=lowest, vmax=100)
        right.plot(by_pair, ".", color=figures.COLOURS[0], markersize=4, clip_on=False)
        right.set(title="Valid vectors in each pair (%)", xlabel="pair")
        right.set_ylim(max(min(by_pair.min() - 2, 90), 0), 100)
        right.locator_params("x", integer=True, min_n_ticks=1)

    caption = "Vectors that were measured and accepted. Only these enter the statistics."
    return markup.picture(figures.render(draw, figures.map_height(share, 2)), caption)
