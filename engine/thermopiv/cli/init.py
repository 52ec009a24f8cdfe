"""`thermopiv init`."""

from pathlib import Path

import click

from thermopiv.cli.flags import LocalPath
from thermopiv.jobs import KINDS
from thermopiv.jobs.loading import write_example


@click.command()
@click.argument("kind", type=click.Choice([*KINDS, "slurm"]))
@click.argument("file", type=LocalPath(), required=False)
def init(kind: str, file: Path | None) -> None:
    """FILE is KIND.toml unless given. The kind slurm writes a script that submits a job file."""
    example = f"{kind}.toml" if kind in KINDS else "slurm.sh"
    file = file or Path(example)
    write_example(example, file)
    name = click.format_filename(file)
    step = f"thermopiv run {name} --dry-run" if kind in KINDS else f"sbatch {name} JOB.toml"
    click.echo(f"Wrote {name}. Edit it, then: {step}")
