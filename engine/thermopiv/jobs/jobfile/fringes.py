"""kind = "fringes": from interferograms to temperature, h and Nu."""

from dataclasses import dataclass
from typing import Any

from thermopiv.jobs import fringes_keys
from thermopiv.jobs.fringes import preview_fringes, run_fringes
from thermopiv.jobs.fringes_job import FringesJob, fringes_job
from thermopiv.jobs.heat_keys import FILE, SWITCH, WHOLE
from thermopiv.jobs.jobfile.table import Table
from thermopiv.jobs.runner import Executor, Observer

KEYS = ("inputs", "output", *fringes_keys.KEYS)
_TYPES = {WHOLE: int, SWITCH: bool}


@dataclass(frozen=True)
class Interferograms:
    job: FringesJob

    def check(self, overwrite: bool) -> str:
        return preview_fringes(self.job, overwrite)

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        return run_fringes(self.job, overwrite=overwrite, executor=executor, observer=observer)


def read(table: Table) -> Interferograms:
    inputs, output = table.paths("inputs"), table.path("output")
    if table.values.get("backend", "auto") != "auto":  # from `run --backend`, or a cluster's GPUs
        raise table.error("a fringes job has no back end. Leave out --backend, and any gpus.")
    typed = {name: _typed(table, name) for name in fringes_keys.KEYS if name in table}
    with table.blamed():
        return Interferograms(fringes_job(inputs, output, typed))


def _typed(table: Table, name: str) -> Any:
    kind = fringes_keys.KEYS[name].kind
    if isinstance(kind, tuple):
        return table.choice(name, kind)
    if kind == FILE:
        return table.path(name)
    return table.get(name, _TYPES[kind]) if kind in _TYPES else table.values[name]
