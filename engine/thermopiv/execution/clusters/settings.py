"""A job file's [cluster] table."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from thermopiv.errors import SettingError
from thermopiv.settings.forms import File, Form, Number, Range, Texts, Whole
from thermopiv.settings.model import Settings

SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
WAIT_SECONDS = 60.0  # for a running scheduler's workers
_QUEUE_WAIT_SECONDS = 3600.0
_PLAIN = r"[\w@+=:,./-]+"


def _matching(pattern: str, wanted: str) -> Callable[[Any, str], str]:
    """dask-jobqueue pastes every value into the script as it is."""

    def check(value: Any, label: str) -> str:
        if not (isinstance(value, str) and re.fullmatch(pattern, value)):
            raise SettingError(f"{label} is {value!r}; give {wanted}.")
        return value

    return check


_NAME = _matching(_PLAIN, "a name without spaces or quotes")
_FOLDER = _matching(_PLAIN, "a folder whose whole path has only letters, digits and @+=:,./-_")
_INTERFACE = _matching(r"\w[\w.:-]*", 'a network interface, such as "ib0" or "eth0"')
_DIRECTIVE = _matching(r"-[ -~]+", 'options of one line each, such as "--qos=long"')
_COMMAND = _matching(r"[^\x00-\x1f]*", 'commands of one line each, such as "module load cuda"')


class ClusterSettings(Settings):
    """Each job in a queue runs one worker process, which uses all its cores and GPUs."""

    scheduler: Annotated[str, Form("slurm, pbs, local, an address or a scheduler file.")]
    wait: Annotated[
        float | None, Number("For the first worker.", "s", unset="1 h in a queue, or else 1 min")
    ] = None
    interface: Annotated[
        str | None, Form("The network that the nodes share.", convert=_INTERFACE)
    ] = None
    jobs: Annotated[int, Whole("To submit.", Range("1 or more", 1))] = 1
    cores: Annotated[int, Whole("Of each job.", Range("1 or more", 1))] = 8
    memory: Annotated[float, Number("Of each job.", "byte", Range('it like "16 GB"', 1e8))] = 8e9
    gpus: Annotated[int, Whole("Of each job.", Range("0 or more", 0))] = 0
    walltime: Annotated[float, Number("Of each job.", "s", Range('it like "2 h"', 60))] = 3600.0
    queue: Annotated[str | None, Form("Or partition.", convert=_NAME)] = None
    account: Annotated[str | None, Form("To charge.", convert=_NAME)] = None
    logs: Annotated[Path | None, File("Folder for the jobs' logs.", unset="logs")] = None
    directives: Annotated[
        tuple[str, ...], Texts("Further options of sbatch or qsub.", convert=_DIRECTIVE)
    ] = ()
    setup: Annotated[
        tuple[str, ...], Texts("Shell lines that precede the worker.", convert=_COMMAND)
    ] = ()

    @property
    def system(self) -> str | None:
        """Of a batch queue: "slurm" or "pbs"."""
        return self.scheduler.lower() if self.scheduler.lower() in SUBMIT else None

    @property
    def patience(self) -> float:
        usual = _QUEUE_WAIT_SECONDS if self.system else WAIT_SECONDS
        return usual if self.wait is None else self.wait

    @property
    def log_folder(self) -> Path:
        return (self.logs or self.source.folder / "logs").absolute()

    @property
    def address(self) -> str:
        """Where there is no queue. A scheduler file is sought from the job file's folder."""
        if "://" in self.scheduler:
            return self.scheduler
        file = self.source.path(self.scheduler, "scheduler")
        return str(file) if file.suffix == ".json" or file.is_file() else self.scheduler

    def check(self) -> None:
        super().check()
        if not self.system:
            if extra := [key for key in self.given() if key not in ("scheduler", "wait")]:
                raise SettingError(
                    f"{extra[0]} needs the scheduler slurm or pbs, not {self.scheduler!r}."
                )
        elif not self.interface:
            raise SettingError(
                'interface is missing. Name the network that the nodes share, such as "ib0" or '
                '"eth0"; `ip address` lists them.'
            )
        else:
            _FOLDER(str(self.log_folder), "logs")
