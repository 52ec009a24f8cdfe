"""`thermopiv temperature`."""

from pathlib import Path

import click

from thermopiv import units
from thermopiv.cli import options


@click.command()
@options.inputs
@options.output
@click.option(
    "--calibration",
    type=options.HomePath(),
    metavar="CAMERA.zarr",
    help="From `thermopiv calibrate`. FLIR files carry their own.",
)
@click.option("--emissivity", metavar="VALUE", help="A number in (0, 1], or a CSV or TIFF map.")
@click.option("--reflected-temperature", metavar="T", help='Of the surroundings: "22 degC".')
@click.option("--distance", metavar="LENGTH", help='From the camera to the surface: "0.6 m".')
@click.option("--air-temperature", metavar="T", help="Of the air between them.")
@click.option("--humidity", metavar="SHARE", help='Relative: 0.45 or "45 %".')
@click.option("--air-transmission", metavar="SHARE", help="In place of distance and humidity.")
@click.option("--window-transmission", metavar="SHARE", help="Of a window before the camera.")
@click.option("--window-temperature", metavar="T", help="Of that window.")
@click.option(
    "--conditions",
    type=options.HomePath(),
    metavar="LOG.csv",
    help="A table of any of the above, by time or by frame.",
)
@click.option(
    "--bad-pixels",
    metavar="auto|FILE",
    help="Repair these too: found in the recording, or non-zero in an image.",
)
@click.option("--frame-rate", metavar="RATE", help='In place of any timestamps: "50 Hz".')
@click.option("--unit", metavar="UNIT", help="For frames that are temperatures: degC, K or degF.")
@options.backend
@options.workers
@options.scheduler
@options.overwrite("temperature")
def temperature(
    inputs: tuple[str, ...],
    output: Path,
    calibration: Path | None,
    conditions: Path | None,
    bad_pixels: str | None,
    frame_rate: str | None,
    unit: str | None,
    backend: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **typed: str | None,
) -> None:
    """Turn an infrared recording into temperatures, in kelvin.

    INPUT is a folder, a glob or files: FLIR radiometric JPEG, .fff or .seq, Cedip .ptw, 16-bit
    TIFF, or CSV matrices. A condition that is not given comes from the file. A run that was
    stopped continues when the same command is run again.
    """
    from thermopiv.cli.running import run_job
    from thermopiv.jobs.temperature import run_temperature
    from thermopiv.jobs.temperature_plan import TemperatureJob, is_map, parse_condition

    emissivity_map = typed.pop("emissivity") if is_map(typed["emissivity"]) else None
    job = TemperatureJob(
        inputs,
        output,
        calibration,
        {
            key: parse_condition(key, value, f"--{key.replace('_', '-')}")
            for key, value in typed.items()
            if value is not None
        },
        Path(emissivity_map).expanduser() if emissivity_map else None,
        conditions,
        Path(bad_pixels).expanduser() if bad_pixels and bad_pixels != "auto" else bad_pixels,
        None if frame_rate is None else units.to_si(frame_rate, "Hz", "--frame-rate"),
        unit,
        backend,
    )
    done = run_job(run_temperature, job, overwrite, workers, scheduler)
    click.echo(f"\n{done}")
