"""`thermopiv run`, and the command of each kind of job."""

from inspect import cleandoc
from pathlib import Path
from typing import Any

import click

from thermopiv.cli import flags, startup
from thermopiv.jobs import Kind
from thermopiv.jobs.settings import Job

_AFTERWORD = (
    "A value takes its unit; without one it is SI. A run that was stopped continues when the same "
    "command is run again."
)


@flags.declared(Job)
@click.command()
@click.argument("file", type=flags.LocalPath(), metavar="JOB.toml")
@click.option("--backend", metavar="NAME", help="In place of the job file's back end.")
def run(file: Path, backend: str | None, **typed: Any) -> None:
    """`thermopiv init` writes one. --scheduler takes the place of its [cluster] table."""
    from thermopiv.jobs.loading import load

    _run(*load(file, flags.read(Job, typed), backend))


def command_for(kind: Kind) -> click.Command:
    def measure(**typed: Any) -> None:
        _run(kind, flags.read(kind.Settings, typed))

    text = f"{cleandoc(kind.Settings.__doc__ or '')}\n\n{_AFTERWORD}"
    names = sorted(kind.Settings.forms(), key=lambda n: (n != "output", n in Job.model_fields))
    return flags.declared(kind.Settings, *names)(click.command(kind.name, help=text)(measure))


def _run(kind: Kind, job: Job) -> None:
    with startup.importing():
        from thermopiv.execution.progress import Display
        from thermopiv.jobs import protocol

        kind.load()

    with Display() as display:
        outcome = protocol.run(kind, job, display)
    click.echo(outcome.text if job.dry_run else f"\n{outcome.text}")
