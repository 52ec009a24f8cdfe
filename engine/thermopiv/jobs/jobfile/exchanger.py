"""What the exchangers' job files share: quantities by name, where h comes from, and the job."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from thermopiv.exchangers.convection import CORRELATIONS
from thermopiv.jobs.heat_job import typed_quantity
from thermopiv.jobs.jobfile.table import Table, suggest
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.report import exchangers, figures, files
from thermopiv.results.opening import open_result

H_UNIT = "W/m^2/K"


@dataclass(frozen=True)
class Calculation:
    """It takes no time, so it is done as the file is read, and a dry run shows it too."""

    data: xr.Dataset
    text: str
    plot: Path | None = None

    def check(self, overwrite: bool) -> str:
        if self.plot is None:
            return self.text
        files.check_file(self.plot, figures.MARK, overwrite)
        return f"{self.text}\nThe plot would go to {self.plot}"

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        if self.plot is None:
            return self.text
        files.write_file(self.plot, exchangers.sweep_plot(self.data), "Give plot another path.")
        return f"{self.text}\nPlot: {self.plot}"


def quantities(
    table: Table, units: Mapping[str, str], required: Collection[str] = ()
) -> dict[str, Any]:
    """Those that the table gives. The unit "" is a plain number."""
    return {
        key: _read(table, key, unit)
        for key, unit in units.items()
        if key in table or key in required
    }


def _read(table: Table, key: str, unit: str) -> float:
    if not unit:
        return table.get(key, float)
    # Spelt as freely as in a heat job: "W/m2K", "kg/m3".
    return table.parsed(key, lambda value: typed_quantity(value, unit, key))


def read_h(table: Table) -> tuple[dict[str, Any], str | None]:
    """The keywords h and h_uncertainty, and a description if they come from a heat result."""
    given = table.values.get("h", "auto")
    if isinstance(given, dict):
        if "h_uncertainty" in table:
            raise table.error("h_uncertainty comes from the heat result. Remove it.")
        return _zone(table.table("h", ("result", "zone")))
    h: float | str
    if isinstance(given, str) and given[:1].isalpha():
        h = table.choice("h", CORRELATIONS, "auto")
    else:
        h = _read(table, "h", H_UNIT)
    return {"h": h, **quantities(table, {"h_uncertainty": H_UNIT})}, None


def _zone(table: Table) -> tuple[dict[str, Any], str]:
    path, name = table.path("result"), table.get("zone", str)
    with open_result(path) as data:
        if "zone_h" not in data:
            raise table.error(f"{path} has no zones. Give a result of `thermopiv heat`.")
        if not data.attrs.get("complete"):
            raise table.error(f"{path} is unfinished. Run its job again to finish it.")
        names = [str(zone) for zone in data.zone.values]
        if name not in names:
            raise table.error(f"{path} has no zone {name!r}. {suggest(name, names)}")
        zone = data.isel(zone=names.index(name))
        h, spread = float(zone.zone_h), float(zone.zone_h_uncertainty)
    if not (0 < h < math.inf and math.isfinite(spread)):
        raise table.error(
            f"zone {name!r} of {path} has h = {h:g} +/- {spread:g}, which cannot be used. "
            "Choose a zone that is heated and not masked."
        )
    return {"h": h, "h_uncertainty": spread}, f"zone {name} of {path}"
