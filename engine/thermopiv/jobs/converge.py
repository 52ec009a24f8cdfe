"""The convergence of a stored result, or of each plane of a campaign: a verdict, plot and table."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from thermopiv.convergence.questions import question
from thermopiv.convergence.settings import ConvergeSettings
from thermopiv.convergence.study import Study, series_names, study
from thermopiv.convergence.verdict import Verdict, verdict
from thermopiv.errors import InputError, SettingError, warn
from thermopiv.execution.runner import Observer
from thermopiv.jobs import maker_of
from thermopiv.report import convergence, figures, files
from thermopiv.results.opening import open_result, planes
from thermopiv.tables import read_table
from thermopiv.tables.cells import is_number, split_cell


@dataclass(frozen=True)
class Judged:
    study: Study
    verdict: Verdict
    y_down: bool
    plane: str = ""  # its name
    title: str = ""

    @property
    def shortfall(self) -> float:
        needed = max(self.verdict.for_mean, self.verdict.for_variance)
        return float(np.nan_to_num(needed / max(self.study.samples, 1)))

    def __str__(self) -> str:
        places = [
            (probe.label, convergence.place(self.study, probe)) for probe in self.study.probes
        ]
        lines = [f"Probe {label}: {place}" for label, place in places if place]
        head = f"{self.title}: {self.verdict.state}\n" if self.title else ""
        return head + "\n  ".join([self.verdict.headline, *self.verdict.notes, *lines]) + "\n"


def write_convergence(
    result: Path,
    asked: ConvergeSettings,
    probe_table: Path | None,
    output: Path | None,
    overwrite: bool,
    observer: Observer,
) -> tuple[Path, Path]:
    """Tells the observer each verdict. The plot and the table are `output` with .png and .csv."""
    stem = output or files.beside(result, "-convergence")
    stem = stem.with_suffix("") if stem.suffix in (".png", ".csv") else stem
    if stem.name in ("", ".."):
        raise SettingError(f"--output is {stem}, a folder. Add a name for the files.")
    plot, table = (stem.with_name(stem.name + ending) for ending in (".png", ".csv"))
    if probe_table and probe_table.resolve() == table.resolve():
        raise SettingError(f"{table} is the table of probes. Choose another name with -o.")
    files.check_file(plot, figures.MARK, overwrite)
    files.check_file(table, convergence.TABLE_MARK, overwrite)

    parts = []
    for part in judge_result(result, asked, probe_table, observer):
        observer.note(str(part))
        parts.append(part)
    worst = max(parts, key=lambda part: part.shortfall)
    if len(parts) > 1:
        observer.note(f"The plot is of the plane that falls shortest. {worst.title}.")
    files.write_file(plot, convergence.plot(worst.study, worst.y_down, worst.title))
    rows = [row for part in parts for row in convergence.rows(part.study, part.plane)]
    files.write_file(table, convergence.table(rows))
    return plot, table


def judge_result(
    result: Path, asked: ConvergeSettings, probe_table: Path | None, observer: Observer
) -> Iterator[Judged]:
    """The result, or each chosen plane of it."""
    for name, title, path in _parts(result, asked):
        with open_result(path, survey=False, lenient=True) as data:
            studied = judge(data, str(path), asked, probe_table, observer)
            yield Judged(studied, verdict(studied), figures.is_y_down(data), name, title)


def judge(
    data: xr.Dataset,
    name: str,
    asked: ConvergeSettings,
    probe_table: Path | None,
    observer: Observer,
) -> Study:
    kind = maker_of(data.attrs.get("thermopiv_kind", ""))
    if kind and hasattr(kind.report, "series"):
        data = kind.report.series(data, observer)
    if not series_names(data):
        raise InputError(f"{name} holds no series of samples, so nothing can converge.")
    if data.attrs.get("thermopiv_kind") == "stack":
        warn(
            f"{name} is a packed stack of images, so this verdict is on their grey levels. "
            "For one on a measurement, give its result, such as that of `thermopiv piv`."
        )
    if not data.attrs.get("complete", True):
        message = f"{name} is unfinished. The verdict is on the samples that it holds so far."
        warn(message)
    listed = (lambda series: read_probes(probe_table, series)) if probe_table else None
    return study(data, question(data, asked, listed))


def _parts(result: Path, asked: ConvergeSettings) -> list[tuple[str, str, Path]]:
    """The name, title and path of each result to look at."""
    with open_result(result) as data:
        listed = planes(data)
    chosen = [plane for plane in listed if asked.plane in (None, plane.name)]
    if asked.plane is not None and not chosen:
        known = f"these: {', '.join(plane.name for plane in listed)}" if listed else "none"
        raise SettingError(f"{asked.label('plane')} is {asked.plane!r}, and {result} has {known}.")
    if not listed:
        return [("", "", result)]
    if not any(plane.started for plane in chosen):
        raise InputError(f"{result} is unfinished, with no vectors yet. Run its command again.")
    if waiting := [plane.name for plane in chosen if not plane.started]:
        message = f"{result} is unfinished. Planes not started: {', '.join(waiting)}."
        warn(message)
    return [(plane.name, plane.title, plane.path) for plane in chosen if plane.started]


def read_probes(path: Path, series: xr.DataArray) -> list[tuple[float, ...]]:
    """A column for each axis. One that names no unit is in the result's, as --probe is."""
    table, columns = read_table(path), []
    if series.ndim < 2:
        raise SettingError(f"{series.name} has no positions. Leave out --probes.")
    for dim in series.dims[:0:-1]:
        index, unit = table.require(str(dim)), str(series[dim].attrs.get("units", "1"))
        cells = (row.cells[index] for row in table.rows)
        given = {table.columns[index].unit, *(split_cell(c)[1] for c in cells if is_number(c))}
        for other in filter(None, given):
            if (other.lower() in ("px", "pix", "pixel", "pixels")) != (unit == "px"):
                raise InputError(
                    f"{path} gives {dim} in {other}, and the result in {unit}. Convert the column."
                )
        columns.append(table.numbers(index, None if unit == "px" else unit, assume=unit).tolist())
    return list(zip(*columns, strict=True))
