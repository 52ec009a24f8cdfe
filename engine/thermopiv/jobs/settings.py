"""The settings that kinds of job share."""

from pathlib import Path
from typing import Annotated, Any

from thermopiv import backends
from thermopiv.errors import SettingError
from thermopiv.execution.clusters.settings import ClusterSettings
from thermopiv.settings import forms, units
from thermopiv.settings.forms import Choice, File, Form, Switch, Whole
from thermopiv.settings.model import Settings, Table, recordable

Inputs = Annotated[Any, forms.Inputs("A folder, a glob, files or a zarr stack.")]
Backend = Annotated[
    str, Choice("auto takes the fastest that works here.", ("auto", *backends.NAMES))
]
InvertMask = Annotated[
    bool, Switch("The mask is non-zero where there is something to measure.", needs=("mask",))
]
ReferenceFrame = Annotated[
    str | None,
    Form(
        "The frame that the others are measured from: its name, or its number from 0.",
        unset="the first",
        metavar="FRAME",
        convert=lambda value, _: str(value),
    ),
]


def _temperature_unit(value: Any, label: str) -> str:
    try:
        units.linear(str(value), "K")
    except ValueError:
        raise SettingError(
            f'{label} is {value!r}. Give degC, K, degF, or the step of a count, like "0.04 K".'
        ) from None
    return str(value)


TemperatureUnit = Annotated[
    str | None,
    Form(
        'Of frames that are temperatures, if they name none: degC, K, degF, or a step: "0.04 K".',
        metavar="UNIT",
        convert=_temperature_unit,
    ),
]


def _scheduler(value: Any, _label: str) -> Any:
    return value if hasattr(value, "submit") else str(value)  # a dask Client stays as it is


class Job(Settings):
    """Where and how a job runs. None of this changes its result."""

    dry_run: Annotated[
        bool, Switch("Check the job, show what it would do, and stop.", key=False)
    ] = False
    overwrite: Annotated[
        bool, Switch("Start again, replacing an earlier result of this kind.", key=False)
    ] = False
    workers: Annotated[
        int | None, Whole("Cores to use. The result does not depend on it.", unset="all", key=False)
    ] = None
    scheduler: Annotated[
        Any,
        Form(
            "Run on dask.distributed: a scheduler's address or file, or local for one process a "
            "core.",
            metavar="WHERE",
            key=False,
            convert=_scheduler,
        ),
    ] = None
    cluster: Annotated[
        ClusterSettings | None, Table("A dask scheduler, SLURM or PBS.", ClusterSettings)
    ] = None

    @property
    def cores(self) -> int:
        """That this process may use. On a cluster, `workers` may be more than it has."""
        return min(self.workers or backends.usable_cores(), backends.usable_cores())


class StoredJob(Job):
    """A job that writes a result."""

    output: Annotated[Path, File("Where to write.", metavar="OUT.zarr")]

    def files(self) -> dict[str, Path]:
        """That it reads, besides its inputs."""
        return {name: v for name, v in self if isinstance(v, Path) and name != "output"}

    def recorded(self) -> dict[str, Any]:
        """For the result's attribute `settings`."""
        return {
            name: recordable(getattr(self, name))
            for name, form in self.forms().items()
            if name not in StoredJob.model_fields and form.recorded
        }

    def decisive(self) -> dict[str, Any]:
        """For the recipe, which knows a file by its contents, so that it may be moved."""
        files = {name for name, form in self.forms().items() if isinstance(form, File)}
        values = self.recorded() | dict.fromkeys(self.files())  # a map in a number's place
        return {name: value for name, value in values.items() if name not in files}
