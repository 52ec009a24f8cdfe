"""The kinds of job, and their examples. Imports nothing heavy.

A kind is a module with `KEYS`, the top-level keys that it takes, and `read(table) -> Job`. Its
commented example is `pipelines/<kind>.toml`.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from thermopiv.errors import InputError

if TYPE_CHECKING:
    from thermopiv.jobs.runner import Executor, Observer

KINDS = {
    "piv": "thermopiv.jobs.jobfile.piv",
    "campaign": "thermopiv.jobs.jobfile.campaign",
    "temperature": "thermopiv.jobs.jobfile.temperature",
    "heat": "thermopiv.jobs.jobfile.heat",
    "fringes": "thermopiv.jobs.jobfile.fringes",
    "strain": "thermopiv.jobs.jobfile.strain",
    "double_pipe": "thermopiv.jobs.jobfile.double_pipe",
    "ducted_radiator": "thermopiv.jobs.jobfile.ducted_radiator",
}
EXAMPLES = {**{kind: f"{kind}.toml" for kind in KINDS}, "slurm": "slurm.sh"}


class Job(Protocol):
    def check(self, overwrite: bool) -> str:
        """Raise whatever would stop the run, write nothing, and say what the run would do."""

    def run(self, overwrite: bool, executor: "Executor", observer: "Observer") -> str:
        """Do what is left, after `check`, and say how it went. A cluster starts at first use."""


def pipelines() -> Path:
    """`pipelines`, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[2]
    inside = package / "pipelines"
    return inside if inside.is_dir() else package.parents[1] / "pipelines"


def write_example(kind: str, file: Path) -> None:
    text = (pipelines() / EXAMPLES[kind]).read_bytes()
    try:
        with file.open("xb") as out:
            out.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists, and is never replaced. Give another name.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}. Check the path.") from None
