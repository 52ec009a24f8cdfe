"""The whole demo: record, measure, compare with the truth, and report."""

from pathlib import Path
from typing import Any

import numpy as np

from thermopiv.demo import wake
from thermopiv.demo.wall import FRAMES, HeatDemo
from thermopiv.execution.runner import Observer
from thermopiv.jobs import KINDS, protocol
from thermopiv.jobs.reporting import write_report
from thermopiv.results import read_attributes
from thermopiv.velocimetry.selfcheck import choose_backend


def tour(folder: Path, how: dict[str, Any], observer: Observer) -> str:
    """`how` has the back end and the workers. Gives the summary."""
    campaign, wall = wake.campaign(folder, how), HeatDemo(folder)
    chosen = choose_backend(campaign.backend)
    wall.check()
    observer.note(f"Recording the wake of a cylinder into {folder}")
    wake.record(campaign, observer)
    planes = [job.output for job in campaign.planes().values()]
    observer.note(f"Processing {len(planes)} planes of {wake.PAIRS} pairs")
    protocol.run(KINDS["campaign"], campaign)
    observer.note(
        f"Calibrating an infrared camera, and balancing {FRAMES} frames of the heated wall"
    )
    heat_error, errors = wall.run(how), wake.errors(campaign)
    valid = np.mean([(read_attributes(plane) or {})["valid_share"] for plane in planes])
    observer.note("Drawing the report")
    report = write_report(
        campaign.output, wake.report_path(campaign), more=wall.sections(planes[0])
    )
    return (
        f"Valid vectors:  {100 * valid:.1f} %"
        f"\nBack end:       {chosen.description}"
        f"\n\nRMS error against the true flow, which moves {errors.displacement:.1f} px:"
        f"\n  one vector:   {errors.single:.3f} px"
        f"\n  mean field:   {errors.mean:.3f} px"
        f"\n\nMean error against the true h: {100 * heat_error:.2f} %"
        f"\n\nConvergence in the middle plane:\n  {wake.convergence(campaign)}"
        f"\n\nVelocity:       {campaign.output}"
        f"\nHeat transfer:  {wall.output}"
        f"\nReport:         {report}"
    )
