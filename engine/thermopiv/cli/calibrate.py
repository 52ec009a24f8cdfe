"""`thermopiv calibrate`."""

from typing import Any

import click

from thermopiv import units
from thermopiv.cli import options


@click.command()
@click.argument("table", type=options.HomePath(), required=False)
@options.output
@click.option(
    "--black-body",
    "black_bodies",
    type=(str, str),
    multiple=True,
    metavar="T INPUT",
    help='A temperature and its recording: "30 degC" bb30/. Give it for each temperature.',
)
@click.option("--column", metavar="NAME", help="The table's column of counts, by name or number.")
@click.option("--unit", metavar="UNIT", help="Of the table's temperatures, if it names none.")
@click.option("--planck-b", type=float, metavar="KELVIN", help="Hold B.  [default: fitted]")
@click.option("--planck-f", default=1.0, metavar="VALUE", help="Hold F at this.", show_default=True)
@click.option("--fit-f", is_flag=True, help="Fit F too. It needs a wide range of temperatures.")
@click.option(
    "--emissivity", default=1.0, metavar="VALUE", help="Of the source.", show_default=True
)
@click.option(
    "--reflected-temperature",
    default="20 degC",
    metavar="T",
    help="Of the surroundings that the source reflects.",
    show_default=True,
)
@click.option(
    "--slit",
    type=options.HomePath(),
    metavar="SLITS.csv",
    help="A table of width and response, for the line spread and the MTF.",
)
@click.option("--scale", metavar="SIZE", help='Size of a pixel at the slits: "0.8 mm/px".')
@options.backend
@options.workers
@click.option("--overwrite", is_flag=True, help="Replace an earlier calibration.")
def calibrate(
    black_bodies: tuple[tuple[str, str], ...],
    planck_f: float,
    fit_f: bool,
    reflected_temperature: str,
    scale: str | None,
    workers: int | None,
    overwrite: bool,
    **fields: Any,
) -> None:
    """Calibrate an infrared camera against a black body.

    TABLE has the columns "temperature [degC]" and "counts", for the whole sensor. With a column
    "recording" in place of the counts, or with --black-body, every pixel gets its own constants.
    """
    from thermopiv.cli.running import run_job
    from thermopiv.jobs.calibrate import CalibrationJob, run_calibration
    from thermopiv.report import calibration, figures, files
    from thermopiv.results.opening import open_result

    job = CalibrationJob(
        black_bodies=tuple((units.to_si(t, "K", "--black-body"), path) for t, path in black_bodies),
        planck_f=None if fit_f else planck_f,
        reflected_temperature=units.to_si(reflected_temperature, "K", "--reflected-temperature"),
        scale=None if scale is None else units.pixel_size(scale, "--scale"),
        **fields,
    )
    plot = files.beside(job.output, "-calibration.png")
    files.check_file(plot, figures.MARK, overwrite)
    run_job(run_calibration, job, overwrite, workers)
    with open_result(job.output) as data:
        files.write_file(plot, calibration.plot(data))
        rows = {**calibration.facts(data), "Calibration": str(job.output), "Plot": str(plot)}
        if "residual" in data:
            click.echo(f"{'T (K)':>10}{'Counts':>12}{'Residual (K)':>14}")
            for row in calibration.points(data):
                click.echo("{:>10}{:>12}{:>14}".format(*row))
    click.echo("\n" + "\n".join(f"{name + ':':<16}{value}" for name, value in rows.items()))
