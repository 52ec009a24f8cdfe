"""The plan of a PIV job."""

from functools import partial
from typing import Any

import xarray as xr

from thermopiv import backends
from thermopiv.errors import warn
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, joined, split
from thermopiv.jobs import mending
from thermopiv.jobs.piv import background, ensemble, inputs, layout, report, stalls, windows
from thermopiv.jobs.piv.looking import look
from thermopiv.jobs.piv.masks import open_masks
from thermopiv.jobs.piv.reading import with_lead
from thermopiv.jobs.piv.reference import read_reference
from thermopiv.jobs.piv.settings import Settings
from thermopiv.jobs.piv.tasks import PivContext, PivSummary, correlate_batch
from thermopiv.jobs.protocol import Plan, lost
from thermopiv.results import Recipe, digest
from thermopiv.velocimetry import verdict
from thermopiv.velocimetry.background import EXTREMES, declined, printing
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import AUTO, Chosen, PivSettings, as_typed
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
    mask, pair_masks = open_masks(job, pairs)
    if begun := windows.as_begun(job):
        job = begun
        notes.append(f"{job.output} was begun without the refinement. For that, add --overwrite.")
    if job.windows == AUTO:
        chosen = windows.kept([job]) or windows.choose([job], [windows.examine(job, pairs)])
        job = job.replace(windows=chosen)
    # For its layout alone: the tasks have their own.
    grid = Correlator(PivSettings.within(job), pairs.shape, backends.select("numpy"), mask)
    reference = read_reference(job.reference, grid) if job.reference else None
    found, method, reason = look(job, pairs, mask)
    asked, dark = job.background, found.traits.dark
    if dark:
        notes.append("Particles: dark, so the frames are inverted. If not, add --particles bright.")
    notes.append(f"Background: {method} ({reason})")
    job = job.replace(background=method, particles="dark" if dark else "bright")
    gap = job.gap if job.pairing == "consecutive" else 0
    batches = split(len(pairs), max(pairs.pair_bytes, _VECTOR_BYTES * len(grid.x) * len(grid.y)))

    def task_for(context: PivContext, batch: Batch) -> Task[PivSummary]:
        masks = pair_masks.subset(batch.start, batch.stop)
        return partial(correlate_batch, context, *with_lead(pairs, batch, gap), masks, batch.start)

    def store_background(run: Run) -> dict[str, Any]:
        """Gives the attributes that change if it fails its trial."""
        images = background.find(method, pairs, batches, run)
        if method in EXTREMES and found.prints(images):
            if not asked:
                run.observer.note(f"Background: none ({declined(method)})")
                settings = laid_out.attrs["settings"] | {"background": "none"}
                return {"settings": settings, "background_reason": declined(method)}
            warn(printing(method))
        run.store.save_auxiliary("background", images, ("exposure", "row", "column"))
        return {}

    def work(run: Run) -> dict[str, Any]:
        store = run.store
        store.write({name: v for name, (v, _) in scaled_axes(grid, job.diameter).items()})
        if mask is not None:
            store.save_auxiliary("mask", mask, ("row", "column"))
        if reference is not None:
            store.save_auxiliary("reference", reference, ("component", "y", "x"))
        without = {} if method == "none" else store_background(run)
        stored = (mask is not None, method != "none" and not without, reference is not None)
        context = PivContext(run.ticket, grid.settings, pairs.shape, found.traits, gap, *stored)
        if job.ensemble:
            total = ensemble.summarise(context, pairs, batches, grid, reference, run)
        else:
            tasks, fills = partial(task_for, context), list(grid.variables)
            on_gpu = run.ticket.backend == "cuda"
            total = run.stage("Vectors", "pairs", batches, tasks, PivSummary, fills, joined=on_gpu)
            if gap == 1 and not job.keep_repeats and stalls.is_lossy(pairs.stack):
                stalls.leave_out(
                    total, run, joined(batches) if on_gpu else batches, grid, reference
                )
        fields = statistics(total.moments, total.noise_sum, grid, job.bulk_velocity, job.diameter)
        store.write({name: values for name, (values, _) in fields.items()})
        kept = 1 if job.ensemble else len(pairs) - len(total.unreadable) - len(total.repeated)
        return {
            **without,
            **total.attrs(kept, len(grid.x) * len(grid.y), int(total.moments.count.sum())),
            "unreadable_pairs": list(total.unreadable),
            "unreadable_reasons": list(total.unreadable.values()),
        }

    def doubts(data: xr.Dataset) -> list[str]:
        reasons = dict(zip(data.unreadable_pairs, data.unreadable_reasons, strict=True))
        return lost(reasons, len(pairs), "pair") + verdict.doubts(data.attrs, job)

    attrs = {"background_reason": reason, "dt_source": dt_source, **({"rig": rig} if rig else {})}
    if isinstance(job.windows, Chosen):
        notes.append(f"Windows: {as_typed(job.windows)} ({job.windows.reason})")
        attrs["windows_reason"] = job.windows.reason
    laid_out = layout.layout(job, grid, batches, attrs)
    contents = {"mask": digest(mask), "set of masks": pair_masks.digest()}
    # Bright is what a result without the setting took them for.
    decisive = rig | job.decisive() | {"particles": "dark" if dark else "auto"}
    return Plan(
        notes=notes,
        disk_bytes=laid_out.bytes + (0 if method == "none" else pairs.pair_bytes),
        recipe=Recipe.of(pairs.stack, decisive, contents | {"reference": digest(reference)}),
        layout=laid_out,
        work=work,
        doubts=doubts,
        unread=partial(mending.pairs_of, pairs),
        reads=[image.path for image in pair_masks.images],
        backend=choose_backend,
        gpu_chunks={"pair": len(joined(batches)[0])},
        counted="pairs",
    )
