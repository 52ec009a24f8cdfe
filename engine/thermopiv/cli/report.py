"""`thermopiv report`."""

from pathlib import Path

import click

from thermopiv.cli.flags import LocalPath


@click.command()
@click.argument("result", type=LocalPath())
@click.option(
    "-o",
    "--output",
    type=LocalPath(),
    metavar="FILE",
    help="Where to write.  [default: RESULT-report.html]",
)
@click.option(
    "--piv",
    type=LocalPath(),
    metavar="NEAR.zarr",
    help="For a heat result: show it beside this PIV result of the plane next to the wall.",
)
@click.option("--overwrite", is_flag=True, help="Replace a file that is not a thermopiv report.")
def report(result: Path, output: Path | None, piv: Path | None, overwrite: bool) -> None:
    """RESULT is what another command wrote."""
    from thermopiv.jobs.heat import near_wall
    from thermopiv.jobs.reporting import write_report

    more = [near_wall.section(result, piv)] if piv else []
    click.echo(f"Report: {click.format_filename(write_report(result, output, overwrite, more))}")
