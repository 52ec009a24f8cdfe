"""A convergence study as a plot, a table, and a section of a report."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from thermopiv.convergence.bands import Bands
from thermopiv.convergence.study import Probe, Study
from thermopiv.convergence.verdict import verdict
from thermopiv.report import figures, markup

_COLUMNS = ("format_version", "plane", "variable", "units", "probe", "x", "y", "samples")
TABLE_MARK = ",".join(_COLUMNS + Bands._fields)
_CURVES_HEIGHT = 2.2


def section(study: Study, y_down: bool, pictures: bool = True) -> markup.Section:
    said = verdict(study)
    parts = [markup.notice(said.headline, *said.notes, good=said.state == "enough")]
    if pictures and np.isfinite(said.for_mean):
        caption = (
            "Running statistics at the probes, with 95 % bands that allow for correlation and "
            "gaps. In the maps, red needs more than you have, and blue fewer."
        )
        parts.append(markup.picture(plot(study, y_down), caption))
    return markup.Section("Convergence", parts)


def place(study: Study, probe: Probe) -> str:
    parts = []
    for dim, value in probe.place.items():
        value, units = figures.shown(value, study.for_mean[dim].attrs.get("units", ""))
        parts.append(f"{dim} = {value:.4g} {units}".strip())
    return ", ".join(parts)


def plot(study: Study, y_down: bool, title: str = "") -> bytes:
    field = study.for_mean
    maps = _CURVES_HEIGHT if field.ndim == 1 else 0.0
    if field.ndim == 2:
        maps = figures.map_height(field, 2, bars=False)
    curves = maps + _CURVES_HEIGHT * len(study.variables)
    legend = curves + 0.1 + 0.2 * -(-len(study.probes) // 3)
    total = legend + 0.3 * bool(title)

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, len(study.variables), 2, False, (maps, curves))
        _draw_curves(grid, study)
        if study.probes:
            lines = grid[0].get_legend_handles_labels()
            figure.legend(*lines, loc="upper center", bbox_to_anchor=(0.5, legend / total), ncols=3)
        if maps:
            _draw_needs(figures.panels(figure, 1, 2, False, (0, maps)), study, y_down)
        if title:
            figure.suptitle(title, y=1 - 0.08 / total)

    return figures.render(draw, total)


def rows(study: Study, plane: str) -> Iterator[list[object]]:
    for name, curves in study.curves.items():
        for number, probe in enumerate(study.probes):
            texts = map(_text, (plane, name, study.units, probe.label))
            head = [1, *texts, *(_number(probe.place.get(dim, np.nan)) for dim in "xy")]
            for step, count in enumerate(study.counts):
                yield [*head, count, *(_number(column[number, step]) for column in curves)]


def table(lines: list[list[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([TABLE_MARK.split(","), *lines])
    return text.getvalue().encode(errors="replace")


def _text(text: str) -> str:
    """A spreadsheet would run it as a formula."""
    return f"'{text}" if text.startswith(tuple("=+-@\t\r")) else text


def _number(value: float) -> str:
    return f"{value:.9g}" if np.isfinite(value) else ""


def _colour(number: int) -> str:
    return figures.COLOURS[number % len(figures.COLOURS)]


def _draw_curves(grid: list[Any], study: Study) -> None:
    # The first few samples swing so widely that they would flatten all the rest.
    kept = study.counts >= (10 if study.counts[-1] >= 20 else 1)
    counts = study.counts[kept]
    for row, (name, curves) in enumerate(study.curves.items()):
        panels = grid[2 * row : 2 * row + 2]
        label = f"{name} / Ub" if study.bulk_velocity else figures.labelled(name, study.units)
        for axes, key, title in zip(
            panels, ("mean", "std"), ("Mean", "Standard deviation"), strict=True
        ):
            line, low, high = (
                getattr(curves, key + end)[:, kept] / (study.bulk_velocity or 1)
                for end in ("", "_low", "_high")
            )
            for n, probe in enumerate(study.probes):
                text = f"{probe.label}: {place(study, probe)}".removesuffix(": ")
                axes.plot(counts, line[n], color=_colour(n), linewidth=1.4, label=text)
                axes.fill_between(counts, low[n], high[n], color=_colour(n), alpha=0.16, lw=0)
            late = np.c_[low[:, len(counts) // 3 :], high[:, len(counts) // 3 :]]
            _frame(axes, line, late, curves.std[:, -1] / (study.bulk_velocity or 1))
            axes.set(title=f"{title} of {label}", xlabel=f"{study.noun}s")
            axes.grid(color="#e8ecf0")
            axes.margins(x=0)
            axes.locator_params("x", integer=True, nbins=6)


def _frame(axes: Any, lines: np.ndarray, bands: np.ndarray, std: np.ndarray) -> None:
    """Room for the lines, and for bands that are no wider than the series itself."""
    lines, std = lines[np.isfinite(lines)], np.nan_to_num(std).max(initial=0)
    if lines.size and std > 0:
        near = np.clip(bands[np.isfinite(bands)], lines.min() - std, lines.max() + std)
        low, high = np.r_[lines, near].min(), np.r_[lines, near].max()
        if high > low:
            axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def _draw_needs(panels: list[Any], study: Study, y_down: bool) -> None:
    from matplotlib.colors import LogNorm

    have, plural = max(study.samples, 1), f"{study.noun.capitalize()}s"
    maps = {
        f"{plural} for the mean, to {study.tolerance_text}": study.for_mean,
        f"{plural} for the variance, to {100 * study.variance_share:.3g} %": study.for_variance,
    }
    counts = np.nan_to_num([field.values for field in maps.values()])
    decades = max(np.log10(max(float(np.percentile(counts, 95)), 1) / have), 1.3)
    for axes, (title, field) in zip(panels, maps.items(), strict=True):
        if field.ndim == 1:
            positions, label = figures.axis(field, field.dims[0])
            axes.plot(positions, field.values, color=_colour(0))
            axes.axhline(have, color=_colour(1), linestyle="--", label="you have")
            axes.set(title=title, xlabel=label, ylim=(0, None))
            axes.legend()
            continue
        scale = LogNorm(have / 10**decades, have * 10**decades)
        mesh = figures.draw_map(axes, field, title, y_down, False, cmap="RdBu_r", norm=scale)
        (down, _), (across, _) = (figures.axis(field, dim) for dim in field.dims)
        for n, probe in enumerate(study.probes):
            row, column = np.unravel_index(probe.index, field.shape)
            axes.plot(across[column], down[row], "o", color=_colour(n), mec="w", mew=1.5, ms=8)
    if study.for_mean.ndim == 2:
        bar = figures.colour_bar(panels[-1], mesh)
        powers = range(-int(decades), int(decades) + 1)
        ticks = [tick for power in powers if (tick := have * 10.0**power) >= 1]
        labels = [f"{t:,.0f}" if t < 1e6 else f"{t:.1e}" for t in ticks]
        labels[ticks.index(have)] += "\nyou have"
        bar.set_ticks(ticks, labels=labels, size=8)
        bar.minorticks_off()
