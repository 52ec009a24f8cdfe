"""Runs a job where --workers and --scheduler say, and shows its progress."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from thermopiv.backends import usable_cores
from thermopiv.cli.progress import Display
from thermopiv.jobs.runner import Executor, OnDemand
from thermopiv.jobs.threads import Threads

Outcome = TypeVar("Outcome")


def run_job(
    run: Callable[..., Outcome],
    job: Any,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None = None,
) -> Outcome:
    with ExitStack() as stack:
        executor: Executor = Threads(workers or usable_cores())
        if scheduler is not None:
            from thermopiv.jobs.clusters import connect

            executor = OnDemand(lambda: stack.enter_context(connect(scheduler, workers)))
        with Display() as display:
            return run(job, overwrite=overwrite, executor=executor, observer=display)
