"""`thermopiv heat`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from thermopiv.cli import options
from thermopiv.errors import SettingError
from thermopiv.jobs.heat_keys import FILE, KEYS, PAIR, SWITCH, WHOLE


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _settings(command: Any) -> Any:
    forms: dict[Any, dict[str, Any]] = {
        FILE: {"type": options.HomePath(), "metavar": "FILE"},
        WHOLE: {"type": int, "metavar": "N"},
        SWITCH: {"is_flag": True},
        PAIR: {"metavar": "A,B"},
    }
    for name, key in reversed(KEYS.items()):
        form = forms.get(key.kind, {"metavar": "VALUE"})
        if isinstance(key.kind, tuple):
            form = {"type": click.Choice(key.kind)}
        command = click.option(_flag(name), help=key.help, required=key.required, **form)(command)
    return command


@click.command()
@options.inputs
@options.output
@_settings
@click.option(
    "--uncertainty",
    "uncertainties",
    multiple=True,
    metavar="NAME=VALUE",
    help='A standard uncertainty: heat_flux=2%, or "temperature=0.3 K". May be repeated.',
)
@options.backend
@options.workers
@options.scheduler
@click.option("--overwrite", is_flag=True, help="Start again, replacing an earlier heat result.")
def heat(
    inputs: tuple[str, ...],
    output: Path,
    uncertainties: tuple[str, ...],
    backend: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **typed: Any,
) -> None:
    """Turn a heated wall's temperatures into maps of h and Nu.

    INPUT is a result of `thermopiv temperature`, or temperature matrices in CSV. The frames are
    averaged, unless --heat-capacity is given. A value takes its unit; without one it is SI.
    """
    from thermopiv.backends import usable_cores
    from thermopiv.jobs.heat_job import heat_job

    stated = dict(entry.split("=", 1) for entry in uncertainties if "=" in entry)
    if len(stated) < len(uncertainties):
        raise SettingError("Give each --uncertainty once, and like this: heat_flux=2%.")
    job = heat_job(inputs, output, typed, stated, backend, _flag)

    from thermopiv.cli.progress import Display
    from thermopiv.jobs.heat import run_heat
    from thermopiv.jobs.heat_summary import summary
    from thermopiv.jobs.runner import Executor, OnDemand
    from thermopiv.jobs.threads import Threads

    with ExitStack() as stack:
        executor: Executor = Threads(workers or usable_cores())
        if scheduler is not None:
            from thermopiv.jobs.clusters import connect

            executor = OnDemand(lambda: stack.enter_context(connect(scheduler, workers)))
        with Display() as display:
            run_heat(job, overwrite=overwrite, executor=executor, observer=display)
    click.echo(f"\n{summary(output)}")
