"""The heat job: from temperatures to a stored result with its zones and profiles."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.errors import ThermopivWarning
from thermopiv.jobs import heat_layout, heat_task
from thermopiv.jobs.heat_job import HeatJob
from thermopiv.jobs.heat_plan import Plan, make_plan
from thermopiv.jobs.heat_task import BalanceSummary, FrameSummary, HeatContext
from thermopiv.jobs.resume import Run, check_place, earlier_work, produce
from thermopiv.jobs.runner import Batch, Executor, Observer, Task, split
from thermopiv.jobs.threads import Threads
from thermopiv.report.common import ranges
from thermopiv.results import Recipe, digest
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.selfcheck import choose_backend

KIND = "heat"
_CHECKPOINT_SECONDS = 10.0  # a summary is as large as many frames
_LARGEST_BATCH = 96 * 2**20
_IMAGES = {
    "mask": "mask",
    "heat_flux": "heat-flux map",
    "emissivity": "emissivity map",
    "duct_position": "map of the duct",
    "fluid_temperature": "cold run",
    "no_flow": "no-flow image",
}


def preview_heat(job: HeatJob, overwrite: bool) -> str:
    """Checks everything, and writes nothing."""
    plan = _checked_plan(job, overwrite, None)
    earlier_work(job.output, _recipe(plan), overwrite)
    size = _frame_bytes(plan) * (1 if plan.times is None else len(plan.times) + 2)
    return (
        f"{plan.describe()}\nZones: {', '.join(plan.zones)}\n"
        f"Disk: about {size / 2**20:,.1f} MiB in {job.output}"
    )


def run_heat(
    job: HeatJob,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    observer: Observer | None = None,
) -> None:
    """Check everything, and only then make or continue the result."""
    executor = executor or Threads(backends.usable_cores())
    observer = observer or Observer()
    plan = _checked_plan(job, overwrite, executor)
    observer.note(plan.describe())
    recipe = _recipe(plan)
    stored = earlier_work(job.output, recipe, overwrite)
    # A finished result is spared the tuning of the filters.
    batches = [] if plan.times is None or (stored and stored["complete"]) else _batches(plan)
    done = produce(
        job.output,
        recipe,
        heat_layout.layout(plan, len(batches[0]) if batches else 1),
        partial(_work, plan, batches),
        overwrite=overwrite,
        executor=executor,
        observer=observer,
    )
    if stored and stored["complete"]:
        observer.note(f"{job.output} is finished already. To make it again, add --overwrite.")
    if lost := done.attrs["unreadable_frames"]:
        _warn(
            f"{len(lost)} of {len(plan.source)} frames could not be read, and are left out: "
            f"{ranges(lost)[:200]}, counting from 0."
        )


def _checked_plan(job: HeatJob, overwrite: bool, executor: Executor | None) -> Plan:
    extras = [str(value) for value in job.values.values() if isinstance(value, Path)]
    check_place(job.output, KIND, overwrite, extras)
    if isinstance(executor, Threads):
        return make_plan(job, choose_backend(job.backend), executor.workers)
    if job.backend not in ("auto", *backends.NAMES):
        backends.select(job.backend)  # refuses the name
    # The little that is done here must not need the workers' GPU.
    return make_plan(job, choose_backend("auto" if job.backend == "cuda" else job.backend), 1)


def _recipe(plan: Plan) -> Recipe:
    values = plan.job.values
    files = [name for name, value in values.items() if isinstance(value, Path)]
    settings = heat_layout.recorded_settings(plan)
    settings = {name: value for name, value in settings.items() if name not in files}
    # So that leaving one out counts as a change.
    optional = ("frames", "unit", "origin", "y_up", "profile_band", "leading_edge", "velocity")
    settings = dict.fromkeys((*optional, "unheated_length", "regime", "inverse")) | settings
    zones = repr({name: corners.tolist() for name, corners in plan.zones.items()})
    contents = {
        **{title: digest(plan.images.get(name)) for name, title in _IMAGES.items()},
        "table of markers": digest(plan.view.to_image),
        "table of zones": digest(np.array(zones)) if "zones" in values else None,
    }
    return Recipe(KIND, settings, plan.source.files, contents)


def _frame_bytes(plan: Plan) -> int:
    return 4 * len(plan.scene.balance.variables) * len(plan.view.x) * len(plan.view.y)


def _batches(plan: Plan) -> list[Batch]:
    """Long enough, if memory allows, that the frames read for dT/dt are not most of the work."""
    count, size = len(plan.source), _frame_bytes(plan)
    wanted = min(2 * (plan.settings.time_halo or 1), _LARGEST_BATCH // size)
    length = min(max(len(split(count, size)[0]), wanted), count)
    return [Batch(start, min(start + length, count)) for start in range(0, count, length)]


def _work(plan: Plan, batches: list[Batch], run: Run) -> dict[str, Any]:
    for name, image in plan.images.items():
        run.store.save_auxiliary(name, image, ("row", "column"))
    fields, attrs = _steady(plan, run) if plan.times is None else _unsteady(plan, batches, run)
    arrays, found = heat_layout.digests(plan, fields)
    run.store.write(arrays)
    if found["valid_share"] and (empty := np.isnan(arrays["zone_h"])).any():
        names = ", ".join(np.array(list(plan.zones))[empty])
        _warn(f"These zones have no h, being masked or flagged throughout: {names}.")
    if np.isfinite(fields["h"]).any() and np.nanmedian(fields["h"]) < 0:
        _warn(
            "h is negative on most of the wall. Check the fluid's temperature, the heat flux and "
            "the losses, and their units."
        )
    first = plan.job.values.get("frames", (0,))[0]
    attrs["unreadable_frames"] = [first + index for index in attrs["unreadable_frames"]]
    return attrs | found


def _steady(plan: Plan, run: Run) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    source, lost = plan.source, []
    if stored := source.stored_mean():
        mean, spread, count = stored
    else:

        def task_for(batch: Batch) -> Task[FrameSummary]:
            part = source.part(batch.start, batch.stop)
            return partial(heat_task.average_batch, plan.job.backend, part, batch.start)

        total = run.stage(
            "Mean", "frames", source.batches(), task_for, FrameSummary, (), _CHECKPOINT_SECONDS
        )
        mean, count, lost = total.moments.mean, total.moments.count, total.unreadable
        spread = np.sqrt(total.moments.squares / np.maximum(count - 1, 1))
    frames = int(count.max())
    fields = plan.scene.steady(mean, spread / np.sqrt(np.maximum(count, 1)), frames)
    run.store.write(fields.arrays)
    flag, backend = fields.arrays["flag"], plan.scene.balance.backend
    if np.mean(flag[flag != HeatFlag.MASKED] & HeatFlag.NEAR_FLUID != 0) > 0.5:
        _warn(
            "Most of the wall is within noise of the fluid's temperature, so it has no h. Check "
            "that the heater was on, and the fluid's temperature."
        )
    return fields.arrays, {
        **fields.attrs,
        "frames": frames,
        "replaced_pixels": int(np.count_nonzero(flag & HeatFlag.REPLACED)),
        "backend": backend.name,
        "backend_description": backend.description,
        "unreadable_frames": lost,
    }


def _unsteady(
    plan: Plan, batches: list[Batch], run: Run
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    times, halo = plan.times, plan.settings.time_halo or 1
    assert times is not None
    run.store.write({"time": times})
    context = HeatContext(
        run.key,
        run.output,
        run.drafts,
        plan.settings,
        replace(plan.view),  # without the interpolators that it has built
        tuple(plan.images),
        plan.zones,
        plan.job.backend,
    )

    def task_for(batch: Batch) -> Task[BalanceSummary]:
        start, stop = max(batch.start - halo, 0), batch.stop + halo
        part, keep = plan.source.part(start, stop), slice(batch.start - start, batch.stop - start)
        return partial(heat_task.balance_batch, context, part, times[start:stop], keep, batch.start)

    fills = [*plan.scene.balance.variables, "zone_series_h", "zone_series_h_uncertainty"]
    total = run.stage(
        "Balance", "frames", batches, task_for, BalanceSummary, fills, _CHECKPOINT_SECONDS
    )
    divisor = np.where(total.count, total.count, np.nan)
    means = {name: values / divisor for name, values in total.sums.items()}
    run.store.write({"count": total.count, **{f"mean_{n}": values for n, values in means.items()}})
    return means, {**total.attrs, "unreadable_frames": total.unreadable}


def _warn(text: str) -> None:
    warnings.warn(text, ThermopivWarning, stacklevel=3)
