"""Arguments and flags that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


class HomePath(click.Path):
    """A shell leaves the ~ of `--output=~/run.zarr` alone. The job does all the checking."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        return Path(os.path.expanduser(value))


inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
output = click.option(
    "-o",
    "--output",
    required=True,
    type=HomePath(),
    metavar="OUT.zarr",
    help="Where to write.",
)
backend = click.option(
    "--backend",
    default="auto",
    metavar="NAME",
    help="auto takes the fastest that works; `thermopiv doctor` lists the names.",
    show_default=True,
)
workers = click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Cores to use. The result does not depend on it.  [default: all]",
)
scheduler = click.option(
    "--scheduler",
    metavar="WHERE",
    help="Run on dask.distributed: a scheduler's address or file, or local for one process a core.",
)
scale = click.option("--scale", metavar="SIZE", help='Size of a pixel: "0.05 mm/px" or "20 px/mm".')


def overwrite(kind: str) -> Callable[[Any], Any]:
    text = f"Start again, replacing an earlier {kind} result."
    return click.option("--overwrite", is_flag=True, help=text)


class Numbers(click.ParamType):
    """Numbers between commas. The settings check how many there are, and their range."""

    name = "numbers"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        try:
            numbers = [float(part) for part in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers between commas.", param, ctx)
        return tuple(int(number) if number.is_integer() else number for number in numbers)
