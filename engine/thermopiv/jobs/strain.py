"""The strain job: from a sequence of speckle images to stored maps and an extensometer."""

import warnings
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.errors import InputError, SettingError, ThermopivWarning
from thermopiv.jobs import strain_maps
from thermopiv.jobs.piv import backend_of_tasks
from thermopiv.jobs.piv_inputs import PivJob
from thermopiv.jobs.resume import Layout, Run, check_place, produce
from thermopiv.jobs.runner import Batch, Executor, Observer, Task, split
from thermopiv.jobs.stopping import postponing
from thermopiv.jobs.strain_task import (
    INCREMENTS,
    LOOK_BACK,
    StrainContext,
    StrainSummary,
    correlate_frames,
)
from thermopiv.jobs.threads import Threads
from thermopiv.report.strain import extensometer_table
from thermopiv.results import Recipe, digest
from thermopiv.results.opening import open_result
from thermopiv.stacks import Stack, UnreadableFrame, read_mask
from thermopiv.stacks.masks import mask_files
from thermopiv.stacks.opening import open_without
from thermopiv.strain.extensometer import gauge_length
from thermopiv.strain.increments import Increments
from thermopiv.strain.pattern import examine
from thermopiv.strain.settings import StrainSettings
from thermopiv.strain.tracking import Tracker

KIND = "strain"
_PRINTED = 11  # rows of the extensometer's table


@dataclass(frozen=True)
class StrainJob:
    inputs: tuple[str | Path, ...]
    output: Path
    settings: StrainSettings = field(default_factory=StrainSettings)
    mask: Path | None = None  # drawn on the first frame
    backend: str = "auto"


@dataclass(frozen=True)
class _Plan:
    settings: StrainSettings
    stack: Stack
    mask: np.ndarray | None
    grid: Increments  # for its layout alone: the tasks have their own
    tracker: Tracker
    batches: list[Batch]
    report: str


def preview_strain(job: StrainJob, overwrite: bool) -> str:
    """What `run_strain` would do. Checks everything, and writes nothing."""
    check_place(job.output, KIND, overwrite)
    return _plan(job).report


def run_strain(
    job: StrainJob,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    observer: Observer | None = None,
) -> str:
    """Make or continue the result, and say how it went."""
    executor, observer = executor or Threads(backends.usable_cores()), observer or Observer()
    check_place(job.output, KIND, overwrite, [str(job.mask)] if job.mask else [])
    plan = _plan(job)
    observer.note(plan.report)
    backend, description = backend_of_tasks(
        PivJob(job.inputs, job.output, backend=job.backend), overwrite, executor
    )
    settings, grid = asdict(plan.settings), plan.grid
    recipe = Recipe(
        KIND, {**settings, "backend": backend}, plan.stack.files, {"mask": digest(plan.mask)}
    )
    scale, units = plan.settings.scale or 1.0, "m" if plan.settings.scale else "px"
    mask = str(job.mask.absolute()) if job.mask else None
    layout = Layout(
        {
            "frame": (np.arange(len(plan.stack)), {"units": "1"}),
            "x": (scale * grid.x, {"units": units, "long_name": "x in the first frame"}),
            "y": (scale * grid.y, {"units": units, "long_name": "y in the first frame, down"}),
        },
        strain_maps.variables(plan.settings),
        {"frame": len(plan.batches[0])},
        {
            "settings": {**settings, "windows": grid.windows, "mask": mask, "backend": job.backend},
            "backend": backend,
            "backend_description": description,
            "y_direction": "down",
            "image_shape": list(plan.stack.shape),
            "speckle_size": grid.pattern.size,
            "speckles": "dark" if grid.pattern.dark else "bright",
            "binning": grid.pattern.binning,
        },
    )
    work = partial(_work, plan, backend, observer)
    done = produce(
        job.output, recipe, layout, work, overwrite=overwrite, executor=executor, observer=observer
    )
    if not done.processed:
        observer.note(f"{job.output} is finished already. To make it again, add --overwrite.")
    return _summary(job.output)


def _plan(job: StrainJob) -> _Plan:
    if job.backend not in ("auto", *backends.NAMES):
        backends.select(job.backend)  # refuses the name
    stack = open_without(list(job.inputs), mask_files(job.mask) if job.mask else ())
    if len(stack) < 2:
        raise InputError(f"{stack.names[0]} is the only frame. Strain needs two or more.")
    settings = replace(job.settings, dt=job.settings.dt or stack.frame_interval)
    try:
        first = stack[0]
    except UnreadableFrame as error:
        raise InputError(f"{error} Strain is measured from this frame, so it is needed.") from None
    mask = _mask(job, stack.shape)
    pattern = examine(first, mask, settings.speckles)
    grid = Increments(settings, pattern, stack.shape, backends.select("numpy"))
    tracker = Tracker(grid.x, grid.y, grid.windows[-1], settings.strain_window, mask)
    window = "{} x {} px".format(*grid.windows[-1])
    if tracker.flags.all():
        raise SettingError(
            f"No {window} window fits within the mask or roi. Choose smaller windows."
        )
    if ends := settings.extensometer:
        still = tracker.displacement[..., 0]
        if np.isnan(gauge_length(grid.x, grid.y, still, still, np.reshape(ends, (2, 2)))):
            raise SettingError(
                f"extensometer {ends} has an end that cannot be followed. Keep both ends a "
                f"{window} window away from the edges of the image and of the mask."
            )
    report = (
        f"{len(stack)} frames, from {stack.names[0]} to {stack.names[-1]}\n"
        f"Speckles: {'dark' if pattern.dark else 'bright'}, about {pattern.size:.1f} px wide; "
        f"binning {pattern.binning}, final window {window}"
    )
    batches = split(len(stack), max(4 * first.size, 120 * tracker.flags.size))
    return _Plan(settings, stack, mask, grid, tracker, batches, report)


def _mask(job: StrainJob, shape: tuple[int, int]) -> np.ndarray | None:
    mask = read_mask(job.mask, shape) if job.mask else None
    if not job.settings.roi:
        return mask
    left, top, width, height = job.settings.roi
    if left + width > shape[1] or top + height > shape[0]:
        raise SettingError(
            f"roi {job.settings.roi} (left, top, width, height) reaches outside the {shape[1]} x "
            f"{shape[0]} px image. Move it or make it smaller."
        )
    outside = np.ones(shape, bool)
    outside[top : top + height, left : left + width] = False
    return outside if mask is None else mask | outside


def _work(plan: _Plan, backend: str, observer: Observer, run: Run) -> dict[str, Any]:
    grid, stack = plan.grid, plan.stack
    context = StrainContext(
        run.key, run.output, run.drafts, plan.settings, grid.pattern, stack.shape, backend
    )

    def task_for(batch: Batch) -> Task[StrainSummary]:
        lead = min(batch.start, LOOK_BACK)
        frames = stack.take(range(batch.start - lead, batch.stop))
        return partial(correlate_frames, context, frames, lead, batch.start)

    total = run.stage("Increments", "frames", plan.batches, task_for, StrainSummary, INCREMENTS)
    with postponing(False):
        attrs = strain_maps.accumulate(
            run.store, plan.tracker, (grid.x, grid.y), plan.settings, plan.batches, observer
        )
    return attrs | {
        "unreadable_frames": list(total.unreadable),
        "unreadable_reasons": list(total.unreadable.values()),
    }


def _summary(output: Path) -> str:
    with open_result(output) as data:
        attrs, shares = data.attrs, data["valid_share"].values
        head, rows = extensometer_table(data, _PRINTED)
        readable = np.setdiff1d(np.arange(len(shares)), attrs["unreadable_frames"])
        unmeasured = readable[np.isnan(data["gauge_length"].values[readable])]
    doubts = []
    if reasons := attrs["unreadable_reasons"]:
        doubts.append(
            f"{len(reasons)} of {len(shares)} frames could not be read. They are flagged, and the "
            "frames on either side are correlated instead.\n  " + "\n  ".join(reasons[:5])
        )
    if (last := attrs["last_followed_frame"]) < readable[-1]:
        doubts.append(
            f"Nine points in ten are lost after frame {last} (counted from 0). Check the next "
            "frame, mask what is not specimen, or start with a larger window."
        )
    elif unmeasured.size:
        doubts.append(f"The extensometer loses an end at frame {unmeasured[0]}. Move its ends.")
    for doubt in doubts:
        warnings.warn(doubt, ThermopivWarning, stacklevel=3)
    return "\n".join(
        [
            "Extensometer from column {:g}, row {:g} to column {:g}, row {:g}:".format(
                *attrs["extensometer_pixels"]
            ),
            *(
                "  ".join(c.rjust(len(h)) for c, h in zip(r, head, strict=True))
                for r in [head, *rows]
            ),
            f"Result: {output}",
        ]
    )
