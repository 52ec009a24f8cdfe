"""kind = "ducted_radiator": diffuser, finned core and nozzle."""

import numpy as np

from thermopiv.exchangers import Core, ducted_radiator
from thermopiv.exchangers.checks import positive
from thermopiv.jobs.jobfile.exchanger import H_UNIT, Calculation, quantities, read_h
from thermopiv.jobs.jobfile.table import Table, field_names
from thermopiv.report import exchangers

_REQUIRED = {"speed": "m/s", "ambient_temperature": "K", "coolant_temperature": "K"}
_UNITS = {
    **_REQUIRED,
    "heat": "W",
    "coolant_outlet_temperature": "K",
    "ambient_pressure": "Pa",
    "air_flow": "kg/s",
    "air_outlet_temperature": "K",
    "diffuser_length": "m",
    "diffuser_loss": "",
    "area_ratio": "",
}
_CORE_UNITS = {
    "hydraulic_diameter": "m",
    "area_density": "1/m",
    "fin_thickness": "m",
    "fin_length": "m",
    "fin_conductivity": "W/m/K",
    "coolant_h": H_UNIT,
}
_ENGINE = {"shaft_power": "W", "efficiency": "", "coolant_share": "", "margin": ""}
_MOST_POINTS = 10_000
KEYS = (*_UNITS, "engine", "core", "sweep")


def read(table: Table) -> Calculation:
    given = quantities(table, _UNITS, _REQUIRED)
    if ("heat" in table) == ("engine" in table):
        raise table.error("give exactly one of heat and an [engine] table.")
    if "engine" in table:
        given["heat"] = _heat(table.table("engine", _ENGINE))
    entry = table.table("core", field_names(Core))
    h, zone = read_h(entry)
    core = entry.fill(Core, {}, **quantities(entry, _CORE_UNITS), **h)
    plot = None
    if "sweep" in table:
        sweep = table.table("sweep", ("first", "last", "points", "plot"))
        given["sweep"] = _ratios(sweep)
        plot = sweep.path("plot", table.folder / f"{table.file.stem}-sweep.png")
        if plot.suffix.lower() != ".png":
            raise sweep.error(f"plot is {plot.name}; give a name that ends in .png.")
    with table.blamed():
        data = ducted_radiator(core=core, **given)

    lines = [exchangers.table(data, 6), "", f"Source of h: {zone or data.attrs['h_source']}"]
    if "sweep" in table:
        if blocked := int(data.sweep_thrust.isnull().sum()):
            lines.append(
                f"The air cannot pass at {blocked} of the sweep's {data.sweep.size} points."
            )
        if "best_thrust" in data and float(data.best_area_ratio) in data.sweep.values[[0, -1]]:
            lines.append("The best is at an end of the sweep; a better ratio may lie beyond it.")
        if not isinstance(core.h, str):
            lines.append("The sweep keeps this h at every ratio, though the air's speed changes.")
    return Calculation(data, "\n".join(lines), plot)


def _heat(table: Table) -> float:
    engine = {"margin": 1.0} | quantities(table, _ENGINE, _ENGINE.keys() - {"margin"})
    with table.blamed():
        positive(or_zero=False, **engine)
    for key in ("efficiency", "coolant_share"):
        if engine[key] > 1:
            raise table.error(f"{key} is {engine[key]:g}; give a share of at most 1.")
    return engine["shaft_power"] / engine["efficiency"] * engine["coolant_share"] * engine["margin"]


def _ratios(table: Table) -> list[float]:
    first, last = table.get("first", float), table.get("last", float)
    if not 1 < first < last:
        raise table.error(f"first and last are {first:g} and {last:g}; give 1 < first < last.")
    if not 2 <= (points := table.get("points", int, 41)) <= _MOST_POINTS:
        raise table.error(f"points is {points}; give from 2 to {_MOST_POINTS}.")
    return np.linspace(first, last, points).tolist()
