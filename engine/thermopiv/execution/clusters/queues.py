"""Workers as jobs of SLURM or PBS, through dask-jobqueue."""

import math
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from thermopiv.errors import SettingError, ThermopivError
from thermopiv.execution.clusters.connecting import (
    LOOPBACK,
    NO_DASHBOARD,
    open_client,
    quiet,
    require,
)
from thermopiv.execution.clusters.settings import SUBMIT, ClusterSettings
from thermopiv.execution.runner import Executor

_ASK_SECONDS = 10.0  # between questions to the queue, which the whole site shares


class Queue:
    def __init__(self, asked: ClusterSettings) -> None:
        self.asked, self.scheduler, self.logs = asked, str(asked.system), asked.log_folder

    def script(self) -> str:
        """The job script, but for the scheduler's address and the run's keys."""
        require("distributed", "dask_jobqueue")
        job = self._job_class()("SCHEDULER", name="NAME", **self._job_options())
        return str(job.job_script())

    @contextmanager
    def connect(self, workers: int | None) -> Iterator[Executor]:
        """Submit the jobs, wait for the first, and cancel them all at the end."""
        require("distributed", "dask_jobqueue", "cryptography")
        from dask_jobqueue import JobQueueCluster

        from thermopiv.execution.clusters.executor import Cluster

        self._check_machine()
        with ExitStack() as stack:
            stack.enter_context(quiet())
            jobs = stack.enter_context(
                JobQueueCluster(
                    job_cls=self._job_class(),
                    # Other people share this network, and a dask scheduler runs what it is sent.
                    security=True,
                    shared_temp_directory=str(self.logs),
                    scheduler_options=dict(NO_DASHBOARD),
                    silence_logs=False,
                    **self._job_options(),
                )
            )
            stack.callback(_remove_keys, jobs)
            self._submit(jobs)
            client = stack.enter_context(open_client(jobs))
            cure = f"See the jobs' logs in {self.logs}, and interface, walltime and wait."
            cluster = Cluster(client, workers, self.asked.patience, cure, self._watch(jobs))
            cluster.await_workers()
            yield cluster

    def _check_machine(self) -> None:
        import psutil

        if not shutil.which(command := SUBMIT[self.scheduler]):
            raise ThermopivError(
                f"There is no {command} here. Run on the cluster's login node, or add "
                "--scheduler local."
            )
        if self.asked.interface not in (known := psutil.net_if_addrs()):
            raise SettingError(
                f"interface is {self.asked.interface!r}; this machine has {', '.join(known)}."
            )
        try:
            self.logs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ThermopivError(
                f"{self.logs} cannot be made: {error.strerror}. Set logs to another folder."
            ) from error

    def _job_class(self) -> Any:
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob
        from distributed import Status

        base: Any = SLURMJob if self.scheduler == "slurm" else PBSJob

        class Job(base):
            async def close(self) -> None:
                await super().close()
                self.status = Status.closed  # or the cluster fails an assertion as it closes

        return Job

    def _job_options(self) -> dict[str, Any]:
        minutes, seconds = divmod(round(self.asked.walltime), 60)
        options: dict[str, Any] = {
            "job_name": "thermopiv",
            "python": shlex.quote(sys.executable),
            "cores": self.asked.cores,
            "processes": 1,
            "memory": int(self.asked.memory),
            "walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            "queue": self.asked.queue,
            "account": self.asked.account,
            "interface": self.asked.interface,
            "job_script_prologue": list(self.asked.setup),
            # The queue enforces the memory. dask would only pause the worker, perhaps for good.
            "worker_extra_args": [
                *("--memory-limit", "0", "--no-dashboard"),
                *("--dashboard-address", f"{LOOPBACK}:0"),
            ],
        }
        if self.scheduler == "slurm":
            ours = [f"-o {self.logs}/thermopiv-%j.log"]
            ours += [f"--gres=gpu:{self.asked.gpus}"] if self.asked.gpus else []
        else:
            ours = ["-j oe", f"-o {self.logs}/"]
            megabytes = math.ceil(self.asked.memory / 2**20)
            select = f"select=1:ncpus={self.asked.cores}:mem={megabytes}mb"
            options["resource_spec"] = select + (
                f":ngpus={self.asked.gpus}" if self.asked.gpus else ""
            )
        return {**options, "job_extra_directives": [*ours, *self.asked.directives]}

    def _submit(self, jobs: Any) -> None:
        async def submit() -> None:
            # `scale` would submit in the background, where a refusal is only logged.
            while len(jobs.worker_spec) < self.asked.jobs:
                jobs.worker_spec.update(jobs.new_worker_spec())
            await jobs

        try:
            jobs.sync(submit)
        except (RuntimeError, ValueError, OSError) as error:
            reason = str(error).rpartition("stderr:")[2].strip()
            raise ThermopivError(
                f"{SUBMIT[self.scheduler]} refused the job: {reason}\n"
                "Check the [cluster] table; --dry-run shows the job script."
            ) from error

    def _watch(self, jobs: Any) -> Callable[[], bool]:
        ids = [str(job.job_id) for job in jobs.workers.values()]
        asked = time.monotonic()

        def expected() -> bool:
            nonlocal asked
            if time.monotonic() - asked < _ASK_SECONDS:
                return True
            asked = time.monotonic()
            return self._any_listed(ids)

        return expected

    def _any_listed(self, ids: list[str]) -> bool:
        """False only if the queue says that all these jobs are over. If in doubt, wait on."""
        slurm = self.scheduler == "slurm"
        command = ["squeue", "-h", "-o", "%i", "-j", ",".join(ids)] if slurm else ["qstat", *ids]
        try:
            answer = subprocess.run(command, capture_output=True, text=True, timeout=30)
        except (OSError, subprocess.TimeoutExpired):
            return True
        over = re.search("invalid job id|unknown job id|job has finished", answer.stderr, re.I)
        return bool(answer.stdout.strip()) or (answer.returncode != 0 and not over)


def _remove_keys(jobs: Any) -> None:
    """dask-jobqueue leaves its temporary key files to the garbage collector."""
    for name in ("ca_file", "cert", "key"):
        if file := getattr(jobs, f"_job_{name}", None):
            file.close()
