"""Every scheduler and worker here is started by the test, on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import xarray as xr

from piv_jobs import pairs_done, run_piv
from rigs import load, record, run
from thermopiv.errors import ThermopivError
from thermopiv.execution import runner
from thermopiv.execution.clusters import worker
from thermopiv.execution.clusters.connecting import connect, local_workers

pytest.importorskip("dask_jobqueue", reason="needs the cluster extra")
pytestmark = pytest.mark.slow

QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
PIV = 'kind = "piv"\ninputs = "images"\noutput = "r.zarr"\nwindows = [32, 16]\n'
SLURM = PIV + '[cluster]\nscheduler = "slurm"\ninterface = "lo"\ncores = 1\n'


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "LONGEST_BATCH", 2)
    record("images", 3, pairs=4)


@contextmanager
def dask(*arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *QUIET]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def dask_worker(scheduler):
    return dask("worker", "--scheduler-file", scheduler, "--nthreads", 1, "--no-nanny")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", file) as process:
        while not (file.exists() and file.stat().st_size):
            assert process.poll() is None
            time.sleep(0.05)
        yield str(file)


def job(output, inputs="images"):
    return {"inputs": inputs, "output": output, "windows": (32, 16)}


class Killer(runner.Observer):
    """Kills a process once the first vectors are in."""

    def __init__(self, process):
        self.process, self.stage = process, None

    def begin(self, stage, total, unit):
        self.stage = stage

    def advance(self, count):
        if self.stage == "Vectors":
            self.process.kill()


def test_a_cluster_without_workers_says_so(scheduler):
    address = json.loads(Path(scheduler).read_text())["address"]
    output = run(PIV + f'[cluster]\nscheduler = "{address}"\nwait = "1 s"', status=1)
    assert "no workers: none came within 1 s" in output
    assert not Path("r.zarr").exists()


def test_losing_one_worker_changes_nothing_and_losing_all_can_be_resumed(scheduler):
    record("many", 2, pairs=40)
    run_piv(job("threads.zarr", "many"))
    with ExitStack() as stack:
        first, second = (stack.enter_context(dask_worker(scheduler)) for _ in range(2))
        with connect(scheduler, None) as cluster:
            while cluster.await_workers() < 2:
                assert first.poll() is second.poll() is None
                time.sleep(0.1)
            run_piv(job("one.zarr", "many"), executor=cluster, observer=Killer(first))
        assert first.wait() < 0
        with (
            connect(scheduler, None, wait=1) as cluster,
            pytest.raises(ThermopivError, match="Every worker has stopped"),
        ):
            run_piv(job("all.zarr", "many"), executor=cluster, observer=Killer(second))
    assert 0 < pairs_done(run_piv(job("all.zarr", "many"))) < 40
    for name in ("one.zarr", "all.zarr"):
        xr.testing.assert_equal(load(name), load("threads.zarr"))


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs Linux")
def test_an_unfit_worker_gives_a_message(scheduler, monkeypatch):
    with dask_worker(scheduler):
        # These paths lead to one folder in this process, and to another in the worker.
        Path("here").mkdir()
        record("here/frames", 3)
        with connect(scheduler, None) as cluster:
            monkeypatch.chdir("here")
            with pytest.raises(ThermopivError, match=r"cannot see .*frames/000a\.tif"):
                run_piv(job("a.zarr", "/proc/self/cwd/frames"), executor=cluster)
            with pytest.raises(ThermopivError, match=r"cannot see .*b\.zarr"):
                run_piv(job("/proc/self/cwd/b.zarr", "frames"), executor=cluster)
            monkeypatch.chdir("..")
        output = run(PIV, "--scheduler", scheduler, "--backend", "cuda", status=1)
        assert "cannot go on. The cuda back end" in output
        monkeypatch.setattr(worker, "__version__", "99")
        assert "and this is 99" in run(PIV, "--scheduler", scheduler, status=1)


def test_a_local_cluster_gives_the_same_result():
    run(PIV, "--scheduler", "local", "--workers", 1)
    run_piv(job("threads.zarr"))
    xr.testing.assert_equal(load("r.zarr"), load("threads.zarr"))


def test_a_local_cluster_has_a_worker_for_each_gpu():
    assert local_workers(3, []) == [(1, {})] * 3
    assert local_workers(8, ["2", "5"]) == [(4, {"CUDA_VISIBLE_DEVICES": gpu}) for gpu in "25"]


def test_a_scheduler_that_is_not_there():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        for where, message in (
            (address, "No dask scheduler answers"),
            ("lost.json", "does not exist"),
            ("slurm", r"\[cluster\] table"),
        ):
            with pytest.raises(ThermopivError, match=message), connect(where, None, wait=0.2):
                pass


def test_job_scripts_ask_for_what_the_table_says():
    more = 'gpus = 2\nmemory = "16 GiB"\nwalltime = "1.5 h"\nqueue = "gpu"\nsetup = "module load x"'
    slurm = run(SLURM + more, "--dry-run").splitlines()
    for line in ("-p gpu", "--gres=gpu:2", "--mem=16G", "-t 01:30:00", "--cpus-per-task=1"):
        assert f"#SBATCH {line}" in slurm
    assert "module load x" in slurm
    pbs = run(SLURM.replace("slurm", "pbs") + more, "--dry-run")
    assert "#PBS -l select=1:ncpus=1:mem=16384mb:ngpus=2\n" in pbs
    assert not Path("logs").exists()


@pytest.mark.parametrize(
    "line",
    [
        r'queue = "a\necho b"',
        'account = "$(id)"',
        'logs = "my logs"',
        r'directives = ["--qos=a\necho b"]',
        "memory = 16",
        "walltime = 2",
        "jobs = 0",
    ],
)
def test_a_value_that_would_break_a_job_script_is_refused(line):
    assert f"[cluster]: {line.split()[0]} is" in run(SLURM + line, "--dry-run", status=2)


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Stand-ins for SLURM's commands."""

    def write(**scripts):
        for name, script in scripts.items():
            Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
            Path("bin", name).chmod(0o755)

    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setattr("thermopiv.execution.clusters.queues._ASK_SECONDS", 0.2)
    write(scancel='echo "$1" >cancelled', squeue="echo 1")
    return write


def test_the_generated_job_script_runs_and_is_cancelled(commands):
    commands(
        sbatch='cp "$1" job.sh; setsid bash job.sh >job.log 2>&1 & echo Submitted batch job $!',
        scancel="touch cancelled; kill -9 -$1",
    )
    run(SLURM)
    run_piv(job("threads.zarr"))
    xr.testing.assert_equal(load("r.zarr"), load("threads.zarr"))
    assert "tls://127.0.0.1" in Path("job.sh").read_text()
    assert Path("cancelled").exists()
    assert not list(Path("logs").iterdir())  # the keys are gone


def test_a_queue_that_refuses_or_drops_the_job_says_so(commands):
    commands(sbatch="echo invalid partition >&2; exit 1")
    assert "sbatch refused the job: invalid partition" in run(SLURM, status=1)
    commands(sbatch="echo Submitted batch job 7", squeue="")
    assert "none is left in the queue" in run(SLURM, status=1)
    assert Path("cancelled").read_text() == "7\n"
