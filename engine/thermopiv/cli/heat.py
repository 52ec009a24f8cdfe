"""`thermopiv heat`."""

from pathlib import Path
from typing import Any

import click

from thermopiv.cli import keyed, options
from thermopiv.errors import SettingError
from thermopiv.jobs.heat_keys import KEYS


@click.command()
@options.inputs
@options.output
@keyed.flags(KEYS)
@click.option(
    "--uncertainty",
    "uncertainties",
    multiple=True,
    metavar="NAME=VALUE",
    help='A standard uncertainty: heat_flux=2%, or "temperature=0.3 K". May be repeated.',
)
@options.backend
@options.workers
@options.scheduler
@options.overwrite("heat")
def heat(
    inputs: tuple[str, ...],
    output: Path,
    uncertainties: tuple[str, ...],
    backend: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **typed: Any,
) -> None:
    """Turn a heated wall's temperatures into maps of h and Nu.

    INPUT is a result of `thermopiv temperature`, or temperature matrices in CSV. The frames are
    averaged, unless --heat-capacity is given. A value takes its unit; without one it is SI.
    """
    from thermopiv.jobs.heat_job import heat_job

    stated = dict(entry.split("=", 1) for entry in uncertainties if "=" in entry)
    if len(stated) < len(uncertainties):
        raise SettingError("Give each --uncertainty once, and like this: heat_flux=2%.")
    job = heat_job(inputs, output, typed, stated, backend, keyed.flag)

    from thermopiv.cli.running import run_job
    from thermopiv.jobs.heat import run_heat
    from thermopiv.jobs.heat_summary import summary

    run_job(run_heat, job, overwrite, workers, scheduler)
    click.echo(f"\n{summary(output)}")
