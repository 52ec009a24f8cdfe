"""`thermopiv converge`."""

from pathlib import Path
from typing import Any

import click

from thermopiv.cli import options


@click.command(context_settings={"show_default": True})
@click.argument("result", type=options.HomePath())
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME",
    help="What to look at; may be repeated.  [default: u and v, or the result's main variable]",
)
@click.option(
    "--probe",
    "probes",
    multiple=True,
    metavar="X,Y",
    help='A point in the result\'s units, or like "30 mm,12 mm"; may be repeated.  '
    "[default: a calm, a typical and a demanding one]",
)
@click.option(
    "--probes",
    "probe_table",
    type=options.HomePath(),
    metavar="TABLE",
    help="Points from a table, with columns such as x [mm] and y [mm].",
)
@click.option(
    "--tolerance",
    default="1%",
    metavar="VALUE",
    help='Of the means: in per cent, or absolute, like "2 mm/s".',
)
@click.option(
    "--relative-to",
    metavar="VALUE",
    help="What --tolerance is per cent of.  "
    "[default: Ub, the span of the temperatures, or else the RMS value]",
)
@click.option(
    "--variance-tolerance",
    default="10%",
    metavar="PERCENT",
    help="Of the normal stresses or variances, relative to each point's own.",
)
@click.option("--plane", metavar="NAME", help="One plane of a campaign.  [default: all]")
@click.option(
    "-o",
    "--output",
    type=options.HomePath(),
    metavar="NAME",
    help="Write NAME.png and NAME.csv.  [default: RESULT-convergence]",
)
@click.option("--overwrite", is_flag=True, help="Replace files that this command did not make.")
def converge(result: Path, overwrite: bool, **fields: Any) -> None:
    """Tell whether a recording is long enough.

    RESULT is what another command wrote. The verdict says how many samples it needs.
    """
    from thermopiv.cli.progress import Display
    from thermopiv.jobs.converge import ConvergeJob, run_converge

    with Display() as display:
        plot, table = run_converge(ConvergeJob(result, **fields), overwrite, display)
    click.echo(f"Plot:   {click.format_filename(plot)}\nTable:  {click.format_filename(table)}")
