"""kind = "strain": one sequence of a speckled specimen."""

from dataclasses import dataclass

from thermopiv import backends
from thermopiv.jobs.jobfile.table import Table, field_names
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.jobs.strain import StrainJob, preview_strain, run_strain
from thermopiv.strain.settings import StrainSettings

KEYS = ("inputs", "output", "mask", "backend", *field_names(StrainSettings))


@dataclass(frozen=True)
class Specimen:
    job: StrainJob

    def check(self, overwrite: bool) -> str:
        return preview_strain(self.job, overwrite)

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        return run_strain(self.job, overwrite=overwrite, executor=executor, observer=observer)


def read(table: Table) -> Specimen:
    job = StrainJob(
        table.paths("inputs"),
        table.path("output"),
        table.fill(StrainSettings, {"dt": "s", "scale": "m/px"}),
        table.path("mask", None),
        table.choice("backend", ("auto", *backends.NAMES), "auto"),
    )
    return Specimen(job)
