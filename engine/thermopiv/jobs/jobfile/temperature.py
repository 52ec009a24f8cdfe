"""kind = "temperature": one infrared recording."""

from dataclasses import dataclass
from functools import partial

from dask.utils import format_bytes

from thermopiv import backends
from thermopiv.jobs.jobfile.table import Table
from thermopiv.jobs.runner import Executor, Observer
from thermopiv.jobs.temperature import preview_temperature, run_temperature
from thermopiv.jobs.temperature_plan import TemperatureJob, is_map, parse_condition
from thermopiv.thermography.radiometry import CONDITIONS

KEYS = (
    *("inputs", "output", "calibration", "conditions", "bad_pixels", "frame_rate", "unit"),
    *("backend", *CONDITIONS),
)


class _Notes(Observer):
    def __init__(self) -> None:
        self.lines: list[str] = []

    def note(self, text: str) -> None:
        self.lines.append(text)


@dataclass(frozen=True)
class Recording:
    job: TemperatureJob

    def check(self, overwrite: bool) -> str:
        size = preview_temperature(self.job, overwrite, notes := _Notes())
        return "\n".join([*notes.lines, f"Disk: at most {format_bytes(size)} in {self.job.output}"])

    def run(self, overwrite: bool, executor: Executor, observer: Observer) -> str:
        return str(
            run_temperature(self.job, overwrite=overwrite, executor=executor, observer=observer)
        )


def read(table: Table) -> Recording:
    has_map = is_map(table.values.get("emissivity"))
    given = {
        key: table.parsed(key, partial(parse_condition, key, name=key), 0.0)
        for key in CONDITIONS
        if key in table and not (has_map and key == "emissivity")
    }
    automatic = table.values.get("bad_pixels") == "auto"
    job = table.fill(
        TemperatureJob,
        {"frame_rate": "Hz"},
        inputs=table.paths("inputs"),
        given=given,
        emissivity_map=table.path("emissivity") if has_map else None,
        bad_pixels="auto" if automatic else table.path("bad_pixels", None),
        backend=table.choice("backend", ("auto", *backends.NAMES), "auto"),
    )
    return Recording(job)
