"""`thermopiv strain`."""

from pathlib import Path
from typing import Any

import click

from thermopiv import units
from thermopiv.cli import options
from thermopiv.strain.settings import POLARITIES, StrainSettings

_DEFAULT = StrainSettings()


@click.command(context_settings={"show_default": True})
@options.inputs
@options.output
@click.option(
    "--windows",
    metavar="SIZES",
    help="One size in pixels for each pass.  [default: 64,32,32,32, more for coarse speckles]",
)
@click.option(
    "--overlap",
    default=_DEFAULT.overlap,
    metavar="SHARE",
    help="Share of a window that its neighbour also covers.",
)
@click.option(
    "--strain-window",
    default=_DEFAULT.strain_window,
    metavar="NODES",
    help="Side of the patch of vectors that gives one strain. Larger is smoother.",
)
@click.option(
    "--speckles",
    type=click.Choice(POLARITIES),
    default=_DEFAULT.speckles,
    help="Their shade against the specimen.",
)
@click.option(
    "--extensometer",
    type=options.Numbers(),
    metavar="COLUMN,ROW,COLUMN,ROW",
    help="Its ends in the first frame.  [default: along the middle of the specimen]",
)
@click.option(
    "--mask",
    type=options.HomePath(),
    metavar="FILE",
    help="Image that is non-zero where the first frame shows no specimen.",
)
@click.option(
    "--roi",
    type=options.Numbers(),
    metavar="LEFT,TOP,WIDTH,HEIGHT",
    help="Follow only the material in this region of the first frame, in pixels.",
)
@click.option("--dt", metavar="TIME", help="Time between frames.  [default: what the files say]")
@options.scale
@options.backend
@options.workers
@options.scheduler
@options.overwrite("strain")
def strain(
    inputs: tuple[str, ...],
    output: Path,
    mask: Path | None,
    dt: str | None,
    scale: str | None,
    backend: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **fields: Any,
) -> None:
    """Measure strain in images of a speckled specimen.

    INPUT is a folder, a glob, image files, or a packed stack; its first frame is the unstrained
    state. A run that was stopped continues when the same command is run again.
    """
    settings = StrainSettings(
        dt=None if dt is None else units.to_si(dt, "s", "--dt"),
        scale=None if scale is None else units.pixel_size(scale, "--scale"),
        **fields,
    )
    from thermopiv.cli.running import run_job
    from thermopiv.jobs.strain import StrainJob, run_strain

    job = StrainJob(inputs, output, settings, mask, backend)
    summary = run_job(run_strain, job, overwrite, workers, scheduler)
    click.echo(f"\n{summary}")
