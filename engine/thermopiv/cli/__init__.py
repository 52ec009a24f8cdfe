"""The command line: parse, call, print.

A command is loaded when it is asked for, and imports what it needs when it runs, so that `--help`
answers at once.
"""

from difflib import get_close_matches
from importlib import import_module
from inspect import cleandoc
from typing import Any

import click

from thermopiv import __version__
from thermopiv.cli.messages import PlainGroup
from thermopiv.jobs import KINDS

# Besides one for each kind of job. Each is a function of its name, in a module of its name.
_OTHERS = {
    "run": "Run a job file, or continue it where it stopped.",
    "init": "Write a commented job file to start from.",
    "schema": "Print the JSON Schema of a kind's job files.",
    "converge": "Tell whether a recording is long enough.",
    "report": "Show a result in one self-contained HTML file.",
    "export": "Write a result in the format of another program.",
    "pack": "Copy images into one lossless zarr stack.",
    "demo": "Process synthetic images, and compare with the truth.",
    "doctor": "Show what works on this machine, and how fast.",
}


def _summaries() -> dict[str, str]:
    return {name: kind.about for name, kind in KINDS.items() if kind.command} | _OTHERS


class _Commands(PlainGroup):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_summaries())

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name in _summaries() and name not in self.commands:
            if name in _OTHERS:
                command = getattr(import_module(f"{__name__}.{name}"), name)
            else:
                command = import_module(f"{__name__}.run").command_for(KINDS[name])
            command.help = f"{_summaries()[name]}\n\n{cleandoc(command.help or '')}"
            self.add_command(command)
        return self.commands.get(name)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in _summaries():
            for name in get_close_matches(args[0], _summaries()):
                self.get_command(ctx, name)  # so that click can suggest it
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_summaries().items()))


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="thermopiv")
def main() -> None:
    """Velocity and heat-transfer maps from a laboratory's image stacks.

    Try `thermopiv demo` first. `thermopiv COMMAND --help` lists a command's flags.
    """
