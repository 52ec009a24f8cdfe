"""What a kind of job plans, and the one way in which every job runs."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from shutil import disk_usage
from typing import Any

import xarray as xr
from dask.utils import format_bytes

from thermopiv.backends.interface import Backend
from thermopiv.errors import keeping_warnings, warn
from thermopiv.execution import placement
from thermopiv.execution.progress import duration
from thermopiv.execution.resume import Layout, Run, check_place, earlier_work, produce
from thermopiv.execution.runner import Batch, Executor, Observer
from thermopiv.execution.threads import Threads
from thermopiv.jobs import Kind, mending
from thermopiv.jobs.settings import Job, StoredJob
from thermopiv.report import figures, files, text
from thermopiv.results import Recipe, read_attributes
from thermopiv.results.opening import open_result

Chooser = Callable[[str], Backend]
_LISTED = 5  # lost frames that a warning spells out


@dataclass(frozen=True)
class Picture:
    """Drawn from the finished result, into a file beside it."""

    title: str
    path: Path
    draw: Callable[[xr.Dataset], bytes]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A job whose inputs have been opened and checked. Making one writes nothing."""

    notes: Sequence[str]  # what was found and chosen, for the user to check
    disk_bytes: int  # before compression
    recipe: Recipe | None  # None: an earlier result is no obstacle, and is laid out anew
    layout: Layout
    work: Callable[[Run], Mapping[str, Any]]  # fills the layout, and gives the last attributes
    doubts: Callable[[xr.Dataset], Sequence[str]] = lambda _: ()  # about the finished result
    warnings: Sequence[str] = ()  # that were given while it was made; `check` fills them in
    unread: mending.Unread = lambda _: ()  # by which a rerun sees that it can do better
    mends: str = ""  # why the stored result is to be made again; `check` fills it in
    pictures: Sequence[Picture] = ()
    reads: Sequence[str] = ()  # files that neither the recipe nor a setting names
    backend: Chooser | None = None  # with the self-check that suits this work
    gpu_chunks: Mapping[str, int] = field(default_factory=dict)  # in place of the layout's, on cuda
    sends_tasks: bool = True  # if not, no cluster is started to ask for its back end
    current: bool = False  # for a plan without a recipe: whether there is nothing to do
    counted: str = ""  # what the last stage goes through, to tell the speed


@dataclass(frozen=True)
class Calculation:
    """In place of a plan, where the answer takes no time and is not stored."""

    data: xr.Dataset
    pictures: Sequence[Picture] = ()


@dataclass(frozen=True)
class Outcome:
    text: str  # the summary, or what a dry run found
    result: Path | xr.Dataset | None  # None after a dry run
    processed: Mapping[str, int] = field(default_factory=dict)  # items of each stage, in this run


def run(
    kind: Kind, job: Job, observer: Observer | None = None, executor: Executor | None = None
) -> Outcome:
    """Check everything, and only then make or continue the result."""
    observer, started = observer or Observer(), time.perf_counter()
    plan = check(kind, job)
    if isinstance(plan, Calculation):
        return _calculated(kind, job, plan)
    assert isinstance(job, StoredJob)
    where = job.cluster if job.scheduler is None else job.scheduler
    with placement.executor_for(where, job.workers, observer) as placed:
        executor = executor or placed
        if job.dry_run:
            backend = _backend(job, plan, executor).get("backend")
            anew = job.overwrite or bool(plan.mends)
            earlier_work(job.output, kind.result_kind, _recipe(job, plan, backend), anew)
            lines = [*plan.notes, *_mending(job, plan, "would be")]
            lines += [_disk_use(plan.disk_bytes, job.output), *placement.preview(where)]
            return Outcome("\n".join(lines), None)
        for note in plan.notes:
            observer.note(note)
        processed = _produce(kind, job, plan, executor, observer)
        # What an earlier turn could not read, or has lost, shows only now.
        if processed is not None and mending.can_do_better(job.output, plan.unread):
            job = job.replace(overwrite=False)
            plan = check(kind, job)
            assert isinstance(plan, Plan)
            processed = _produce(kind, job, plan, executor, observer) or processed
    if processed is None:
        observer.note(f"{job.output} is finished already. To make it again, add --overwrite.")
    summary = _conclude(kind, job.output, plan, processed or {}, time.perf_counter() - started)
    return Outcome(summary, job.output, processed or {})


def check(kind: Kind, job: Job) -> Plan | Calculation:
    """The plan, once nothing but the back end can stand in its way. Writes nothing."""
    if isinstance(job, StoredJob):  # at once: opening thousands of files takes a while
        check_place(job.output, kind.result_kind, job.overwrite, job.files().values())
    with keeping_warnings() as given:
        plan = kind.plan(job)
    for picture in plan.pictures:
        files.check_file(picture.path, figures.MARK, job.overwrite)
    if isinstance(job, StoredJob) and isinstance(plan, Plan):
        check_place(job.output, kind.result_kind, job.overwrite, plan.reads)
        asked = _backend_asked(job, plan)
        recipe = _recipe(job, plan, None if asked == "auto" else asked)
        mends = ""
        if recipe and not job.overwrite:
            mends = mending.reason(job.output, kind.result_kind, recipe, plan.unread)
        else:
            earlier_work(job.output, kind.result_kind, recipe, job.overwrite)
        return replace(plan, warnings=given, mends=mends)
    return plan


def earlier_attributes(job: StoredJob) -> Mapping[str, Any]:
    """Of the result that the job would continue. Empty if it starts afresh."""
    return {} if job.overwrite else read_attributes(job.output) or {}


def lost(reasons: Mapping[int, str], count: int, noun: str, fate: str = "") -> list[str]:
    """The doubt about the pairs, frames or images that could not be read, if there are any."""
    fate = fate or "They are flagged, and left out of the statistics."
    lines = [f"{len(reasons)} of {count} {noun}s could not be read. {fate}"]
    lines += [f"{noun} {index}: {why}" for index, why in list(reasons.items())[:_LISTED]]
    if len(reasons) > _LISTED:
        lines.append(f"and {len(reasons) - _LISTED} more, which `thermopiv report` lists")
    return ["\n  ".join(lines)] if reasons else []


def _produce(
    kind: Kind, job: StoredJob, plan: Plan, executor: Executor, observer: Observer
) -> dict[str, int] | None:
    for note in _mending(job, plan, "is"):
        observer.note(note)
    backend = _backend(job, plan, executor)
    if plan.current:
        return None
    recipe = _recipe(job, plan, backend.get("backend"))
    attrs = {"settings": job.recorded(), **plan.layout.attrs, **backend}
    chunks = {**plan.layout.chunks, **(plan.gpu_chunks if backend.get("backend") == "cuda" else {})}
    return produce(
        job.output,
        kind.result_kind,
        recipe,
        replace(plan.layout, attrs=attrs, chunks=chunks),
        partial(_judged_work, plan, recipe),
        overwrite=job.overwrite,
        executor=executor,
        observer=observer,
        mend=bool(plan.mends),
    )


def _mending(job: StoredJob, plan: Plan, verb: str) -> list[str]:
    return [f"{job.output} {plan.mends}, so it {verb} made again."] if plan.mends else []


def _judged_work(plan: Plan, recipe: Recipe | None, run: Run) -> dict[str, Any]:
    """The last attributes, with every warning, so that no result is complete without them."""
    stamps = dict(zip(recipe.inputs, recipe.stamps, strict=True)) if recipe else {}
    with keeping_warnings() as given:
        attrs = json.loads(json.dumps(plan.work(run)))  # as they will read back
    mending.check_nothing_vanished(plan.unread(attrs), stamps)
    with open_result(run.store.path, survey=False) as data:
        data.attrs.update(attrs)
        doubts = plan.doubts(data)
    return {**attrs, "warnings": list(dict.fromkeys([*plan.warnings, *given, *doubts]))}


def _recipe(job: StoredJob, plan: Plan, backend: str | None) -> Recipe | None:
    if plan.recipe is None:
        return None
    settings = {name: value for name, value in plan.recipe.settings.items() if name != "backend"}
    settings |= {"backend": backend} if backend else {}
    return replace(plan.recipe, settings=settings, defaults=job.defaults())


def _backend_asked(job: StoredJob, plan: Plan) -> str | None:
    """None if it needs none, as a finished result that stays as it is."""
    asked = getattr(job, "backend", "auto")
    anew = job.overwrite or plan.mends or not plan.recipe
    stored = {} if anew else read_attributes(job.output) or {}
    same = ("auto", stored.get("backend"), stored.get("settings", {}).get("backend"))
    stays = plan.current or (stored.get("complete") and asked in same)
    return None if stays or plan.backend is None else asked


def _backend(job: StoredJob, plan: Plan, executor: Executor) -> dict[str, str]:
    """Its name and description where the tasks run: a login node has no GPU, and its workers do."""
    if not (plan.backend and (asked := _backend_asked(job, plan))):
        return {}
    task = partial(_find_backend, plan.backend, asked)
    if isinstance(executor, Threads):
        return task(1)
    answers: list[dict[str, str]] = []
    if plan.sends_tasks and not job.dry_run:
        executor.execute(lambda _: task, [Batch(0, 0)], lambda _, answer: answers.append(answer))
    return answers[0] if answers else {}


def _find_backend(choose: Chooser, asked: str, _threads: int) -> dict[str, str]:
    backend = choose(asked)
    return {"backend": backend.name, "backend_description": backend.description}


def _disk_use(size: int, output: Path) -> str:
    free = disk_usage(next(p for p in (output, *output.absolute().parents) if p.exists())).free
    return f"Disk: about {format_bytes(size)} in {output}, with {format_bytes(free)} free"


def _conclude(
    kind: Kind, output: Path, plan: Plan, processed: Mapping[str, int], seconds: float
) -> str:
    """Warns of the doubts, draws the pictures, and gives the summary."""
    with open_result(output, survey=False) as data:
        for doubt in plan.doubts(data):
            warn(doubt)
        blocks = kind.report.summary(data)
        backend = data.attrs.get("backend_description")
        ending = {"Back end": backend} if backend else {}
        ending |= {**_draw(plan.pictures, data), "Result": str(output)}
    if plan.counted and (done := [0, *processed.values()][-1]):
        first, *rest = blocks[0].items()
        speed = f"{done / seconds:.1f} {plan.counted}/s ({duration(seconds)})"
        blocks[0] = dict([first, ("Speed", speed), *rest])
    if len(blocks) == 1 and isinstance(blocks[0], dict):
        return text.page([blocks[0] | ending])
    return text.page([*blocks, ending])


def _calculated(kind: Kind, job: Job, plan: Calculation) -> Outcome:
    blocks = kind.report.summary(plan.data)
    if job.dry_run:
        blocks += [f"The {one.title.lower()} would go to {one.path}" for one in plan.pictures]
        return Outcome(text.page(blocks), None)
    return Outcome(text.page([*blocks, _draw(plan.pictures, plan.data)]), plan.data)


def _draw(pictures: Sequence[Picture], data: xr.Dataset) -> dict[str, str]:
    for picture in pictures:
        files.write_file(picture.path, picture.draw(data), "Choose another place for it.")
    return {picture.title: str(picture.path) for picture in pictures}
