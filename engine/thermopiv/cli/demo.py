"""`thermopiv demo`."""

from pathlib import Path

import click

from thermopiv.cli import options
from thermopiv.cli.piv import run_and_report


@click.command()
@click.argument("folder", default="thermopiv-demo", type=options.HomePath(), metavar="[DIR]")
@options.backend
@options.workers
def demo(folder: Path, backend: str, workers: int | None) -> None:
    """Process a synthetic recording, and compare with the truth.

    The images and the result go into DIR, by default thermopiv-demo. Only files that an
    earlier demo made are ever replaced.
    """
    from thermopiv.cli.progress import Display
    from thermopiv.jobs import demo as vortices
    from thermopiv.velocimetry.selfcheck import choose_backend

    backend = choose_backend(backend).name
    click.echo(f"Recording drifting vortices into {click.format_filename(folder)}")
    with Display() as display:
        files = vortices.record(folder, display)
    job = vortices.job(folder, files, backend)
    run_and_report(job, workers, overwrite=True)
    errors = vortices.errors(job.output)
    click.echo(
        f"\nRMS error against the true flow, which moves {errors.displacement:.1f} px:"
        f"\n  one vector:   {errors.single:.3f} px"
        f"\n  mean field:   {errors.mean:.3f} px"
        f"\n\nOpen the result in Python with xarray.open_zarr({str(job.output)!r})"
    )
