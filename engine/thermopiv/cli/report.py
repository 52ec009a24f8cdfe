"""`thermopiv report`."""

from pathlib import Path

import click

from thermopiv.cli import options


@click.command()
@click.argument("result", type=options.HomePath())
@click.option(
    "-o",
    "--output",
    type=options.HomePath(),
    metavar="FILE",
    help="Where to write.  [default: RESULT-report.html]",
)
@click.option(
    "--piv",
    type=options.HomePath(),
    metavar="NEAR.zarr",
    help="For a heat result: show it beside this PIV result of the plane next to the wall.",
)
@click.option("--overwrite", is_flag=True, help="Replace a file that is not a thermopiv report.")
def report(result: Path, output: Path | None, piv: Path | None, overwrite: bool) -> None:
    """Show a result in one self-contained HTML file."""
    from thermopiv.report import near_wall
    from thermopiv.report.building import write_report

    more = [near_wall.section(result, piv)] if piv else []
    click.echo(f"Report: {click.format_filename(write_report(result, output, overwrite, more))}")
