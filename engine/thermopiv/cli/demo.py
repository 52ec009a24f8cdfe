"""`thermopiv demo`."""

from pathlib import Path

import click

from thermopiv.cli import options


@click.command()
@click.argument("folder", default="thermopiv-demo", type=options.HomePath(), metavar="[DIR]")
@options.backend
@options.workers
def demo(folder: Path, backend: str, workers: int | None) -> None:
    """Process synthetic images, and compare with the truth.

    A campaign of PIV and infrared images, its results and their report go into DIR, by default
    thermopiv-demo. Only files that an earlier demo made are ever replaced.
    """
    from thermopiv.backends import usable_cores
    from thermopiv.cli.progress import Display
    from thermopiv.jobs import demo as wake
    from thermopiv.jobs.campaign import run_campaign
    from thermopiv.jobs.heat_demo import FRAMES, HeatDemo
    from thermopiv.jobs.runner import Observer
    from thermopiv.jobs.threads import Threads
    from thermopiv.report.building import write_report
    from thermopiv.velocimetry.selfcheck import choose_backend

    chosen = choose_backend(backend)
    campaign = wake.campaign(folder, chosen.name)
    wall, threads = HeatDemo(folder), Threads(workers or usable_cores())
    wall.check()
    click.echo(f"Recording the wake of a cylinder into {click.format_filename(folder)}")
    with Display() as display:
        wake.record(campaign, display)
    click.echo(f"Processing {len(campaign.planes)} planes of {wake.PAIRS} pairs")
    outcomes = run_campaign(campaign, True, threads, Observer())
    click.echo(f"Calibrating an infrared camera, and balancing {FRAMES} frames of the heated wall")
    heat_error = wall.run(backend, threads)
    valid = sum(outcome.valid_share for outcome in outcomes.values()) / len(outcomes)
    errors = wake.errors(campaign)
    click.echo(
        f"\nValid vectors:  {100 * valid:.1f} %"
        f"\nBack end:       {chosen.description}"
        f"\n\nRMS error against the true flow, which moves {errors.displacement:.1f} px:"
        f"\n  one vector:   {errors.single:.3f} px"
        f"\n  mean field:   {errors.mean:.3f} px"
        f"\n\nMean error against the true h: {100 * heat_error:.2f} %"
        f"\n\nConvergence in the middle plane:\n  {wake.convergence(campaign)}"
        f"\n\nVelocity:       {click.format_filename(campaign.output)}"
        f"\nHeat transfer:  {click.format_filename(wall.output)}"
    )
    more = wall.sections(next(iter(campaign.planes.values())).output)
    report = write_report(campaign.output, wake.report_path(campaign), more=more)
    click.echo(f"Report:         {click.format_filename(report)}")
