"""The temperature job: from an infrared recording to a stored result in kelvin."""

import time
import warnings
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.errors import ThermopivWarning
from thermopiv.jobs.resume import Layout, Run, check_place, earlier_work, produce
from thermopiv.jobs.runner import Batch, Executor, Observer, Task
from thermopiv.jobs.temperature_inputs import flag_attrs, full_scale
from thermopiv.jobs.temperature_plan import Plan, TemperatureJob, make_plan
from thermopiv.jobs.temperature_task import (
    TemperatureContext,
    TemperatureSummary,
    convert_batch,
    find_backend,
)
from thermopiv.jobs.threads import Threads
from thermopiv.results import Recipe, Variable, digest, read_attributes
from thermopiv.thermography.radiometry import CONDITIONS, Flag

KIND = "temperature"
_STAGE = "Frames"
_LISTED = 5
_CHECKPOINT_SECONDS = 5.0  # a summary is as large as six frames


@dataclass(frozen=True)
class TemperatureOutcome:
    output: Path
    frames: int
    processed: int
    seconds: float
    attrs: dict[str, Any]

    def __str__(self) -> str:
        ends, shares = self.attrs["mean_range"], self.attrs["flagged_shares"]
        flagged = [f"{100 * v:.3g} % {k.replace('_', ' ')}" for k, v in shares.items() if v]
        speed = f"{self.processed / self.seconds:.1f} frames/s"
        rows = {
            "Frames": f"{self.frames}, {speed if self.processed else 'finished already'}",
            "Mean image": f"{ends[0]:.3f} to {ends[1]:.3f} K" if ends else "no temperature",
            "Flagged": ", ".join(flagged) or "nothing",
            "Back end": self.attrs["backend_description"],
            "Result": self.output,
        }
        return "\n".join(f"{name + ':':<16}{value}" for name, value in rows.items())


def preview_temperature(job: TemperatureJob, overwrite: bool, observer: Observer) -> int:
    """Checks everything and writes nothing. Gives the result's bytes before compression."""
    plan = _checked_plan(job, overwrite, observer)
    backend = (read_attributes(job.output) or {}).get("backend")
    earlier_work(job.output, _recipe(plan, backend), overwrite)
    return (5 * len(plan.stack) + 24) * plan.stack.shape[0] * plan.stack.shape[1]


def run_temperature(
    job: TemperatureJob,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    observer: Observer | None = None,
) -> TemperatureOutcome:
    executor = executor or Threads(backends.usable_cores())
    observer = observer or Observer()
    started = time.perf_counter()
    plan = _checked_plan(job, overwrite, observer)
    backend, description = _backend(job, overwrite, executor)
    done = produce(
        job.output,
        _recipe(plan, backend),
        _layout(plan, {"backend": backend, "backend_description": description}),
        partial(_work, plan, backend),
        overwrite=overwrite,
        executor=executor,
        observer=observer,
    )
    _warn(done.attrs, len(plan.stack))
    seconds, processed = time.perf_counter() - started, done.processed.get(_STAGE, 0)
    return TemperatureOutcome(job.output, len(plan.stack), processed, seconds, done.attrs)


def _checked_plan(job: TemperatureJob, overwrite: bool, observer: Observer) -> Plan:
    extras = (job.calibration, job.emissivity_map, job.conditions, job.bad_pixels)
    check_place(job.output, KIND, overwrite, [str(p) for p in extras if p and p != "auto"])
    return make_plan(job, observer)


def _backend(job: TemperatureJob, overwrite: bool, executor: Executor) -> tuple[str, str]:
    """Where the tasks run, which need not be here."""
    stored = {} if overwrite else read_attributes(job.output) or {}
    if stored.get("complete") and job.backend in ("auto", stored["backend"]):
        return stored["backend"], stored["backend_description"]
    if isinstance(executor, Threads):
        return find_backend(job.backend, 1)
    answers = []
    task = partial(find_backend, job.backend)
    executor.execute(lambda _: task, [Batch(0, 0)], lambda _, answer: answers.append(answer))
    return answers[0]


def _settings(job: TemperatureJob) -> dict[str, Any]:
    given = {key: job.given.get(key) for key in CONDITIONS}
    return {**given, "frame_rate": job.frame_rate, "unit": job.unit}


def _recipe(plan: Plan, backend: str | None) -> Recipe:
    maps = plan.maps
    logged = [plan.conditions[key] for key, origin in plan.origins.items() if origin == "logged"]
    curve = [plan.curves[0][0], plan.curves[0][1] or ()] if plan.curves else []
    calibration: list[Any] = [*curve, *(maps[name] for name in maps if name.startswith("planck"))]
    calibration.append([plan.attrs.get("line_spread", 0)])
    contents = {
        "calibration": np.concatenate([np.ravel(part) for part in calibration]),
        "emissivity map": maps.get("emissivity"),
        "bad-pixel map": maps.get("bad_pixel"),
        "table of conditions": np.array(logged) if logged else None,
    }
    return Recipe(
        KIND,
        {**_settings(plan.job), "backend": backend},
        plan.stack.files,
        {name: digest(values) for name, values in contents.items()},
    )


def _described(plan: Plan) -> dict[str, tuple[tuple[str, ...], np.ndarray, str]]:
    """The variables that are known before any frame is read: dimensions, values and unit."""
    known: dict[str, tuple[tuple[str, ...], np.ndarray, str]] = {
        key: (("frame",), values, CONDITIONS[key][0])
        for key, values in plan.conditions.items()
        if np.ptp(values)
    }
    if "emissivity" in plan.maps:
        known["emissivity"] = (("y", "x"), plan.maps["emissivity"], "1")
    if plan.times is not None:
        known["time"] = (("frame",), plan.times, "s")
    return known


def _layout(plan: Plan, attrs: dict[str, Any]) -> Layout:
    job, stack, known = plan.job, plan.stack, _described(plan)
    frames, image = ("frame", "y", "x"), ("y", "x")
    variables = {
        "temperature": Variable(frames, "f4", {"units": "K", "long_name": "surface temperature"}),
        "flag": Variable(frames, "u1", flag_attrs(Flag), int(Flag.UNREADABLE)),
        "mean_temperature": Variable(image, "f8", {"units": "K", "long_name": "mean over frames"}),
        "std_temperature": Variable(image, "f8", {"units": "K", "long_name": "standard deviation"}),
        "count": Variable(image, "i8", {"units": "1", "long_name": "frames with a temperature"}),
        **{name: Variable(dims, "f8", {"units": unit}) for name, (dims, _, unit) in known.items()},
    }
    paths = {
        "calibration": job.calibration,
        "emissivity_map": job.emissivity_map,
        "conditions": job.conditions,
        "bad_pixels": job.bad_pixels,
    }
    named = {k: str(v.absolute()) if isinstance(v, Path) else v for k, v in paths.items()}
    attrs = {
        **attrs,
        **plan.attrs,
        **{key: float(v[0]) for key, v in plan.conditions.items() if key not in known},
        "condition_origins": plan.origins,
        "image_shape": list(stack.shape),
        "settings": {**_settings(job), **named, "backend": job.backend},
    }
    if plan.times is not None:
        attrs["coordinates"] = "time"
    if plan.start is not None:
        moment = datetime(1970, 1, 1) + timedelta(seconds=plan.start)
        attrs["start_time"] = moment.isoformat(timespec="milliseconds")
    sizes = zip(frames, (len(stack), *stack.shape), ("1", "px", "px"), strict=True)
    coordinates = {name: (np.arange(size), {"units": unit}) for name, size, unit in sizes}
    return Layout(coordinates, variables, {"frame": len(plan.batches[0])}, attrs)


def _work(plan: Plan, backend: str, run: Run) -> dict[str, Any]:
    stack, store = plan.stack, run.store
    store.write({name: values for name, (_, values, _) in _described(plan).items()})
    for name, values in plan.maps.items():
        store.save_auxiliary(name, values, ("end", "y", "x")[-values.ndim :])
    context = TemperatureContext(
        run.key, run.output, run.drafts, backend, tuple(plan.maps), full_scale(stack), plan.unit
    )

    def task_for(batch: Batch) -> Task[TemperatureSummary]:
        part = slice(batch.start, batch.stop)
        frames = stack.take(range(batch.start, batch.stop))
        conditions = {key: values[part] for key, values in plan.conditions.items()}
        return partial(convert_batch, context, frames, batch.start, plan.curves[part], conditions)

    fills = ["temperature", "flag"]
    total = run.stage(
        _STAGE, "frames", plan.batches, task_for, TemperatureSummary, fills, _CHECKPOINT_SECONDS
    )
    count, mean = total.moments.count, total.moments.mean
    spread = np.sqrt(total.moments.squares / np.where(count > 1, count - 1, np.nan))
    store.write({"mean_temperature": mean, "std_temperature": spread, "count": count})
    shares = (total.flagged / (len(stack) * count.size)).tolist()
    return {
        "mean_range": [float(np.nanmin(mean)), float(np.nanmax(mean))] if count.any() else None,
        "flagged_shares": {str(bit.name).lower(): v for bit, v in zip(Flag, shares, strict=True)},
        "unreadable_frames": list(total.unreadable),
        "unreadable_reasons": list(total.unreadable.values()),
    }


def _warn(attrs: dict[str, Any], count: int) -> None:
    texts, shares = [], attrs["flagged_shares"]
    if lost := attrs["unreadable_frames"]:
        listed = zip(lost[:_LISTED], attrs["unreadable_reasons"], strict=False)
        texts.append(
            f"{len(lost)} of {count} frames could not be read. They are flagged, and left out of "
            "the statistics." + "".join(f"\n  frame {index}: {why}" for index, why in listed)
        )
    if (outside := shares["below_range"] + shares["above_range"]) > 0.5:
        texts.append(
            f"{100 * outside:.0f} % of the pixels lie outside the calibrated range, and are "
            "flagged. Check that the calibration is for this camera, exposure and range."
        )
    if shares["no_solution"] > 0.5:
        texts.append(
            f"{100 * shares['no_solution']:.0f} % of the pixels have no temperature. Check the "
            "calibration, the emissivity and the reflected temperature."
        )
    for text in texts:
        warnings.warn(text, ThermopivWarning, stacklevel=3)
