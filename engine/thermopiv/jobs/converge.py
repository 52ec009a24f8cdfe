"""The convergence of a stored result, or of each plane of a campaign: a verdict, plot and table."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from thermopiv import units
from thermopiv.convergence.study import Question, Study, choose_variables, series_names, study
from thermopiv.convergence.verdict import Verdict, verdict
from thermopiv.errors import InputError, SettingError, ThermopivWarning
from thermopiv.jobs.heat_converge import default_scale, heat_series
from thermopiv.jobs.runner import Observer
from thermopiv.report import convergence, figures, files
from thermopiv.results.opening import open_result, planes
from thermopiv.table_cells import is_number, split_cell
from thermopiv.tables import read_table


@dataclass(frozen=True)
class ConvergeJob:
    """Quantities are text as typed, since only the result knows their units."""

    result: Path
    output: Path | None = None  # the plot and the table are this with .png and .csv
    variables: tuple[str, ...] = ()
    probes: tuple[str, ...] = ()
    tolerance: str = "1%"
    variance_tolerance: str = "10%"
    relative_to: str | None = None
    plane: str | None = None
    probe_table: Path | None = None


def run_converge(job: ConvergeJob, overwrite: bool, observer: Observer) -> tuple[Path, Path]:
    """Tells the observer each verdict, and returns the plot and the table."""
    parts = list(_parts(job))
    stem = job.output or files.beside(job.result, "-convergence")
    stem = stem.with_suffix("") if stem.suffix in (".png", ".csv") else stem
    if stem.name in ("", ".."):
        raise SettingError(f"--output is {stem}, a folder. Add a name for the files.")
    plot, table = (stem.with_name(stem.name + ending) for ending in (".png", ".csv"))
    if job.probe_table and job.probe_table.resolve() == table.resolve():
        raise SettingError(f"{table} is the table of probes. Choose another name with -o.")
    files.check_file(plot, figures.MARK, overwrite)
    files.check_file(table, convergence.TABLE_MARK, overwrite)

    rows: list[list[object]] = []
    worst: tuple[float, Study, bool, str] | None = None
    for name, title, path in parts:
        with open_result(path) as data:
            if data.attrs["thermopiv_kind"] == "heat":
                data = heat_series(path, data, observer)
            if data.attrs.get("settings", {}).get("ensemble"):
                raise InputError(
                    f"{path} is one field from ensemble correlation, with no series that could "
                    "converge. Compare it with an ensemble of half the pairs instead."
                )
            if not series_names(data):
                raise InputError(f"{path} holds no series of samples, so nothing can converge.")
            _warn_if_unfinished(path, data)
            studied = study(data, _question(job, data))
        said = verdict(studied)
        observer.note(_text(title, studied, said))
        rows += convergence.rows(studied, name)
        shortfall = np.nan_to_num(max(said.for_mean, said.for_variance) / max(studied.samples, 1))
        if worst is None or shortfall > worst[0]:
            worst = (shortfall, studied, figures.is_y_down(data), title)
    assert worst
    if len(parts) > 1:
        observer.note(f"The plot is of the plane that falls shortest. {worst[3]}.")
    files.write_file(plot, convergence.plot(*worst[1:]))
    files.write_file(table, convergence.table(rows))
    return plot, table


def _parts(job: ConvergeJob) -> Iterator[tuple[str, str, Path]]:
    """The name, title and path of each result to look at."""
    with open_result(job.result) as data:
        listed = planes(job.result, data)
    chosen = [plane for plane in listed if job.plane in (None, plane.name)]
    if job.plane is not None and not chosen:
        known = f"these: {', '.join(plane.name for plane in listed)}" if listed else "none"
        raise SettingError(f"--plane is {job.plane!r}, and {job.result} has {known}.")
    if not listed:
        yield "", "", job.result
    elif not any(plane.started for plane in chosen):
        raise InputError(f"{job.result} is unfinished, with no vectors yet. Run its command again.")
    elif waiting := [plane.name for plane in chosen if not plane.started]:
        message = f"{job.result} is unfinished. Planes not started: {', '.join(waiting)}."
        warnings.warn(message, ThermopivWarning, stacklevel=2)
    yield from ((plane.name, plane.title, plane.path) for plane in chosen if plane.started)


def _warn_if_unfinished(path: Path, data: xr.Dataset) -> None:
    if not data.attrs.get("complete"):
        message = f"{path} is unfinished. The verdict is on the samples that it holds so far."
        warnings.warn(message, ThermopivWarning, stacklevel=2)


def _text(title: str, studied: Study, said: Verdict) -> str:
    places = [(probe.label, convergence.place(studied, probe)) for probe in studied.probes]
    lines = [*said.notes, *(f"Probe {label}: {place}" for label, place in places if place)]
    head = f"{title}: {said.state}\n" if title else ""
    return head + "\n  ".join([said.headline, *lines]) + "\n"


def _question(job: ConvergeJob, data: xr.Dataset) -> Question:
    names = choose_variables(data, job.variables)
    series = data[names[0]]
    unit = str(series.attrs.get("units", "1"))
    share, variance_share = _share(job.tolerance), _share(job.variance_tolerance)
    if variance_share is None:
        raise SettingError(
            f'--variance-tolerance is {job.variance_tolerance!r}. Write it like "10%".'
        )
    if share is None and job.relative_to:
        raise SettingError('--relative-to needs a --tolerance in per cent, such as "1%".')
    scale = default_scale(data, names[0])
    listed = read_probes(job.probe_table, series) if job.probe_table else []
    return Question(
        variables=names,
        probes=(*(_probe(text, series) for text in job.probes), *listed),
        share=share or Question.share,
        scale=_difference(job.relative_to, unit, "--relative-to") if job.relative_to else scale,
        absolute=None if share else _difference(job.tolerance, unit, "--tolerance"),
        variance_share=variance_share,
    )


def _share(text: str) -> float | None:
    """None if it is not in per cent."""
    if not text.strip().endswith("%"):
        return None
    try:
        percent = float(text.strip()[:-1])
    except ValueError:
        percent = math.nan
    if not 1e-6 <= percent <= 100:
        raise SettingError(f'A tolerance is {text!r}; give above 0 and up to 100, like "1%".')
    return percent / 100


def _quantity(text: str, unit: str, name: str) -> float:
    bare = text.strip().removesuffix(unit) if unit != "1" else text
    try:
        if math.isfinite(number := float(bare)):
            return number
    except ValueError:
        pass
    if "px" in unit or unit == "1":  # to pint, a pixel is 1/96 inch
        raise SettingError(
            f"{name} is {text!r}, and the result's unit is {unit}. Give a number in it."
        )
    # Results write m2 for m**2.
    return units.to_si(text, re.sub(r"(?<=[A-Za-z])(-?\d+)", r"**\1", unit), name)


def _difference(text: str, unit: str, name: str) -> float:
    """A tolerance of 0.1 degC is 0.1 K, not 273.25 K."""
    zero = re.sub(r"^\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?", "0", text)
    value = _quantity(text, unit, name) - _quantity(zero, unit, name)
    if value <= 0:
        raise SettingError(f"{name} is {text!r}; give a value above zero.")
    return value


def _probe(text: str, series: xr.DataArray) -> tuple[float, ...]:
    dims, values = series.dims[:0:-1], text.split(",")
    if len(values) != len(dims):
        wanted = f"give {','.join(map(str, dims))}" if dims else f"{series.name} has no positions"
        raise SettingError(f"--probe is {text!r}; {wanted}.")
    return tuple(
        _quantity(value, str(series[dim].attrs.get("units", "1")), f"--probe's {dim}")
        for dim, value in zip(dims, values, strict=True)
    )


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
