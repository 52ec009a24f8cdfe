"""`thermopiv fringes`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from thermopiv.cli import options
from thermopiv.jobs.fringes_keys import KEYS
from thermopiv.jobs.heat_keys import FILE, PAIR, SWITCH, WHOLE


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _settings(command: Any) -> Any:
    forms: dict[Any, dict[str, Any]] = {
        FILE: {"type": options.HomePath(), "metavar": "FILE"},
        WHOLE: {"type": int, "metavar": "N"},
        SWITCH: {"is_flag": True},
        PAIR: {"metavar": "VALUES"},
    }
    for name, key in reversed(KEYS.items()):
        form = forms.get(key.kind, {"metavar": "VALUE"})
        if isinstance(key.kind, tuple):
            form = {"type": click.Choice(key.kind), "metavar": "SIDE"}
        command = click.option(_flag(name), help=key.help, required=key.required, **form)(command)
    return command


@click.command()
@options.inputs
@options.output
@_settings
@options.workers
@options.scheduler
@click.option("--overwrite", is_flag=True, help="Start again, replacing an earlier fringes result.")
def fringes(
    inputs: tuple[str, ...],
    output: Path,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **typed: Any,
) -> None:
    """Turn interferograms into air temperature, h and Nu.

    INPUT is a folder, a glob, files or a zarr stack, all of one steady state. A picture of the
    detected fringes is written beside the result. A value takes its unit; without one it is SI.
    """
    from thermopiv.jobs.fringes_job import fringes_job

    job = fringes_job(inputs, output, typed, _flag)

    from thermopiv.backends import usable_cores
    from thermopiv.cli.progress import Display
    from thermopiv.jobs.fringes import run_fringes
    from thermopiv.jobs.runner import Executor, OnDemand
    from thermopiv.jobs.threads import Threads

    with ExitStack() as stack:
        executor: Executor = Threads(workers or usable_cores())
        if scheduler is not None:
            from thermopiv.jobs.clusters import connect

            executor = OnDemand(lambda: stack.enter_context(connect(scheduler, workers)))
        with Display() as display:
            summary = run_fringes(job, overwrite=overwrite, executor=executor, observer=display)
    click.echo(f"\n{summary}")
