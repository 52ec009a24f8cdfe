"""`thermopiv piv`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from thermopiv import units
from thermopiv.cli import options
from thermopiv.jobs import scales
from thermopiv.velocimetry.settings import PRESETS, SPLINE_ORDERS, WEIGHTINGS, PivSettings

_DEFAULT = PivSettings()


@click.command(context_settings={"show_default": True})
@options.inputs
@options.output
@click.option(
    "--pairing",
    type=click.Choice(["ab", "consecutive", "double"]),
    default="ab",
    help="ab pairs frames 1-2, 3-4, ...; consecutive pairs 1-2, 2-3, ...; double is for frames "
    "that were exposed twice, and needs --direction.",
)
@click.option(
    "--direction",
    type=options.Numbers(),
    metavar="RIGHT,DOWN",
    help="With double, the flow's rough direction in the image: 1,0 is rightwards, 0,-1 upwards.",
)
@click.option(
    "--gap",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="With consecutive, pair each frame with the Nth after it: 4 gives 1-5, 2-6, ...",
)
@click.option(
    "--pair-by",
    type=click.Choice(["auto", "series", "number", "odd", "even", "order", "halves"]),
    default="auto",
    metavar="RULE",
    help="Where names leave doubt. series: one folder or prefix for each exposure; number: within "
    "each series; odd, even: the first exposures' numbers; order: as sorted; halves: both "
    "exposures in one image.",
)
@click.option("--skip-incomplete", is_flag=True, help="Leave out pairs that lack a frame.")
@click.option(
    "--preset",
    type=click.Choice(list(PRESETS)),
    default=_DEFAULT.preset,
    help="Sets the next five options, where they are not given.",
)
@click.option(
    "--windows",
    metavar="SIZES",
    help="One size in pixels for each pass, such as 64,32,16,16. 64x32 is 64 wide and 32 high.",
)
@click.option(
    "--overlap",
    type=float,
    metavar="SHARE",
    help="Share of a window that its neighbour also covers.",
)
@click.option(
    "--weighting",
    type=click.Choice(WEIGHTINGS),
    help="How much more a window's centre counts than its edge.",
)
@click.option(
    "--spline-order",
    type=click.Choice(SPLINE_ORDERS),
    help="Order of the B-spline that deforms the images.",
)
@click.option(
    "--denoise/--no-denoise",
    default=None,
    help="Filter the vectors wherever their detail does not stand above their noise.",
)
@click.option(
    "--uncertainty",
    is_flag=True,
    help="Store each vector's one-sigma error, and the stresses corrected for noise.",
)
@click.option(
    "--ensemble",
    is_flag=True,
    help="Sum the correlations of all pairs into one mean field, for sparse seeding.",
)
@click.option(
    "--high-pass",
    type=int,
    metavar="PX",
    help="Subtract each pixel's mean over a square of this odd width.",
)
@click.option(
    "--normalize-contrast",
    is_flag=True,
    help="Also divide by the deviation over that square, which is 9 px without --high-pass.",
)
@click.option(
    "--intensity-cap",
    type=float,
    metavar="SIGMAS",
    help="Limit each pixel to this many standard deviations of the image above its floor.",
)
@click.option(
    "--outlier-threshold",
    default=_DEFAULT.outlier_threshold,
    metavar="VALUE",
    help="Limit of the normalised median test.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="PX",
    help="Repeat the last pass until its correction falls below this.",
)
@click.option(
    "--max-passes",
    default=_DEFAULT.max_passes,
    metavar="N",
    help="Most passes that --tolerance may take.",
)
@click.option(
    "--background",
    type=click.Choice(["min", "none"]),
    help="min subtracts each pixel's minimum over the recording.  [default: min where it is safe]",
)
@click.option(
    "--mask",
    type=options.HomePath(),
    metavar="FILE",
    help="Image that is non-zero where there is no flow; or a folder, glob or multi-page file "
    "with one for each pair.",
)
@click.option(
    "--roi",
    type=options.Numbers(),
    metavar="LEFT,TOP,WIDTH,HEIGHT",
    help="Process only this region, in pixels.",
)
@click.option(
    "--dt",
    metavar="TIME",
    help='Time between the exposures, such as "350 us".  [default: what the files say]',
)
@options.scale
@click.option(
    "--origin",
    type=options.Numbers(),
    metavar="COLUMN,ROW",
    help="The pixel at which x and y are zero.",
)
@click.option("--y-up", is_flag=True, help="Let y and v point up the image.")
@click.option(
    "--bulk-velocity",
    metavar="SPEED",
    help='Ub, by which the statistics are also given scaled: "0.33 m/s", or "5 px".',
)
@click.option("--diameter", metavar="LENGTH", help='D, for x/D and y/D: "60 mm", or "900 px".')
@click.option(
    "--reference",
    type=options.HomePath(),
    metavar="REST.zarr",
    help="A result of the rig at rest, whose mean field is subtracted from every vector.",
)
@options.backend
@options.workers
@options.scheduler
@options.overwrite("PIV")
def piv(
    inputs: tuple[str, ...],
    output: Path,
    pairing: str,
    gap: int,
    pair_by: str,
    skip_incomplete: bool,
    background: str | None,
    mask: Path | None,
    dt: str | None,
    scale: str | None,
    bulk_velocity: str | None,
    diameter: str | None,
    reference: Path | None,
    backend: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    **fields: Any,
) -> None:
    """Measure velocity fields in pairs of particle images.

    INPUT is a folder, a glob, image files, or a stack made by `thermopiv pack`.
    Open the result with xarray.open_zarr. A run that was stopped continues when the same
    command is run again.
    """
    seconds = None if dt is None else units.to_si(dt, "s", "--dt")
    metres = None if scale is None else units.pixel_size(scale, "--scale")
    if diameter is not None:
        fields["diameter"] = scales.diameter(diameter, metres, "--diameter")
    settings = PivSettings(dt=seconds, scale=metres, **fields)
    from thermopiv.cli.progress import duration
    from thermopiv.cli.running import run_job
    from thermopiv.jobs.piv import PivJob, run_piv

    job = PivJob(inputs, output, settings, pairing, background, mask, backend, reference)
    job = replace(job, gap=gap, pair_by=pair_by, skip_incomplete=skip_incomplete)
    if bulk_velocity is not None:
        job = job.with_bulk_velocity(
            lambda dt: scales.bulk_velocity(bulk_velocity, dt, metres, "--bulk-velocity")
        )
    done = run_job(run_piv, job, overwrite, workers, scheduler)
    unreadable = f" ({len(done.unreadable)} unreadable)" if done.unreadable else ""
    speed = (
        f"\nSpeed:          {done.processed / done.seconds:.1f} pairs/s ({duration(done.seconds)})"
    )
    click.echo(
        f"\nPairs:          {done.pairs}{unreadable}{speed if done.processed else ''}"
        f"\nValid vectors:  {100 * done.valid_share:.1f} %"
        f"\nBack end:       {done.backend}"
        f"\nResult:         {click.format_filename(done.output)}"
    )
