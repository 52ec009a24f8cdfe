"""From what `--scheduler` says to an executor."""

import json
import logging
import os
import re
import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask

from thermopiv import backends
from thermopiv.errors import SettingError, ThermopivError
from thermopiv.execution.clusters.settings import WAIT_SECONDS
from thermopiv.execution.runner import Executor

LOOPBACK = "127.0.0.1"
# dask always serves a few HTTP routes, by default on every interface.
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}

_ADDRESS = re.compile(r"(\w+://)?([\w.-]+|\[[0-9a-fA-F:]+\]):\d{1,5}")
_CONNECT_SECONDS = 15.0
# These reach every process of the terminal. The run stops its workers itself, in good order.
_IGNORE_CTRL_C = """import signal
for name in {"SIGINT", "SIGHUP"} & set(dir(signal)):
    signal.signal(getattr(signal, name), signal.SIG_IGN)
"""


@contextmanager
def connect(scheduler: Any, workers: int | None, wait: float = WAIT_SECONDS) -> Iterator[Executor]:
    """An executor on "local", a scheduler's address or file, or a Client, which stays open.

    `workers` limits the cores in use. Having no worker for `wait` seconds is an error.
    """
    require("distributed")
    from thermopiv.execution.clusters.executor import Cluster

    if not isinstance(scheduler, str):
        cluster = Cluster(scheduler, workers, wait, "Give the Client's cluster some.")
        cluster.await_workers()
        yield cluster
        return
    with ExitStack() as stack:
        stack.enter_context(quiet())
        if scheduler == "local":
            target = stack.enter_context(_local(workers or backends.usable_cores()))
            most, cure = None, "Check that the machine has memory to spare."
        else:
            target = _address(scheduler, wait)
            most, cure = workers, f"Start some with `dask worker {target}`."
        client = stack.enter_context(open_client(target, min(wait, _CONNECT_SECONDS)))
        cluster = Cluster(client, most, wait, cure)
        cluster.await_workers()
        yield cluster


def require(*modules: str) -> None:
    for module in modules:
        if not find_spec(module):
            raise ThermopivError(
                f"Clusters need the package {module}. In the thermopiv folder, run "
                'pip install ".[cluster]".'
            )


@contextmanager
def quiet() -> Iterator[None]:
    """dask logs a traceback for each fault that we report in a sentence."""
    import distributed  # noqa: F401  (sets its loggers' levels when it loads)

    names = [n for n in logging.root.manager.loggerDict if n.startswith(("distributed", "tornado"))]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        # dask's profiler samples other threads' frames, which can crash CPython.
        with dask.config.set({"distributed.worker.profile.enabled": False}):
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def open_client(target: Any, timeout: float = _CONNECT_SECONDS) -> Any:
    from distributed import Client

    try:
        # Not the default client, or xarray and dask would send their own work to it.
        return Client(target, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ThermopivError(
            f"No dask scheduler answers at {target} ({error}). "
            "Check the address, and that `dask scheduler` is running."
        ) from error


def _address(scheduler: str, wait: float) -> str:
    file = Path(os.path.expanduser(scheduler))
    if not file.is_file() and _ADDRESS.fullmatch(scheduler):
        return scheduler
    if not file.is_file() and file.suffix != ".json":
        raise SettingError(
            f"scheduler is {scheduler!r}; give local, an address such as tcp://node1:8786, or a "
            "scheduler file. SLURM and PBS are set up in a job file's [cluster] table."
        )
    # A script often starts the scheduler a moment before this.
    deadline = time.monotonic() + min(wait, _CONNECT_SECONDS)
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            if time.monotonic() >= deadline:
                fault = "holds no scheduler's address" if file.exists() else "does not exist"
                raise ThermopivError(
                    f"{file} {fault}. `dask scheduler --scheduler-file {file}` writes it."
                ) from error
        time.sleep(0.1)


def local_workers(cores: int, gpus: list[str]) -> list[tuple[int, dict[str, str]]]:
    """Each process's threads and environment: one process for each GPU, or else for each core."""
    if not gpus:
        return [(1, {})] * cores
    return [(max(cores // len(gpus), 1), {"CUDA_VISIBLE_DEVICES": gpu}) for gpu in gpus]


def _gpus() -> list[str]:
    """As CUDA_VISIBLE_DEVICES names them, which a queue may have set already."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception:  # no CuPy, driver or GPU: choosing the back end says which
        return []
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]


def _start_tracker() -> None:
    """Python's tracker of semaphores would die of SIGHUP, and its successor print tracebacks."""
    if os.name == "posix":
        earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
        try:
            resource_tracker.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _local(cores: int) -> Any:
    from distributed import Nanny, Scheduler, SpecCluster

    _start_tracker()
    shared = {"host": LOOPBACK, "memory_limit": 0, "silence_logs": logging.CRITICAL, **NO_DASHBOARD}
    shared["preload"] = [_IGNORE_CTRL_C]
    try:
        return SpecCluster(
            scheduler={"cls": Scheduler, "options": {"host": LOOPBACK, "port": 0, **NO_DASHBOARD}},
            workers={
                number: {"cls": Nanny, "options": {"nthreads": threads, "env": env, **shared}}
                for number, (threads, env) in enumerate(local_workers(cores, _gpus()))
            },
        )
    except (RuntimeError, OSError) as error:
        raise ThermopivError(
            f"The local cluster does not start ({error}). Try fewer --workers, or leave out "
            "--scheduler to use threads."
        ) from error
