"""kind = "heat": from temperatures to h and Nu."""

from dataclasses import dataclass
from typing import Any

from thermopiv import backends
from thermopiv.jobs import heat_keys
from thermopiv.jobs.heat import preview_heat, run_heat
from thermopiv.jobs.heat_job import HeatJob, heat_job
from thermopiv.jobs.heat_summary import summary
from thermopiv.jobs.jobfile.table import Table
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.thermography.settings import UNCERTAIN

KEYS = ("inputs", "output", "backend", "uncertainties", *heat_keys.KEYS)
_TYPES = {heat_keys.WHOLE: int, heat_keys.SWITCH: bool, heat_keys.TEXT: str}


@dataclass(frozen=True)
class Wall:
    job: HeatJob

    def check(self, overwrite: bool) -> str:
        return preview_heat(self.job, overwrite)

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        run_heat(self.job, overwrite=overwrite, executor=executor, observer=observer)
        return summary(self.job.output)


def read(table: Table) -> Wall:
    inputs, output = table.paths("inputs"), table.path("output")
    typed = {name: _typed(table, name) for name in heat_keys.KEYS if name in table}
    stated = table.table("uncertainties", UNCERTAIN).values
    backend = table.choice("backend", ("auto", *backends.NAMES), "auto")
    with table.blamed():
        return Wall(heat_job(inputs, output, typed, stated, backend))


def _typed(table: Table, name: str) -> Any:
    kind = heat_keys.KEYS[name].kind
    if isinstance(kind, tuple):
        return table.choice(name, kind)
    if kind == heat_keys.FILE or heat_keys.names_map(name, table.values[name]):
        return table.path(name)
    return table.get(name, _TYPES[kind]) if kind in _TYPES else table.values[name]
