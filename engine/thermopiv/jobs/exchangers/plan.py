"""An exchanger's calculation. It takes no time, so a dry run shows it too."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from thermopiv.exchangers import Core, Stream, double_pipe, ducted_radiator
from thermopiv.exchangers.radiator import engine_heat
from thermopiv.jobs.exchangers import report
from thermopiv.jobs.exchangers.settings import DoublePipe, Zone
from thermopiv.jobs.protocol import Calculation, Picture
from thermopiv.jobs.settings import Job
from thermopiv.results.opening import open_result
from thermopiv.settings.source import suggest


def plan(job: Any) -> Calculation:
    given = {name: value for name, value in job.given().items() if name not in Job.model_fields}
    with job.source.blamed():
        return _pipe(given) if isinstance(job, DoublePipe) else _duct(job, given)


def _pipe(given: dict[str, Any]) -> Calculation:
    zones = {}
    for side in ("inner", "annulus"):
        given[side], zones[side] = _surface(Stream, given[side])
    data = double_pipe(**given)
    notes = [
        f"Source of the {side} h: {zone or data.attrs[f'{side}_h_source']}"
        for side, zone in zones.items()
    ]
    notes.append(data.attrs["strength"])
    return Calculation(data.assign_attrs(notes="\n".join(notes).rstrip()))


def _duct(job: Any, given: dict[str, Any]) -> Calculation:
    if engine := given.pop("engine", None):
        given["heat"] = engine_heat(**dict(engine))
    given["core"], zone = _surface(Core, job.core) if job.core else (Core(), None)
    if sweep := job.sweep:
        given["sweep"] = np.linspace(sweep.first, sweep.last, sweep.points).tolist()
    data = ducted_radiator(**given)
    notes, pictures = [f"Source of h: {zone or data.attrs['h_source']}"], []
    if sweep:
        if blocked := int(data.sweep_thrust.isnull().sum()):
            notes.append(f"The air cannot pass at {blocked} of the sweep's {sweep.points} points.")
        if "best_thrust" in data and float(data.best_area_ratio) in data.sweep.values[[0, -1]]:
            notes.append("The best is at an end of the sweep; a better ratio may lie beyond it.")
        if not isinstance(given["core"].h, str):
            notes.append("The sweep keeps this h at every ratio, though the air's speed changes.")
        file = job.source.file
        if plot := sweep.plot or (file and job.source.folder / f"{file.stem}-sweep.png"):
            pictures.append(Picture("Plot", plot, report.sweep_plot))
    return Calculation(data.assign_attrs(notes="\n".join(notes)), pictures)


def _surface(make: Callable[..., Any], table: Any) -> tuple[Any, str | None]:
    """A stream or a core, and where its h was measured if it comes from a heat result."""
    given, origin = table.given(), None
    if isinstance(table.h, Zone):
        given["h"], given["h_uncertainty"] = _measured(table.h)
        origin = f"zone {table.h.zone} of {table.h.result}"
    with table.source.blamed():
        return make(**given), origin


def _measured(asked: Zone) -> tuple[float, float]:
    path, name, error = asked.result, asked.zone, asked.source.error
    with open_result(path) as data:
        if "zone_h" not in data:
            raise error(f"{path} has no zones. Give a result of `thermopiv heat`.")
        if not data.attrs.get("complete"):
            raise error(f"{path} is unfinished. Run its job again to finish it.")
        names = [str(zone) for zone in data.zone.values]
        if name not in names:
            raise error(f"{path} has no zone {name!r}. {suggest(name, names)}")
        zone = data.isel(zone=names.index(name))
        h, spread = float(zone.zone_h), float(zone.zone_h_uncertainty)
    if not (0 < h < math.inf and math.isfinite(spread)):
        raise error(
            f"zone {name!r} of {path} has h = {h:g} +/- {spread:g}, which cannot be used. "
            "Choose a zone that is heated and not masked."
        )
    return h, spread
