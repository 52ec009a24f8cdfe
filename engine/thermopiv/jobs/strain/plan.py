"""The plan of a strain job."""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.errors import InputError
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.execution.stopping import postponing
from thermopiv.extensometry import gauge
from thermopiv.extensometry.direct import Fit
from thermopiv.extensometry.history import History
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.jobs import mending
from thermopiv.jobs.protocol import Plan, earlier_attributes, lost
from thermopiv.jobs.strain import fitting, layout, tasks
from thermopiv.jobs.strain.settings import Settings
from thermopiv.jobs.strain.specimen import given_mask, look_at, set_up
from thermopiv.results import Recipe, digest
from thermopiv.stacks import UnreadableFrame
from thermopiv.stacks.masks import mask_files
from thermopiv.stacks.pooling import warn_if_pooled
from thermopiv.stacks.reference_frame import open_from
from thermopiv.velocimetry.selfcheck import choose_backend

_POINT_BYTES = 120  # of every map of one frame, with their float64 copies
_LOW_SHARE = 0.4  # a stretch by half takes a third of the points out of view
_OLDER = "is from an earlier release, which did not refine. For the finer strain, add --overwrite."


def plan(job: Settings) -> Plan:
    stack = open_from(job.inputs, mask_files(job.mask) if job.mask else (), job.reference_frame)
    if len(stack) < 2:
        raise InputError(f"{stack.names[0]} is the only frame. Strain needs two or more.")
    warn_if_pooled(stack.names, strays=False)
    job = job.replace(dt=job.dt or stack.frame_interval)
    if older := job.refine and _predates_the_fit(job):
        job = job.replace(refine=False)
    settings = StrainSettings.within(job)
    try:
        first = stack[0]
    except UnreadableFrame as error:
        raise InputError(f"{error} Strain is measured from this frame, so it is needed.") from None
    look_at(job, stack)
    mask = given_mask(job, stack.shape)
    grid, tracker, outline, blank = set_up(job, stack, first, mask)
    left_out = f"{blank:.0%} of the first frame has no speckles"
    pattern, window = grid.pattern, "{} x {} px".format(*grid.windows[-1])
    batches = split(len(stack), max(4 * first.size, _POINT_BYTES * tracker.flags.size))
    sizes = gauge.of_windows(grid.windows[-1], (grid.x, grid.y), job.strain_window)
    decisive = {key: value for key, value in job.decisive().items() if not older or key != "refine"}

    def work(run: Run) -> dict[str, Any]:
        context = tasks.StrainContext(run.ticket, settings, pattern, stack.shape)

        def task_for(batch: Batch) -> Task[tasks.StrainSummary]:
            lead = min(batch.start, tasks.LOOK_BACK)
            frames = stack.take(range(batch.start - lead, batch.stop))
            return partial(tasks.correlate_frames, context, frames, lead, batch.start)

        total = run.stage(
            "Increments", "frames", batches, task_for, tasks.StrainSummary, tasks.INCREMENTS
        )
        with postponing(False):
            history = History(tracker, job.scale or 1.0, sizes)
            fits: Iterator[Fit | None] = repeat(None)
            if job.refine:
                run.observer.begin("Tracking", len(stack), "frames")
                tasks.add_up(run, deepcopy(history), batches, tasks.TRACKED, fits)
                fits = fitting.fit_all(run, context, stack, outline, batches)
            attrs = tasks.accumulate(run, history, (grid.x, grid.y), settings, batches, fits)
        return attrs | {
            "blank_share": blank,
            "unreadable_frames": list(total.unreadable),
            "unreadable_reasons": list(total.unreadable.values()),
        }

    def doubts(data: xr.Dataset) -> list[str]:
        if blank and "blank_share" not in data.attrs:
            return [f"{left_out}, and an earlier release followed that too. Add --overwrite."]
        return _doubts(data)

    laid_out = layout.layout(job, grid, batches)
    return Plan(
        notes=[
            f"{len(stack)} frames, from {stack.names[0]} to {stack.names[-1]}",
            *stack.notes,
            f"Speckles: {laid_out.attrs['speckles']}, about {pattern.size:.1f} px wide; "
            f"binning {pattern.binning}, final window {window}",
            *(
                [f"{left_out}, and is left out. To follow it, add --no-find-specimen."]
                if blank
                else []
            ),
            *([f"{job.output} {_OLDER}"] if older else []),
        ],
        disk_bytes=laid_out.bytes,
        recipe=Recipe.of(stack, decisive, {"mask": digest(mask)}),
        layout=laid_out,
        work=work,
        doubts=doubts,
        unread=partial(mending.frames_of, stack),
        backend=choose_backend,
    )


def _predates_the_fit(job: Settings) -> bool:
    """Such a result stays the same job, and is continued in the way that it was begun."""
    attrs = earlier_attributes(job)
    return "recipe" in attrs and "refine" not in attrs["recipe"]["settings"]


def _doubts(data: xr.Dataset) -> list[str]:
    reasons = dict(zip(data.unreadable_frames, data.unreadable_reasons, strict=True))
    fate = "They are flagged, and the frames on either side are correlated instead."
    doubts = lost(reasons, data.sizes["frame"], "frame", fate)
    readable = np.setdiff1d(data["frame"].values, list(reasons))
    unmeasured = readable[np.isnan(data["gauge_length"].values[readable])]
    if (last := data.attrs["last_followed_frame"]) < readable[-1]:
        doubts.append(
            f"Nine points in ten are lost after frame {last} (counted from 0). Check the next "
            "frame, mask what is not specimen, or start with a larger window."
        )
    elif unmeasured.size:
        doubts.append(f"The extensometer loses an end at frame {unmeasured[0]}. Move its ends.")
    if still := data.attrs.get("still_share"):
        doubts.append(
            f"{still:.0%} of the points stand still while the others move. If they are a backdrop "
            "or a grip, the strain along its edge is false: give --mask or --roi."
        )
    if last == readable[-1] and (share := float(data["valid_share"][last])) < _LOW_SHARE:
        doubts.append(
            f"Only {share:.0%} of the points are followed to the last frame. Mask what is not "
            "specimen, use larger --windows, or give more frames between these."
        )
    return doubts
