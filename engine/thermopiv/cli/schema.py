"""`thermopiv schema`."""

import json

import click

from thermopiv.jobs import KINDS, loading


@click.command()
@click.argument("kind", type=click.Choice(list(KINDS)), required=False)
def schema(kind: str | None) -> None:
    """An editor can check and complete a job file with it. Without KIND, this prints the manual's
    page of all settings.
    """
    click.echo(json.dumps(loading.schema(KINDS[kind]), indent=2) if kind else loading.manual())
