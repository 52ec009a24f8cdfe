"""The PIV job: from image files to a stored result with its statistics."""

import time
import warnings
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.errors import InputError, SettingError, ThermopivWarning
from thermopiv.jobs import background, ensemble, piv_layout
from thermopiv.jobs.piv_inputs import PivJob, check_not_stacked
from thermopiv.jobs.piv_masks import PairMasks, open_masks
from thermopiv.jobs.piv_task import PivContext, PivSummary, correlate_batch, find_backend
from thermopiv.jobs.reference import read_reference
from thermopiv.jobs.resume import Layout, Run, check_place, produce
from thermopiv.jobs.runner import Batch, Executor, Observer, Task, split
from thermopiv.jobs.threads import Threads
from thermopiv.results import Recipe, digest, read_attributes
from thermopiv.stacks import Pairs, UnreadableFrame
from thermopiv.velocimetry.correlator import Correlator

KIND = "piv"
_STAGE = "Vectors"
_LISTED = 5  # unreadable pairs that the warning spells out


@dataclass(frozen=True)
class PivPreview:
    pairing: str  # a few lines for the user to check
    pairs: int
    disk_bytes: int  # size of the result before compression, which saves about a quarter
    dt: float | None  # as given, or as the files carry it


@dataclass(frozen=True)
class PivOutcome:
    output: Path
    pairs: int
    seconds: float  # from files to store, with the background pass
    valid_share: float  # of the unmasked vectors in readable pairs
    unreadable: dict[int, str]
    backend: str  # its description
    processed: int  # pairs that this call correlated: 0 if the result was finished already


@dataclass(frozen=True)
class _Plan:
    """A job whose inputs have been opened and checked."""

    job: PivJob
    pairs: Pairs
    report: str  # on the pairing and dt
    dt_source: str | None
    mask: np.ndarray | None
    pair_masks: PairMasks
    grid: Correlator  # for its layout alone: the tasks have their own
    batches: list[Batch]


def preview_piv(job: PivJob) -> PivPreview:
    """What `run_piv` would do. Checks the inputs, mask and settings, and writes nothing."""
    plan = _plan(job, Observer())
    vectors = piv_layout.vector_variables(plan.grid, has_reference=False)
    fields = piv_layout.summary_variables(plan.grid)
    point = (1 if job.settings.ensemble else len(plan.pairs)) * sum(
        np.dtype(variable.dtype).itemsize for variable in vectors.values()
    )
    size = len(plan.grid.x) * len(plan.grid.y) * (point + 8 * len(fields))
    if background.may_apply(job.background, len(plan.pairs)):
        size += _pixel_bytes(plan.pairs)
    return PivPreview(plan.report, len(plan.pairs), size, plan.job.settings.dt)


def run_piv(
    job: PivJob,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    observer: Observer | None = None,
) -> PivOutcome:
    """Check everything, and only then make or continue the result."""
    executor = executor or Threads(backends.usable_cores())
    observer = observer or Observer()
    check_place(job.output, KIND, overwrite)  # at once: opening thousands of files takes a while
    started = time.perf_counter()
    plan = _plan(job, observer)
    job, pairs, grid = plan.job, plan.pairs, plan.grid
    extras = [str(path) for path in (job.mask, job.reference) if path]
    extras += {image.path for image in plan.pair_masks.images}
    check_place(job.output, KIND, overwrite, extras)
    reference = read_reference(job.reference, grid) if job.reference else None
    _require_a_readable_pair(pairs)
    method, reason = background.choose(job.background, pairs, plan.mask, job.settings.roi)
    observer.note(f"Background: {method} ({reason})")
    backend, description = backend_of_tasks(job, overwrite, executor)

    settings = {**asdict(job.settings), "pairing": job.pairing, "background": method}
    settings |= {"gap": job.gap, "pair_by": job.pair_by, "skip_incomplete": job.skip_incomplete}
    recipe = Recipe(
        KIND,
        {**job.rig, **settings, "position": job.position, "backend": backend},
        [str(Path(file).absolute()) for file in pairs.stack.files],
        {
            "mask": digest(plan.mask),
            "set of masks": plan.pair_masks.digest(),
            "reference": digest(reference),
        },
    )
    attrs: dict[str, Any] = {"rig": dict(job.rig)} if job.rig else {}
    attrs |= {"backend": backend, "backend_description": description, "background_reason": reason}
    done = produce(
        job.output,
        recipe,
        _layout(plan, settings, attrs),
        partial(_work, plan, backend, method == "min", reference),
        overwrite=overwrite,
        executor=executor,
        observer=observer,
    )
    seconds = time.perf_counter() - started

    result = done.attrs
    unreadable = dict(zip(result["unreadable_pairs"], result["unreadable_reasons"], strict=True))
    if not done.processed:
        observer.note(f"{job.output} is finished already. To make it again, add --overwrite.")
    _warn_of_unreadable(unreadable, len(pairs))
    grid.warn_if_far(result["far_share"])
    return PivOutcome(
        job.output,
        len(pairs),
        seconds,
        result["valid_share"],
        unreadable,
        result["backend_description"],
        _processed(job, done.processed),
    )


def _processed(job: PivJob, stages: dict[str, int]) -> int:
    """An ensemble goes through the pairs once for each pass."""
    if not job.settings.ensemble:
        return stages.get(_STAGE, 0)
    passes = len(job.settings.windows)
    return -(-sum(stages.get(ensemble.stage_name(n), 0) for n in range(passes)) // passes)


def _plan(job: PivJob, observer: Observer) -> _Plan:
    if job.backend not in ("auto", *backends.NAMES):
        backends.select(job.backend)  # refuses the name, before a cluster is asked about it
    pairs = job.open_pairs()
    check_not_stacked(job, pairs)
    report, dt_source = pairs.describe(), "given" if job.settings.dt else None
    if not job.settings.dt and pairs.interval:
        job, dt_source = job.timed(pairs), pairs.interval_source
        report += f"\ndt: {pairs.interval:.6g} s, from {dt_source}. Give --dt to use another."
    observer.note(report)
    mask, pair_masks = open_masks(job.mask, job.mask_polygons, job.pair_polygons, pairs)
    if pair_masks and job.settings.ensemble:
        raise SettingError("Ensemble correlation takes one mask for all pairs, not one for each.")
    grid = Correlator(job.settings, pairs.shape, backends.select("numpy"), mask)
    # At a high overlap the vectors, with their float64 copies, outweigh the pixels.
    pair_bytes = max(_pixel_bytes(pairs), 40 * len(grid.x) * len(grid.y))
    return _Plan(
        job, pairs, report, dt_source, mask, pair_masks, grid, split(len(pairs), pair_bytes)
    )


def backend_of_tasks(job: PivJob, overwrite: bool, executor: Executor) -> tuple[str, str]:
    """Its name and description where the tasks run: a login node has no GPU, and its workers do."""
    stored = {} if overwrite else read_attributes(job.output) or {}
    if stored.get("complete") and job.backend in (
        stored["backend"],
        stored["settings"].get("backend"),
    ):
        return stored["backend"], stored.get("backend_description", "")  # needs no worker
    if isinstance(executor, Threads):
        return find_backend(job.backend, 1)
    answers = []
    task = partial(find_backend, job.backend)
    executor.execute(lambda _: task, [Batch(0, 0)], lambda _, answer: answers.append(answer))
    return answers[0]


def _layout(plan: _Plan, settings: dict[str, Any], attrs: dict[str, Any]) -> Layout:
    job, grid = plan.job, plan.grid
    paths = {"mask": job.mask, "reference": job.reference}
    attrs = {
        **grid.attrs,
        **attrs,
        "settings": {
            **settings,
            **{name: str(path.absolute()) if path else None for name, path in paths.items()},
            "backend": job.backend,
        },
        "position": job.position,
        "dt_source": plan.dt_source,
        "image_shape": list(plan.pairs.shape),
    }
    if axes := piv_layout.scaled_axes(grid):
        attrs["coordinates"] = " ".join(axes)  # so xarray takes them for coordinates
    return Layout(
        {"pair": (np.arange(len(plan.pairs)), {"units": "1"}), **grid.coordinates},
        piv_layout.vector_variables(grid, bool(job.reference)) | piv_layout.summary_variables(grid),
        {"pair": len(plan.batches[0])},
        attrs,
    )


def _work(
    plan: _Plan, backend: str, has_background: bool, reference: np.ndarray | None, run: Run
) -> dict[str, Any]:
    pairs, grid, store = plan.pairs, plan.grid, run.store
    store.write({name: values for name, (values, _) in piv_layout.scaled_axes(grid).items()})
    if plan.mask is not None:
        store.save_auxiliary("mask", plan.mask, ("row", "column"))
    if reference is not None:
        store.save_auxiliary("reference", reference, ("component", "y", "x"))
    if has_background:
        images = background.minimum(pairs, backend, plan.batches, run)
        store.save_auxiliary("background", images, ("exposure", "row", "column"))
    context = PivContext(
        key=run.key,
        output=run.output,
        drafts=run.drafts,
        settings=plan.job.settings,
        shape=pairs.shape,
        backend=backend,
        has_mask=plan.mask is not None,
        has_background=has_background,
        has_reference=reference is not None,
    )

    def task_for(batch: Batch) -> Task[PivSummary]:
        span = batch.start, batch.stop
        masks = plan.pair_masks.subset(*span)
        return partial(correlate_batch, context, pairs.subset(*span), masks, batch.start)

    if grid.settings.ensemble:
        total = ensemble.summarise(context, pairs, plan.batches, grid, reference, run)
    else:
        total = run.stage(_STAGE, "pairs", plan.batches, task_for, PivSummary, list(grid.variables))
    fields = piv_layout.statistics(total.moments, total.noise_sum, grid)
    store.write({name: values for name, (values, _) in fields.items()})
    return {
        "valid_share": int(total.moments.count.sum()) / max(total.unmasked, 1),
        "far_share": total.far_sum / max(len(pairs) - len(total.unreadable), 1),
        "unreadable_pairs": list(total.unreadable),
        "unreadable_reasons": list(total.unreadable.values()),
    }


def _require_a_readable_pair(pairs: Pairs) -> None:
    first = None
    for index in range(len(pairs)):
        try:
            pairs.read(index, index + 1)
            return
        except UnreadableFrame as error:
            first = first or error
    raise InputError(f"No pair can be read. {first}")


def _pixel_bytes(pairs: Pairs) -> int:
    return 2 * pairs.shape[0] * pairs.shape[1] * np.dtype(pairs.dtype).itemsize


def _warn_of_unreadable(faults: dict[int, str], count: int) -> None:
    if not faults:
        return
    lines = [f"  pair {index}: {why}" for index, why in list(faults.items())[:_LISTED]]
    if len(faults) > _LISTED:
        lines.append("  The result's attribute unreadable_pairs lists them all.")
    warnings.warn(
        f"{len(faults)} of {count} pairs could not be read. They are flagged, and left out of "
        "the statistics.\n" + "\n".join(lines),
        ThermopivWarning,
        stacklevel=3,
    )
