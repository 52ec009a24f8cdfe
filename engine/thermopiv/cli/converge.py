"""`thermopiv converge`."""

from pathlib import Path
from typing import Any

import click

from thermopiv.cli import flags
from thermopiv.convergence.settings import ConvergeSettings


@flags.declared(ConvergeSettings)
@click.command()
@click.argument("result", type=flags.LocalPath())
@click.option(
    "-o",
    "--output",
    type=flags.LocalPath(),
    metavar="NAME",
    help="Write NAME.png and NAME.csv.  [default: RESULT-convergence]",
)
@click.option("--overwrite", is_flag=True, help="Replace files that this command did not make.")
@click.option(
    "--probes",
    "probe_table",
    type=flags.LocalPath(),
    metavar="TABLE",
    help="Points from a table, with columns such as x [mm] and y [mm].",
)
def converge(
    result: Path, output: Path | None, overwrite: bool, probe_table: Path | None, **typed: Any
) -> None:
    """RESULT is what another command wrote. The verdict says how many samples it needs."""
    from thermopiv.execution.progress import Display
    from thermopiv.jobs.converge import write_convergence

    asked = flags.read(ConvergeSettings, typed)
    with Display() as display:
        plot, table = write_convergence(result, asked, probe_table, output, overwrite, display)
    click.echo(f"Plot:   {click.format_filename(plot)}\nTable:  {click.format_filename(table)}")
