"""`thermopiv fringes`."""

from pathlib import Path
from typing import Any

import click

from thermopiv.cli import keyed, options
from thermopiv.jobs.fringes_keys import KEYS


@click.command()
@options.inputs
@options.output
@keyed.flags(KEYS)
@options.workers
@options.scheduler
@options.overwrite("fringes")
def fringes(
    inputs: tuple[str, ...],
    output: Path,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **typed: Any,
) -> None:
    """Turn interferograms into air temperature, h and Nu.

    INPUT is a folder, a glob, files or a packed stack, all of one steady state. A picture of the
    detected fringes is written beside the result. A value takes its unit; without one it is SI.
    """
    from thermopiv.jobs.fringes_job import fringes_job

    job = fringes_job(inputs, output, typed, keyed.flag)

    from thermopiv.cli.running import run_job
    from thermopiv.jobs.fringes import run_fringes

    summary = run_job(run_fringes, job, overwrite, workers, scheduler)
    click.echo(f"\n{summary}")
