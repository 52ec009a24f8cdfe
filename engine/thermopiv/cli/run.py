"""`thermopiv run`."""

from pathlib import Path

import click

from thermopiv.cli import options


@click.command()
@click.argument("file", type=options.HomePath(), metavar="JOB.toml")
@click.option("--dry-run", is_flag=True, help="Check the job, show what it would do, and stop.")
@click.option("--overwrite", is_flag=True, help="Start again, replacing an earlier result.")
@click.option("--backend", metavar="NAME", help="In place of the job file's back end.")
@options.workers
@options.scheduler
def run(
    file: Path,
    dry_run: bool,
    overwrite: bool,
    backend: str | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Run a job file, or continue it where it stopped.

    `thermopiv init` writes one to start from. --scheduler takes the place of its [cluster] table.
    """
    from thermopiv.cli.progress import Display
    from thermopiv.jobs.clusters.queues import Queue
    from thermopiv.jobs.jobfile.loading import load

    loaded = load(file, backend, scheduler)
    plan = loaded.job.check(overwrite)
    queue = loaded.cluster if isinstance(loaded.cluster, Queue) else None
    if dry_run:
        click.echo(plan)
        if queue:
            click.echo(f"\nThe script of each job, of {queue.jobs}:\n{queue.script()}")
        return
    with Display() as display:
        summary = loaded.run(workers, overwrite, display)
    click.echo(f"\n{summary}")
