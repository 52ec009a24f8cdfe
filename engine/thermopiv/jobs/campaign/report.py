"""The report of a campaign: the planes side by side, cuts across them, and each on its own."""

import shlex

import numpy as np
import xarray as xr

from thermopiv.convergence.study import Question, study
from thermopiv.convergence.verdict import rounded, verdict
from thermopiv.jobs.piv import report as piv
from thermopiv.report import common, figures, markup, text
from thermopiv.results.opening import Plane, open_result, path_of, planes

TITLE = "A campaign of PIV planes"
ROLES = piv.ROLES
_ENSEMBLE = "ensemble"
_HEAD = (
    "Plane",
    "z (mm)",
    "Pairs",
    "Valid",
    "Unreadable",
    "Means need",
    "Stresses need",
    "Verdict",
)


def summary(data: xr.Dataset) -> list[text.Block]:
    lines = []
    for plane in planes(data):
        with open_result(plane.path, survey=False, lenient=True) as result:
            rows = piv.outcome(result)
        lines += [f"{plane.name}: {rows['Rig']}"] if "Rig" in rows else []
        masked = f", with {rows['Masked']} masked" if "Masked" in rows else ""
        lines.append(f"{plane.name}: {rows['Pairs']} pairs, {rows['Valid vectors']} valid{masked}")
    return ["\n".join(lines)]


def sections(data: xr.Dataset) -> list[markup.Section]:
    listed = planes(data)
    # Pictures of every plane would make a long campaign's report tens of megabytes.
    started = [plane for plane in listed if plane.started]
    featured = started[len(started) // 2] if started else None
    reports = [_plane(plane, pictures=plane == featured) for plane in listed]
    rows = [
        [plane.name, f"{1e3 * plane.position:g}", *cells]
        for plane, (cells, _) in zip(listed, reports, strict=True)
    ]
    enough = sum(row[-1] == "enough" for row in rows)
    summary = markup.notice(
        f"{enough} of {len(rows)} planes have enough pairs.",
        "Each plane's own section gives its verdict in full, with the tolerances.",
        good=enough == len(rows),
    )
    if any(row[-1] == _ENSEMBLE for row in rows):
        summary = markup.tag("p", "Each plane is one ensemble field, so none has a verdict.")
    found = [markup.Section("Summary", [summary, markup.table(_HEAD, rows)])]
    if data.attrs["complete"]:
        found.append(markup.Section("Planes side by side", _side_by_side(data, listed)))
        if len(listed) > 1:
            found.append(markup.Section("Cross-sections", _cross_sections(data)))
    folds = [
        markup.folded(plane.title, parts, shown=plane == featured)
        for plane, (_, parts) in zip(listed, reports, strict=True)
        if parts
    ]
    return [*found, markup.Section("Each plane", folds)] if folds else found


def _plane(plane: Plane, pictures: bool) -> tuple[list[str], list[markup.Section]]:
    nothing = ["", "", "", "", "", "not started"]
    if not plane.started:
        return nothing, []
    with open_result(plane.path, survey=False, lenient=True) as data:
        if not piv.is_laid_out(data):
            return nothing, []
        facts = piv.facts(data)
        studied = None if piv.is_ensemble(data) else study(data, Question())
        needs, state = ["", ""], _ENSEMBLE
        if studied:
            said = verdict(studied)
            state = said.state
            if state.endswith("enough"):
                needs = [rounded(n) for n in (said.for_mean, said.for_variance)]
        cells = [
            *(facts.get(key, "") for key in ("Pairs", "Valid vectors", "Unreadable pairs")),
            *needs,
            state if data.attrs["complete"] else "unfinished",
        ]
        summary = [*common.unfinished(data), markup.facts(facts)]
        if not pictures:
            command = markup.tag("code", f"thermopiv report {shlex.quote(str(plane.path))}")
            summary.append(markup.tag("p", "For this plane's pictures, run ", command))
        return cells, [markup.Section("Summary", summary), *piv.body(data, studied, pictures)]


def _quantities(data: xr.Dataset, *names: str) -> list[tuple[xr.DataArray, str, str | None]]:
    found = [piv.quantity(data, name) for name in names if name in data]
    return [entry for entry in found if np.isfinite(entry[0]).any()]


def _side_by_side(data: xr.Dataset, listed: list[Plane]) -> list[markup.Html]:
    parts = []
    for field, label, palette in (piv.speed(data), *_quantities(data, "tke")):
        maps = [(f"z = {1e3 * plane.position:g} mm", field[n]) for n, plane in enumerate(listed)]
        png = figures.map_series(maps, label, figures.is_y_down(data), palette)
        parts.append(markup.picture(png, f"{label} in each plane."))
    return parts


def _cross_sections(data: xr.Dataset) -> list[markup.Html]:
    """The cuts that the job asked for, or else three across x."""
    parts = []
    for axis, stored in data.attrs.get("sections", {}).items():
        with open_result(path_of(data) / stored["path"], survey=False) as cuts:
            parts += _cuts(cuts, axis)
    quarters = np.unique(data.sizes["x"] * np.arange(1, 4) // 4)
    return parts or _cuts(data.isel(x=quarters), "x")


def _cuts(data: xr.Dataset, axis: str) -> list[markup.Html]:
    """Seen with y, or x, running as it does in the planes."""
    positions, units = figures.shown(data[axis].values, data[axis].units)
    through, dims = ("mean_u", ("y", "z")) if axis == "x" else ("mean_v", ("z", "x"))
    parts = []
    for field, label, palette in _quantities(data, through, "tke"):
        maps = [
            (f"{axis} = {position:.4g} {units}", field.isel({axis: n}).transpose(*dims))
            for n, position in enumerate(positions)
        ]
        png = figures.map_series(maps, label, axis == "x" and figures.is_y_down(data), palette)
        parts.append(markup.picture(png, f"{label} across the planes. Each strip is one plane."))
    return parts
