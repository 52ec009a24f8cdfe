"""`thermopiv init`."""

from pathlib import Path

import click

from thermopiv.cli import options
from thermopiv.jobs.jobfile.kinds import EXAMPLES, KINDS, write_example


@click.command()
@click.argument("kind", type=click.Choice(list(EXAMPLES)))
@click.argument("file", type=options.HomePath(), required=False)
def init(kind: str, file: Path | None) -> None:
    """Write a commented job file to start from.

    FILE is KIND.toml unless given. The kind slurm writes a script that submits a job file.
    """
    file = file or Path(EXAMPLES[kind])
    write_example(kind, file)
    name = click.format_filename(file)
    step = f"thermopiv run {name} --dry-run" if kind in KINDS else f"sbatch {name} JOB.toml"
    click.echo(f"Wrote {name}. Edit it, then: {step}")
