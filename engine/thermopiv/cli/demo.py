"""`thermopiv demo`."""

from pathlib import Path
from typing import Any

import click

from thermopiv.cli import flags
from thermopiv.jobs.piv.settings import Settings


@flags.declared(Settings, "backend", "workers")
@click.command()
@click.argument("folder", default="thermopiv-demo", type=flags.LocalPath(), metavar="[DIR]")
def demo(folder: Path, **how: Any) -> None:
    """A campaign of PIV and infrared images, its results and their report go into DIR, by default
    thermopiv-demo. Only files that an earlier demo made are ever replaced.
    """
    from thermopiv.demo.tour import tour
    from thermopiv.execution.progress import Display

    with Display() as display:
        click.echo(f"\n{tour(folder, how, display)}")
