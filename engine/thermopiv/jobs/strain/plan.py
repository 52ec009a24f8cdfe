"""The plan of a strain job."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import backends
from thermopiv.errors import InputError, SettingError
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.execution.stopping import postponing
from thermopiv.extensometry.extensometer import gauge_length
from thermopiv.extensometry.increments import Increments
from thermopiv.extensometry.pattern import examine
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.extensometry.tracking import Tracker
from thermopiv.jobs.protocol import Plan, lost
from thermopiv.jobs.strain import layout, tasks
from thermopiv.jobs.strain.settings import Settings
from thermopiv.results import Recipe, digest
from thermopiv.stacks import UnreadableFrame, read_mask
from thermopiv.stacks.masks import mask_files
from thermopiv.stacks.opening import open_without
from thermopiv.velocimetry.selfcheck import choose_backend

_POINT_BYTES = 120  # of every map of one frame, with their float64 copies


def plan(job: Settings) -> Plan:
    stack = open_without(job.inputs, mask_files(job.mask) if job.mask else ())
    if len(stack) < 2:
        raise InputError(f"{stack.names[0]} is the only frame. Strain needs two or more.")
    job = job.replace(dt=job.dt or stack.frame_interval)
    settings = StrainSettings.within(job)
    try:
        first = stack[0]
    except UnreadableFrame as error:
        raise InputError(f"{error} Strain is measured from this frame, so it is needed.") from None
    mask = _mask(job, stack.shape)
    pattern = examine(first, mask, job.speckles)
    # For its layout alone: the tasks have their own.
    grid = Increments(settings, pattern, stack.shape, backends.select("numpy"))
    tracker = Tracker(grid.x, grid.y, grid.windows[-1], job.strain_window, mask)
    window = "{} x {} px".format(*grid.windows[-1])
    _check_fit(job, grid, tracker, window)
    batches = split(len(stack), max(4 * first.size, _POINT_BYTES * tracker.flags.size))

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
            attrs = tasks.accumulate(run, tracker, (grid.x, grid.y), settings, batches)
        return attrs | {
            "unreadable_frames": list(total.unreadable),
            "unreadable_reasons": list(total.unreadable.values()),
        }

    laid_out = layout.layout(job, grid, batches)
    return Plan(
        notes=[
            f"{len(stack)} frames, from {stack.names[0]} to {stack.names[-1]}",
            f"Speckles: {laid_out.attrs['speckles']}, about {pattern.size:.1f} px wide; "
            f"binning {pattern.binning}, final window {window}",
        ],
        disk_bytes=laid_out.bytes,
        recipe=Recipe.of(stack, job.decisive(), {"mask": digest(mask)}),
        layout=laid_out,
        work=work,
        doubts=_doubts,
        backend=choose_backend,
    )


def _mask(job: Settings, shape: tuple[int, int]) -> np.ndarray | None:
    mask = read_mask(job.mask, shape) if job.mask else None
    if not job.roi:
        return mask
    left, top, width, height = job.roi
    if left + width > shape[1] or top + height > shape[0]:
        raise SettingError(
            f"roi {job.roi} (left, top, width, height) reaches outside the {shape[1]} x "
            f"{shape[0]} px image. Move it or make it smaller."
        )
    outside = np.ones(shape, bool)
    outside[top : top + height, left : left + width] = False
    return outside if mask is None else mask | outside


def _check_fit(job: Settings, grid: Increments, tracker: Tracker, window: str) -> None:
    if tracker.flags.all():
        raise SettingError(
            f"No {window} window fits within the mask or roi. Choose smaller windows."
        )
    if ends := job.extensometer:
        still = tracker.displacement[..., 0]
        if np.isnan(gauge_length(grid.x, grid.y, still, still, np.reshape(ends, (2, 2)))):
            raise SettingError(
                f"extensometer {ends} has an end that cannot be followed. Keep both ends a "
                f"{window} window away from the edges of the image and of the mask."
            )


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
    return doubts
