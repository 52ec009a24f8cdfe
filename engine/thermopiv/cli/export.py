"""`thermopiv export`."""

from pathlib import Path
from typing import Any

import click

from thermopiv.cli.flags import LocalPath


@click.command()
@click.argument("result", type=LocalPath())
@click.option(
    "-o",
    "--output",
    required=True,
    type=LocalPath(),
    metavar="FILE",
    help="Where to write: .nc, .mat, .dat (Tecplot), .pvd or .vtr (VTK), .csv, .txt (OpenPIV).",
)
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["netcdf", "matlab", "tecplot", "vtk", "csv", "openpiv"], False),
    help="[default: by the suffix]",
)
@click.option(
    "--pairs",
    "--frames",
    "span",
    metavar="START:STOP",
    help="One pair or frame, or a range without STOP itself. They count from 0.  [default: all]",
)
@click.option("--statistics", is_flag=True, help="The statistics alone, without the series.")
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME",
    help="What to export; may be repeated, or list names between commas.  [default: all]",
)
@click.option(
    "--y-up/--y-down",
    default=None,
    help="Turn y, and v, uv and the vorticity with it.  [default: as in the result]",
)
@click.option("--overwrite", is_flag=True, help="Replace what is there.")
def export(result: Path, output: Path, **choices: Any) -> None:
    """RESULT is what another command wrote. The suffix of --output sets the format."""
    from thermopiv.jobs import reporting

    paths, direction = reporting.export(result, output, **choices)
    written = " and ".join(map(click.format_filename, paths))
    click.echo(f"Export: {written}, with y {direction}")
