"""The plan of a heat job, and its work in a steady or an unsteady state."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.jobs.heat import numbers, tasks
from thermopiv.jobs.heat.layout import layout
from thermopiv.jobs.heat.settings import Settings
from thermopiv.jobs.heat.tasks import BalanceSummary, FrameSummary, HeatContext
from thermopiv.jobs.heat.wall import Wall, open_wall
from thermopiv.jobs.protocol import Plan
from thermopiv.report.common import ranges
from thermopiv.results import Recipe, digest, read_attributes
from thermopiv.stacks import Stack
from thermopiv.thermography.digests import Fields, Laws, digests
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.plausibility import JUDGED, heat_doubts
from thermopiv.thermography.repeats import repeats_doubt
from thermopiv.thermography.selfcheck import choose_backend

_CHECKPOINT_SECONDS = 10.0  # a summary is as large as many frames
_LARGEST_BATCH = 96 * 2**20
_SAME_FIT = 1e-10  # of the largest entry: far above rounding, and far below a marker's 0.001 px
_IMAGES = {
    "mask": "mask",
    "heat_flux": "heat-flux map",
    "emissivity": "emissivity map",
    "duct_position": "map of the duct",
    "fluid_temperature": "cold run",
    "no_flow": "no-flow image",
}


def plan(job: Settings) -> Plan:
    wall = open_wall(job)
    scene, batches = wall.scene, [] if wall.times is None else _batches(wall)
    # With the pixel size that markers give, and the uncertainties as numbers.
    found = {name: value for name, value in scene.balance.settings if value is not None}
    laid_out = layout(wall, job.recorded() | found, len(batches[0]) if batches else 1)
    zones = repr({name: corners.tolist() for name, corners in scene.outlines.items()})
    contents = {
        **{title: digest(wall.images.get(name)) for name, title in _IMAGES.items()},
        "table of markers": digest(scene.view.to_image),
        "table of zones": digest(np.array(zones)) if job.zones else None,
    }
    return Plan(
        notes=[wall.describe(), *wall.source.notes],
        disk_bytes=laid_out.bytes,
        recipe=replace(
            Recipe.of(wall.source, job.decisive() | found, contents), alike=_alike(wall)
        ),
        layout=laid_out,
        work=partial(_work, wall, batches),
        doubts=partial(_doubts, len(wall.source)),
        unread=partial(_unread, wall),
        backend=choose_backend,
        sends_tasks=bool(batches) or wall.source.stored_mean() is None,
    )


def _alike(wall: Wall) -> dict[str, str | None]:
    """The digests of what an earlier run fitted to the markers, if only its last digits differ."""
    fit, outlines, found = wall.scene.view.to_image, wall.scene.outlines, {}
    stored = read_attributes(wall.job.output) or {}
    if fit is None or not stored.get("wall_to_image"):
        return {}
    if _agree(stored["wall_to_image"], fit):
        found["table of markers"] = digest(np.array(stored["wall_to_image"]))
    zones = stored["zone_outlines"]
    same = list(zones) == list(outlines) and all(_agree(zones[n], outlines[n]) for n in zones)
    if same and wall.job.zones:
        found["table of zones"] = digest(np.array(repr(zones)))
    return found


def _agree(stored: list[Any], now: np.ndarray) -> bool:
    return np.shape(stored) == now.shape and np.allclose(stored, now, 0, _SAME_FIT * abs(now).max())


def _unread(wall: Wall, attrs: Mapping[str, Any]) -> list[Stack]:
    """Matrices that could not be read. One that is all NaN is listed too, and counts as that."""
    numbers = (n - wall.first_frame for n in attrs.get("unreadable_frames", ()))
    parts = (wall.source.part(n, n + 1) for n in numbers if 0 <= n < len(wall.source))
    return [part.source.take(part.frames) for part in parts if isinstance(part.source, Stack)]


def _batches(wall: Wall) -> list[Batch]:
    """Long enough, if memory allows, that the frames read for dT/dt are not most of the work."""
    balance, count = wall.scene.balance, len(wall.source)
    size = 4 * len(balance.variables) * balance.shape[0] * balance.shape[1]
    wanted = min(2 * (wall.tuned.time_halo or 1), _LARGEST_BATCH // size)
    length = min(max(len(split(count, size)[0]), wanted), count)
    return [Batch(start, min(start + length, count)) for start in range(0, count, length)]


def _work(wall: Wall, batches: list[Batch], run: Run) -> dict[str, Any]:
    job = wall.job
    for name, image in wall.images.items():
        run.store.save_auxiliary(name, image, ("row", "column"))
    fields, attrs = _steady(wall, run) if wall.times is None else _unsteady(wall, batches, run)
    laws = Laws(job.plate_velocity, job.unheated_length, job.regime, job.inverse)
    arrays, found = digests(wall.scene, wall.strip, laws, fields)
    run.store.write(arrays)
    for name in ("unreadable_frames", "repeated_frames"):
        attrs[name] = [wall.first_frame + n for n in attrs[name]]
    return attrs | found


def _steady(wall: Wall, run: Run) -> tuple[Fields, dict[str, Any]]:
    source, lost = wall.source, []
    if stored := source.stored_mean():
        (mean, spread, count), repeated = stored, source.stored_repeats()
    else:

        def task_for(batch: Batch) -> Task[FrameSummary]:
            part = source.part(batch.start, batch.stop)
            return partial(tasks.average_batch, run.ticket.backend, part, batch.start)

        total = run.stage(
            "Mean", "frames", source.batches(), task_for, FrameSummary, (), _CHECKPOINT_SECONDS
        )
        mean, count, lost = total.moments.mean, total.moments.count, total.unreadable
        repeated = total.repeated
        spread = np.sqrt(total.moments.squares / np.maximum(count - 1, 1))
    frames = int(count.max())
    fields = wall.scene.steady(mean, spread / np.sqrt(np.maximum(count, 1)), frames)
    run.store.write(fields.arrays)
    backend = wall.scene.balance.backend
    return fields.arrays, {
        **fields.attrs,
        "frames": frames,
        "replaced_pixels": int(np.count_nonzero(fields.arrays["flag"] & HeatFlag.REPLACED)),
        "backend": backend.name,
        "backend_description": backend.description,
        "unreadable_frames": lost,
        "repeated_frames": repeated,
    }


def _unsteady(wall: Wall, batches: list[Batch], run: Run) -> tuple[Fields, dict[str, Any]]:
    scene, times, halo = wall.scene, wall.times, wall.tuned.time_halo or 1
    assert times is not None
    run.store.write({"time": times})
    view = replace(scene.view)  # without the interpolators that it has built
    context = HeatContext(run.ticket, wall.tuned, view, tuple(wall.images), scene.outlines)

    def task_for(batch: Batch) -> Task[BalanceSummary]:
        start, stop = max(batch.start - halo, 0), batch.stop + halo
        part, keep = wall.source.part(start, stop), slice(batch.start - start, batch.stop - start)
        return partial(tasks.balance_batch, context, part, times[start:stop], keep, batch.start)

    fills = [*scene.balance.variables, "zone_series_h", "zone_series_h_uncertainty"]
    total = run.stage(
        "Balance", "frames", batches, task_for, BalanceSummary, fills, _CHECKPOINT_SECONDS
    )
    divisor = np.where(total.count, total.count, np.nan)
    means = {name: values / divisor for name, values in total.sums.items()}
    run.store.write({"count": total.count, **{f"mean_{n}": values for n, values in means.items()}})
    return means, {
        **total.attrs,
        "unreadable_frames": total.unreadable,
        "repeated_frames": total.repeated,
    }


def _doubts(count: int, data: xr.Dataset) -> list[str]:
    attrs, flag = data.attrs, data["flag"]
    if "frame" in data.dims:
        absent = {*attrs["unreadable_frames"], *attrs.get("repeated_frames", [])}
        flag = flag.sel(frame=min(data["frame"].values, key=lambda frame: frame in absent))
    maps = {name: numbers.field(data, name).values for name in JUDGED}
    doubts = heat_doubts(maps, flag.values, attrs["settings"])
    doubts += repeats_doubt(attrs.get("repeated_frames", []), count)
    doubts += [attrs[name] for name in ("ripple_doubt", "inverse_failure") if name in attrs]
    if attrs["valid_share"] and (empty := np.isnan(data["zone_h"].values)).any():
        names = ", ".join(data["zone"].values[empty])
        doubts.append(f"These zones have no h, being masked or flagged throughout: {names}.")
    if lost := attrs["unreadable_frames"]:
        doubts.append(
            f"{len(lost)} of {count} frames could not be read, and are left out: "
            f"{ranges(lost)[:200]}, counting from 0."
        )
    return doubts
