"""From a job file to a job, and to the place where it runs."""

from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from thermopiv import backends
from thermopiv.jobs.clusters.connecting import WAIT_SECONDS, connect
from thermopiv.jobs.clusters.queues import SUBMIT, Queue
from thermopiv.jobs.jobfile.kinds import KINDS, Job
from thermopiv.jobs.jobfile.table import Table, field_names
from thermopiv.jobs.jobfile.text import parse
from thermopiv.jobs.runner import Executor, Observer, OnDemand
from thermopiv.jobs.threads import Threads

FORMAT_VERSION = 1
_COMMON = ("kind", "format_version", "cluster")


@dataclass(frozen=True)
class JobFile:
    job: Job
    cluster: Queue | str | None  # a str is what `connect` takes
    wait: float = WAIT_SECONDS

    def run(self, workers: int | None, overwrite: bool, observer: Observer) -> str:
        """After `job.check`."""
        with ExitStack() as stack:

            def start() -> Executor:
                if not isinstance(self.cluster, Queue):
                    return stack.enter_context(connect(str(self.cluster), workers, self.wait))
                observer.note(f"Waiting for a worker from {self.cluster.scheduler}")
                return stack.enter_context(self.cluster.connect(workers))

            here = Threads(workers or backends.usable_cores())
            return self.job.run(
                overwrite, here if self.cluster is None else OnDemand(start), observer
            )


def load(file: Path, backend: str | None = None, scheduler: str | None = None) -> JobFile:
    """`backend` and `scheduler` are flags, which take the place of what the file says."""
    table = Table(parse(file), file)
    if (version := table.get("format_version", int, FORMAT_VERSION)) != FORMAT_VERSION:
        raise table.error(
            f"format_version is {version}, and this thermopiv reads {FORMAT_VERSION}. Upgrade it."
        )
    if "kind" not in table:
        raise table.error('kind is missing. Start with a line such as kind = "piv".')
    kind = import_module(KINDS[table.choice("kind", KINDS)])
    if "plane" in table and "plane" not in kind.KEYS and "position" in kind.KEYS:
        raise table.error('[[plane]] tables need kind = "campaign".')
    table.allow((*_COMMON, *kind.KEYS))

    settings = table.table("cluster", field_names(Queue))
    cluster = _cluster(settings) if "cluster" in table else None
    wait = settings.quantity("wait", "s", WAIT_SECONDS)
    if scheduler is not None:
        cluster, wait = scheduler, WAIT_SECONDS
    if backend is not None:
        table.values = {**table.values, "backend": backend}
    # On "auto", workers without CuPy would let the GPUs that were asked for stand idle.
    if isinstance(cluster, Queue) and cluster.gpus and table.get("backend", str, "auto") == "auto":
        table.values = {**table.values, "backend": "cuda"}
    return JobFile(kind.read(table), cluster, wait)


def _cluster(table: Table) -> Queue | str:
    scheduler = table.get("scheduler", str)
    if scheduler.lower() in SUBMIT:
        if "interface" not in table:
            raise table.error(
                'interface is missing. Name the network that the nodes share, such as "ib0" or '
                '"eth0"; `ip address` lists them.'
            )
        return table.fill(
            Queue,
            {"memory": "byte", "walltime": "s", "wait": "s"},
            scheduler=scheduler.lower(),
            logs=table.path("logs", table.folder / "logs"),
            directives=table.several("directives", str, ()),
            setup=table.several("setup", str, ()),
        )
    if extra := [key for key in table.values if key not in ("scheduler", "wait")]:
        raise table.error(f"{extra[0]} needs the scheduler slurm or pbs, not {scheduler!r}.")
    file = table.path("scheduler")
    return str(file) if file.suffix == ".json" or file.is_file() else scheduler
