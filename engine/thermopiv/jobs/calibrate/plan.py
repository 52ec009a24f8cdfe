"""The plan of a calibration."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.errors import InputError, blaming, warn
from thermopiv.execution.resume import Layout, Run
from thermopiv.jobs.calibrate import report, tasks
from thermopiv.jobs.calibrate.inputs import Points, Slits, read_points, read_slits
from thermopiv.jobs.calibrate.settings import Settings
from thermopiv.jobs.protocol import Picture, Plan
from thermopiv.jobs.temperature.inputs import flag_attrs, full_scale, open_counts
from thermopiv.report import files
from thermopiv.results import Recipe, Variable, digest
from thermopiv.stacks import Stack
from thermopiv.stacks.stack import size_text
from thermopiv.thermography import calibration, resolution
from thermopiv.thermography.plausibility import hot_surroundings, odd_sources
from thermopiv.thermography.selfcheck import choose_backend

_POOR = 2.0  # K rms, above which a fit is more likely a mistake than a poor camera
_USUAL_B = (400, 20000)  # K: wavelengths from 36 to 0.7 µm
_MOST_SATURATED = 0.2  # share of the pixels
_HIGHEST_FREQUENCY = 0.8  # cycles a line spread, where the MTF has fallen to 0.002


def plan(job: Settings) -> Plan:
    points = read_points(job.table, job.column, job.unit) if job.table else None
    stacks = [open_counts([path]) for path in points.recordings] if points else []
    if job.black_body:
        points = Points(np.array([body.temperature for body in job.black_body]), None)
        stacks = [open_counts(body.inputs) for body in job.black_body]
    _check_alike(stacks)
    slits = read_slits(job.slit, job.scale) if job.slit else None
    attrs: dict[str, Any] = {}
    if slits:
        with blaming(job.slit):
            fit = resolution.fit_slit(slits.width, slits.response)
        attrs = {"line_spread": fit.sigma, "line_spread_units": slits.unit, "slit_rms": fit.rms}
    if points:  # one frame of each shows most mistakes, before anything is written
        counts = [np.nanmedian(stack[0]) for stack in stacks] or points.counts
        with blaming(job.table):
            calibration.fit_sensor(points.kelvin, np.array(counts), *job.held)
        around = {"reflected_temperature": job.reflected_temperature}
        for doubt in odd_sources(points.kelvin) + hot_surroundings(around, points.kelvin.max()):
            warn(doubt)

    def work(run: Run) -> dict[str, Any]:
        if slits:
            transfer = resolution.mtf(run.store.read("frequency"), attrs["line_spread"])
            run.store.write({"slit_response": slits.response, "mtf": transfer})
        if points is None:
            return {}
        sums = [tasks.average(run, number, stack) for number, stack in enumerate(stacks, 1)]
        source = (job.emissivity, job.reflected_temperature)
        arrays, found = calibration.calibrate(
            points.kelvin, sums if points.counts is None else points.counts, job.held, source
        )
        run.store.write(arrays)
        return found

    listed = {
        "temperatures": points.kelvin.tolist() if points else [],
        "recordings": [stack.files[0] for stack in stacks],
    }
    contents = {
        "table of counts": digest(points.counts if points else None),
        "slit table": digest(np.array(slits[:2]) if slits else None),
    }
    recordings = [file for stack in stacks for file in stack.files]
    fingerprint = " ".join(stack.fingerprint for stack in stacks if stack.fingerprint) or None
    layout = _layout(points, stacks, slits, attrs)
    return Plan(
        notes=[f"Black bodies: {len(listed['temperatures'])}"] if job.dry_run else [],
        disk_bytes=layout.bytes,
        recipe=Recipe(job.decisive() | listed, recordings, contents, fingerprint=fingerprint),
        layout=layout,
        work=work,
        doubts=partial(_doubts, job),
        pictures=[Picture("Plot", files.beside(job.output, "-calibration.png"), report.plot)],
        backend=choose_backend if stacks else None,
    )


def _check_alike(stacks: list[Stack]) -> None:
    for stack in stacks:
        if stack.shape != stacks[0].shape:
            raise InputError(
                f"{stack.files[0]} is {size_text(stack.shape)}, but {stacks[0].files[0]} is "
                f"{size_text(stacks[0].shape)}. Record every temperature with one camera setting."
            )
        if np.mean(stack[0] >= full_scale(stack)) > _MOST_SATURATED:
            raise InputError(
                f"{stack.files[0]} is saturated. Leave it out, or shorten the exposure."
            )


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
        highest = _HIGHEST_FREQUENCY / attrs["line_spread"]
        coordinates["frequency"] = (np.linspace(0, highest, 81), {"units": f"1/{slits.unit}"})
        variables["slit_response"] = variable(("slit_width",), "1", "measured slit response")
        variables["mtf"] = variable(("frequency",), "1", "modulation transfer function")
    return Layout(coordinates, variables, {}, attrs)


def _doubts(job: Settings, data: xr.Dataset) -> list[str]:
    attrs = data.attrs
    if "residual" not in data:
        return []
    if attrs["residual_rms"] > _POOR:
        return [
            f"The fit misses by {attrs['residual_rms']:.1f} K rms. Look at the plot for a wrong "
            "point, and check the temperatures' unit."
        ]
    if job.planck_b is None and not _USUAL_B[0] < attrs["planck_b"] < _USUAL_B[1]:
        return [
            f"B came out as {attrs['planck_b']:.0f} K, which no infrared camera has, so the fit "
            "holds only within its range. Widen the range, or hold B with --planck-b."
        ]
    fitted = 2 + job.held.count(None)  # R and O always are
    if len(np.unique(data["black_body_temperature"])) == fitted:
        return [
            "There are as many constants as temperatures, so the residuals say nothing. Add one."
        ]
    return []
