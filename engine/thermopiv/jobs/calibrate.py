"""The calibration job: from black-body points, and slits, to a stored calibration."""

import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.backends.thermal import Moments, Planck
from thermopiv.errors import InputError, SettingError, ThermopivWarning
from thermopiv.jobs.calibrate_inputs import Points, Slits, blaming, read_points, read_slits
from thermopiv.jobs.resume import Layout, Run, check_place, produce
from thermopiv.jobs.runner import Batch, Executor, Observer, Task, split
from thermopiv.jobs.temperature_inputs import flag_attrs, full_scale, open_counts
from thermopiv.jobs.threads import Threads
from thermopiv.results import Recipe, Variable, digest
from thermopiv.stacks import Stack
from thermopiv.stacks.stack import size_text
from thermopiv.thermography import calibration, radiometry, resolution
from thermopiv.thermography.selfcheck import choose_backend

KIND = "calibration"
_POOR = 2.0  # K rms, above which a fit is more likely a mistake than a poor camera


@dataclass(frozen=True)
class CalibrationJob:
    output: Path
    table: Path | None = None
    black_bodies: tuple[tuple[float, str], ...] = ()  # kelvin, and its recording
    column: str | None = None
    unit: str | None = None
    planck_b: float | None = None  # None: fitted
    planck_f: float | None = 1.0
    emissivity: float = 1.0
    reflected_temperature: float = radiometry.ROOM
    slit: Path | None = None
    scale: float | None = None
    backend: str = "auto"

    def __post_init__(self) -> None:
        if self.table and self.black_bodies:
            raise SettingError("Give a table or --black-body recordings, not both.")
        if not (self.table or self.black_bodies or self.slit):
            raise SettingError("Give a black-body table, --black-body recordings, or --slit.")
        for kelvin, path in self.black_bodies:
            radiometry.check_kelvin(kelvin, f"The temperature of {path}")
        for key in ("emissivity", "reflected_temperature"):
            radiometry.check_condition(key, getattr(self, key), f"--{key.replace('_', '-')}")
        if self.planck_b is not None and not 100 <= self.planck_b <= 30000:
            raise SettingError(f"--planck-b is {self.planck_b:g}. Give 100 to 30000 K.")
        if self.planck_f is not None and not -50 <= self.planck_f <= 5:
            raise SettingError(f"--planck-f is {self.planck_f:g}. It is usually near 1.")


def run_calibration(
    job: CalibrationJob,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """The attributes of the stored calibration."""
    check_place(job.output, KIND, overwrite)
    points = read_points(job.table, job.column, job.unit) if job.table else None
    if job.black_bodies:
        kelvin, paths = zip(*job.black_bodies, strict=True)
        points = Points(np.array(kelvin), None, paths)
    stacks = _open(points.recordings) if points else []
    slits = read_slits(job.slit, job.scale) if job.slit else None
    attrs: dict[str, Any] = {}
    if slits:
        with blaming(job.slit):
            fit = resolution.fit_slit(slits.width, slits.response)
        attrs = {"line_spread": fit.sigma, "line_spread_units": slits.unit, "slit_rms": fit.rms}
    if points:  # one frame of each shows most mistakes, before anything is written
        counts = [np.nanmedian(stack[0]) for stack in stacks] or points.counts
        with blaming(job.table):
            calibration.fit_sensor(points.kelvin, np.array(counts), job.planck_b, job.planck_f)
    if stacks:
        attrs["backend"] = choose_backend(job.backend).name

    names = ("planck_b", "planck_f", "emissivity", "reflected_temperature")
    settings = {name: getattr(job, name) for name in names}
    order = [stack.files[0] for stack in stacks]
    recipe = Recipe(
        KIND,
        {**settings, "temperatures": points.kelvin.tolist() if points else [], "recordings": order},
        [file for stack in stacks for file in stack.files],
        {
            "table of counts": digest(points.counts if points else None),
            "slit table": digest(np.array(slits[:2]) if slits else None),
        },
    )
    done = produce(
        job.output,
        recipe,
        _layout(points, stacks, slits, {**attrs, "settings": settings}),
        partial(_work, job, points, stacks, slits, attrs),
        overwrite=overwrite,
        executor=executor or Threads(backends.usable_cores()),
        observer=observer or Observer(),
    )
    if points:
        _warn(job, points, done.attrs)
    return done.attrs


def _open(recordings: tuple[str, ...]) -> list[Stack]:
    stacks = [open_counts([path]) for path in recordings]
    for path, stack in zip(recordings, stacks, strict=True):
        if stack.shape != stacks[0].shape:
            raise InputError(
                f"{path} is {size_text(stack.shape)}, but {recordings[0]} is "
                f"{size_text(stacks[0].shape)}. Record every temperature with one camera setting."
            )
        if np.mean(stack[0] >= full_scale(stack)) > 0.2:
            raise InputError(f"{path} is saturated. Leave it out, or shorten the exposure.")
    return stacks


def _layout(
    points: Points | None, stacks: list[Stack], slits: Slits | None, attrs: dict[str, Any]
) -> Layout:
    def variable(dims: tuple[str, ...], units: str, name: str) -> Variable:
        return Variable(dims, "f8", {"units": units, "long_name": name})

    coordinates, variables = {}, {}
    if points:
        coordinates["point"] = (np.arange(len(points.kelvin)), {"units": "1"})
        variables = {
            "black_body_temperature": variable(("point",), "K", "temperature of the source"),
            "counts": variable(("point",), "1", "counts, or their mean over the good pixels"),
            "residual": variable(("point",), "K", "fitted minus true temperature"),
        }
    if stacks:
        for axis, size in zip("yx", stacks[0].shape, strict=True):
            coordinates[axis] = (np.arange(size), {"units": "px"})
        variables |= {
            "planck_r": variable(("y", "x"), "1", "R"),
            "planck_b": variable(("y", "x"), "K", "B"),
            "planck_o": variable(("y", "x"), "1", "O"),
            "residual_rms": variable(("y", "x"), "K", "rms of the residuals"),
            "noise": variable(("y", "x"), "K", "noise in one frame"),
            "bad_pixel": Variable(("y", "x"), "u1", flag_attrs(calibration.Fault)),
        }
    if slits:
        coordinates["slit_width"] = (slits.width, {"units": slits.unit})
        highest = 0.8 / attrs["line_spread"]
        coordinates["frequency"] = (np.linspace(0, highest, 81), {"units": f"1/{slits.unit}"})
        variables["slit_response"] = variable(("slit_width",), "1", "measured slit response")
        variables["mtf"] = variable(("frequency",), "1", "modulation transfer function")
    return Layout(coordinates, variables, {}, attrs)


def _work(
    job: CalibrationJob,
    points: Points | None,
    stacks: list[Stack],
    slits: Slits | None,
    attrs: dict[str, Any],
    run: Run,
) -> dict[str, Any]:
    if slits:
        transfer = resolution.mtf(run.store.read("frequency"), attrs["line_spread"])
        run.store.write({"slit_response": slits.response, "mtf": transfer})
    if points is None:
        return {}
    kelvin, counts, found = points.kelvin, points.counts, {}
    if counts is not None:
        fit = calibration.fit_sensor(kelvin, counts, job.planck_b, job.planck_f)
        residuals = fit.residual[:, None]
    else:
        sums = [_average(run, n, stack, attrs["backend"]) for n, stack in enumerate(stacks, 1)]
        means = np.array([one.mean for one in sums])
        spread = np.array([m.squares / np.where(m.count > 1, m.count - 1, np.nan) for m in sums])
        fit = calibration.fit_pixels(kelvin, means, spread, job.planck_b, job.planck_f)
        good = np.asarray(fit.faults) == 0
        counts, residuals = means[:, good].mean(axis=1), fit.residual[:, good]
        found = {"image_shape": list(stacks[0].shape), "bad_pixels": int((~good).sum())}
    planck = calibration.for_black_body(fit.planck, job.emissivity, job.reflected_temperature)
    if fit.faults is not None:
        maps = {f"planck_{name}": getattr(planck, name) for name in "rbo"}
        maps["residual_rms"] = np.sqrt(np.mean(fit.residual**2, axis=0))
        maps["noise"] = np.full(good.shape, np.nan) if fit.noise is None else fit.noise
        run.store.write({**maps, "bad_pixel": fit.faults})
    run.store.write(
        {"black_body_temperature": kelvin, "counts": counts, "residual": residuals.mean(axis=1)}
    )
    ends = radiometry.counts_of(np.array([kelvin.min(), kelvin.max()]), _typical(fit.planck))
    return {
        **found,
        **{f"planck_{name}": getattr(_typical(planck), name) for name in "rbfo"},
        "residual_rms": float(np.sqrt(np.mean(residuals**2))),
        "temperature_range": radiometry.temperature_of(ends, _typical(planck)).tolist(),
    }


def _typical(planck: Planck) -> Planck:
    return Planck(*(float(np.nanmedian(getattr(planck, name))) for name in "rbfo"))


def _average(run: Run, number: int, stack: Stack, backend: str) -> Moments:
    def task_for(batch: Batch) -> Task[Moments]:
        return partial(_accumulate, stack.take(range(batch.start, batch.stop)), backend)

    batches = split(len(stack), 4 * stack.shape[0] * stack.shape[1])
    return run.stage(f"Point {number}", "frames", batches, task_for, Moments, (), 5.0)


def _accumulate(stack: Stack, backend: str, threads: int) -> Moments:
    frames = np.stack(list(stack))
    if (saturated := frames >= full_scale(stack)).any():
        frames = np.where(saturated, np.float32(np.nan), frames)
    return choose_backend(backend).thermal.accumulate(frames, workers=threads)


def _warn(job: CalibrationJob, points: Points, attrs: dict[str, Any]) -> None:
    text = None
    if attrs["residual_rms"] > _POOR:
        text = (
            f"The fit misses by {attrs['residual_rms']:.1f} K rms. Look at the plot for a wrong "
            "point, and check the temperatures' unit."
        )
    elif job.planck_b is None and not 400 < attrs["planck_b"] < 20000:
        text = (
            f"B came out as {attrs['planck_b']:.0f} K, which no infrared camera has, so the fit "
            "holds only within its range. Widen the range, or hold B with --planck-b."
        )
    elif len(np.unique(points.kelvin)) == 2 + (job.planck_b is None) + (job.planck_f is None):
        text = "There are as many constants as temperatures, so the residuals say nothing. Add one."
    if text:
        warnings.warn(text, ThermopivWarning, stacklevel=3)
