"""The plan of a PIV job."""

from functools import partial
from typing import Any

import xarray as xr

from thermopiv import backends
from thermopiv.errors import SettingError
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.jobs.piv import background, ensemble, inputs, layout, report
from thermopiv.jobs.piv.masks import open_masks
from thermopiv.jobs.piv.reference import read_reference
from thermopiv.jobs.piv.settings import Settings
from thermopiv.jobs.piv.tasks import PivContext, PivSummary, correlate_batch
from thermopiv.jobs.protocol import Plan, lost
from thermopiv.results import Recipe, digest
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings
from thermopiv.velocimetry.statistics import scaled_axes, statistics

_VECTOR_BYTES = 40  # that a task holds for each vector, with the float64 copies for its moments


def plan(job: Settings) -> Plan:
    pairs = inputs.checked_pairs(job)
    notes, dt_source = [pairs.describe()], "given" if job.dt else None
    if not job.dt and pairs.interval:
        dt_source = pairs.interval_source
        notes.append(f"dt: {pairs.interval:.6g} s, from {dt_source}. Give --dt to use another.")
    job, rig = inputs.in_result_units(job, pairs)
    notes += [f"Rig: {report.flow(rig)}"] if rig else []
    fixed, moving = job.mask_polygons or ((), ())
    mask, pair_masks = open_masks(job.mask, fixed, moving, pairs)
    if pair_masks and job.ensemble:
        raise SettingError("Ensemble correlation takes one mask for all pairs, not one for each.")
    # For its layout alone: the tasks have their own.
    grid = Correlator(PivSettings.within(job), pairs.shape, backends.select("numpy"), mask)
    reference = read_reference(job.reference, grid) if job.reference else None
    method, reason = background.choose(job.background, pairs, mask, job.roi)
    notes.append(f"Background: {method} ({reason})")
    job = job.replace(background=method)
    pixel_bytes = 2 * pairs.shape[0] * pairs.shape[1] * pairs.dtype.itemsize
    batches = split(len(pairs), max(pixel_bytes, _VECTOR_BYTES * len(grid.x) * len(grid.y)))

    def task_for(context: PivContext, batch: Batch) -> Task[PivSummary]:
        span = batch.start, batch.stop
        masks = pair_masks.subset(*span)
        return partial(correlate_batch, context, pairs.subset(*span), masks, batch.start)

    def work(run: Run) -> dict[str, Any]:
        store = run.store
        store.write({name: v for name, (v, _) in scaled_axes(grid, job.diameter).items()})
        if mask is not None:
            store.save_auxiliary("mask", mask, ("row", "column"))
        if reference is not None:
            store.save_auxiliary("reference", reference, ("component", "y", "x"))
        if method == "min":
            images = background.minimum(pairs, batches, run)
            store.save_auxiliary("background", images, ("exposure", "row", "column"))
        stored = (mask is not None, method == "min", reference is not None)
        context = PivContext(run.ticket, grid.settings, pairs.shape, *stored)
        if job.ensemble:
            total = ensemble.summarise(context, pairs, batches, grid, reference, run)
        else:
            tasks, fills = partial(task_for, context), list(grid.variables)
            total = run.stage("Vectors", "pairs", batches, tasks, PivSummary, fills)
        fields = statistics(total.moments, total.noise_sum, grid, job.bulk_velocity, job.diameter)
        store.write({name: values for name, (values, _) in fields.items()})
        return {
            "valid_share": int(total.moments.count.sum()) / max(total.unmasked, 1),
            "far_share": total.far_sum / max(len(pairs) - len(total.unreadable), 1),
            "unreadable_pairs": list(total.unreadable),
            "unreadable_reasons": list(total.unreadable.values()),
        }

    def doubts(data: xr.Dataset) -> list[str]:
        reasons = dict(zip(data.unreadable_pairs, data.unreadable_reasons, strict=True))
        return lost(reasons, len(pairs), "pair") + grid.doubts(data.far_share)

    attrs = {"background_reason": reason, "dt_source": dt_source, **({"rig": rig} if rig else {})}
    laid_out = layout.layout(job, grid, batches, attrs)
    contents = {"mask": digest(mask), "set of masks": pair_masks.digest()}
    return Plan(
        notes=notes,
        disk_bytes=laid_out.bytes + (pixel_bytes if method == "min" else 0),
        recipe=Recipe.of(
            pairs.stack, rig | job.decisive(), contents | {"reference": digest(reference)}
        ),
        layout=laid_out,
        work=work,
        doubts=doubts,
        reads=[image.path for image in pair_masks.images],
        backend=choose_backend,
        counted="pairs",
    )
