"""The command line: parse, call, print.

Commands import what they need when they run, so that `--help` answers at once.
"""

import click

from thermopiv import __version__
from thermopiv.cli import (
    calibrate,
    converge,
    demo,
    doctor,
    export,
    fringes,
    heat,
    init,
    pack,
    piv,
    report,
    run,
    strain,
    temperature,
)
from thermopiv.cli.messages import PlainGroup


@click.group(
    cls=PlainGroup,
    commands=[
        piv.piv,
        calibrate.calibrate,
        temperature.temperature,
        heat.heat,
        fringes.fringes,
        strain.strain,
        run.run,
        init.init,
        converge.converge,
        report.report,
        export.export,
        pack.pack,
        demo.demo,
        doctor.doctor,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="thermopiv")
def main() -> None:
    """Velocity and heat-transfer maps from a laboratory's image stacks.

    Try `thermopiv demo` first. `thermopiv COMMAND --help` lists a command's flags.
    """
