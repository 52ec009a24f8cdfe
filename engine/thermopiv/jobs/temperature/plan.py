"""The plan of a temperature job."""

from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import backends
from thermopiv.errors import InputError, SettingError
from thermopiv.execution.resume import Layout, Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.jobs import mending
from thermopiv.jobs.protocol import Plan, lost
from thermopiv.jobs.temperature import inputs, log, tasks
from thermopiv.jobs.temperature.settings import Settings
from thermopiv.jobs.temperature.tasks import TemperatureSummary
from thermopiv.results import Recipe, Variable, digest
from thermopiv.settings import units
from thermopiv.stacks import Stack, UnreadableFrame, read_mask
from thermopiv.stacks.infrared.stack import InfraredStack
from thermopiv.stacks.names import some
from thermopiv.stacks.stack import size_text
from thermopiv.thermography import radiometry
from thermopiv.thermography.conditions import CONDITIONS, SEEN
from thermopiv.thermography.conversion import Conversion, Curve, Maps, Series, count_limits, resolve
from thermopiv.thermography.plausibility import hot_surroundings, steps_hint, too_hot
from thermopiv.thermography.radiometry import Flag
from thermopiv.thermography.repeats import is_still, repeats_doubt
from thermopiv.thermography.selfcheck import choose_backend

Known = dict[str, tuple[tuple[str, ...], np.ndarray, str]]  # dimensions, values and unit
_LOOKED_AT = 32  # frames in which bad pixels are sought
_CHECKPOINT_SECONDS = 5.0  # a summary is as large as six frames
_RESULT_BYTES = 5  # for each pixel: its temperature and its flag
_FRAMES = ("frame", "y", "x")
PER_FRAME = {
    "temperature": Variable(_FRAMES, "f4", {"units": "K", "long_name": "surface temperature"}),
    "flag": Variable(_FRAMES, "u1", inputs.flag_attrs(Flag), int(Flag.UNREADABLE)),
}


def plan(job: Settings) -> Plan:
    stack = inputs.open_counts(job.inputs)
    ignored = f"; not used: {some(stack.ignored)}" if stack.ignored else ""
    notes = [f"Frames: {len(stack)} of {size_text(stack.shape)}{ignored}", *stack.notes]
    first = _readable(stack, 1)[0]
    times, start = inputs.frame_times(stack, job.frame_rate)
    camera = inputs.StoredCalibration(None, None, None, {})
    if job.calibration:
        camera = inputs.read_calibration(job.calibration, stack.shape)
    unit = _unit(job, stack, first, camera.planck is not None)
    maps: Maps = {}
    curves = [] if unit else _curves(stack, first, camera, maps)
    if job.emissivity_map:
        maps["emissivity"] = inputs.read_emissivity(job.emissivity_map, stack.shape)
    logged: Series = {}
    if job.conditions:
        logged, idle = log.read_log(job.conditions, len(stack), times, start)
        notes += [f"Not used from {job.conditions}: {some(idle, 8)}"] if idle else []
    conditions: Series = {}
    origins: dict[str, str] = {}
    if not unit:
        conditions, origins = resolve(
            job.set_conditions,
            logged,
            inputs.stored_of(stack),
            inputs.title(stack),
            "emissivity" in maps,
        )
        notes.append(_describe(conditions, origins))
    if (bad := _bad_pixels(job, stack, camera.bad)).any():
        maps["bad_pixel"] = bad.astype(np.uint8)
        notes.append(f"Bad pixels: {bad.sum()}, replaced by the median of their neighbours")
    batches = split(len(stack), (stack.dtype.itemsize + _RESULT_BYTES) * first.size)
    known = _known(conditions, maps, times)
    still = is_still(partial(inputs.frame_or_none, stack), len(stack))

    def work(run: Run) -> dict[str, Any]:
        run.store.write({name: values for name, (_, values, _) in known.items()})
        for name, values in maps.items():
            run.store.save_auxiliary(name, values, ("end", "y", "x")[-values.ndim :])
        conversion = Conversion(inputs.full_scale(stack), unit)
        context = tasks.TemperatureContext(run.ticket, tuple(maps), conversion, still)

        def task_for(batch: Batch) -> Task[TemperatureSummary]:
            part = slice(batch.start, batch.stop)
            frames = stack.take(range(batch.start, batch.stop))
            own = {key: values[part] for key, values in conditions.items()}
            before = stack.take([batch.start - 1]) if batch.start else None
            return partial(
                tasks.convert_batch, context, frames, batch.start, before, curves[part], own
            )

        fills = [name for name in PER_FRAME if name in layout.variables]
        total = run.stage(
            "Frames", "frames", batches, task_for, TemperatureSummary, fills, _CHECKPOINT_SECONDS
        )
        return _sum_up(total, len(stack), run)

    steady = {key: float(values[0]) for key, values in conditions.items() if key not in known}
    attrs = {**camera.attrs, **steady, "condition_origins": origins}
    if start is not None:
        moment = datetime(1970, 1, 1) + timedelta(seconds=start)
        attrs["start_time"] = moment.isoformat(timespec="milliseconds")
    layout = _layout(stack, known, len(batches[0]), attrs)
    contents = _contents(curves, maps, logged, camera.attrs.get("line_spread", 0))
    return Plan(
        notes=notes,
        disk_bytes=layout.bytes,
        recipe=Recipe.of(stack, job.decisive(), contents),
        layout=layout,
        work=work,
        unread=partial(mending.frames_of, stack),
        doubts=partial(_doubts, unit, stack.dtype.kind != "f"),
        backend=choose_backend,
        counted="frames",
    )


def _readable(stack: Stack, count: int) -> list[np.ndarray]:
    frames: list[np.ndarray] = []
    faults = []
    for index in range(len(stack)):
        try:
            frames.append(stack[index])
        except UnreadableFrame as error:
            faults.append(str(error))
        if len(frames) == count:
            break
    if not frames:
        raise InputError(f"No frame can be read. {faults[0]}")
    return frames


def _unit(
    job: Settings, stack: Stack, first: np.ndarray, calibrated: bool
) -> tuple[float, float] | None:
    """How to reach kelvin, if the frames are temperatures and not counts."""
    source, is_infrared = inputs.title(stack), isinstance(stack, InfraredStack)
    titled = stack.unit if isinstance(stack, InfraredStack) else None
    if not (name := job.unit or titled):
        if stack.dtype.kind == "f" and not calibrated:
            raise InputError(
                f"{source} does not say what its numbers are. Give --unit degC, K or degF for "
                "temperatures, or --calibration for counts."
            )
        return None
    if is_infrared and stack.dtype.kind != "f":
        raise SettingError(f"{source} holds counts, not temperatures. Leave out --unit.")
    if titled and units.linear(titled, "K") != units.linear(name, "K"):
        raise InputError(f"{source} says that it is in {titled}, not {name}. Leave out --unit.")
    if calibrated or job.set_conditions or job.emissivity_map or job.conditions:
        raise SettingError(
            f"{source} holds temperatures, which were corrected when they were exported. Leave "
            "out the calibration, the emissivity and the conditions, or give the raw recording."
        )
    factor, offset = units.linear(name, "K")
    finite = first[np.isfinite(first)]
    if finite.size and (middle := np.median(finite) * factor + offset) < SEEN.low:
        cause = "which looks like Celsius given as kelvin. Give --unit degC."
        if factor < 1 and not offset:
            cause = f"which no thermal camera sees. {steps_hint(float(np.median(finite)))}"
        raise InputError(f"{source} is about {middle:.4g} K, {cause}")
    return factor, offset


def _curves(
    stack: Stack, first: np.ndarray, camera: inputs.StoredCalibration, maps: Maps
) -> list[Curve]:
    """Each frame's constants. Those that differ from pixel to pixel go into `maps`."""
    if camera.planck is None:
        stored = inputs.stored_of(stack)
        if lacking := [n for n, s in zip(stack.names, stored, strict=True) if s.planck is None]:
            raise InputError(
                f"{lacking[0]} holds counts with no calibration. Make one with `thermopiv "
                "calibrate` and give --calibration; or give --unit, if these are temperatures. "
                + steps_hint(float(np.median(first)))
            )
        return [(frame.planck or (), frame.limits) for frame in stored]
    constants = {f"planck_{name}": getattr(camera.planck, name) for name in "rbfo"}
    maps |= {name: value for name, value in constants.items() if np.ndim(value)}
    if maps:
        maps["count_limits"] = np.array(count_limits(camera.planck, camera.limits), np.float32)
    typical = tuple(float(np.nanmedian(value)) for value in constants.values())
    return [(typical, camera.limits)] * len(stack)


def _bad_pixels(job: Settings, stack: Stack, known: np.ndarray | None) -> np.ndarray:
    bad = np.zeros(stack.shape, bool) if known is None else known
    if job.bad_pixels == "auto":
        thermal = backends.select("numpy").thermal
        return bad | radiometry.find_bad_pixels(thermal, np.stack(_readable(stack, _LOOKED_AT)))
    if job.bad_pixels:
        bad = bad | read_mask(job.bad_pixels, stack.shape)
        if bad.mean() > 0.5:
            raise InputError(f"{job.bad_pixels} marks most pixels. Make only the bad ones white.")
    return bad


def _describe(conditions: Series, origins: dict[str, str]) -> str:
    lines = ["Conditions:"]
    for key, values in conditions.items():
        if origins[key] == "default" and key != "emissivity":
            continue
        span = " to ".join(f"{value:.6g}" for value in sorted({values.min(), values.max()}))
        unit = CONDITIONS[key].shown_unit
        text = "a map" if origins[key] == "map" else f"{span} {unit}".strip() + f" ({origins[key]})"
        lines.append(f"  {key.replace('_', ' '):<22} {text}")
    return "\n".join(lines)


def _known(conditions: Series, maps: Maps, times: np.ndarray | None) -> Known:
    """The variables that are known before any frame is read."""
    known: Known = {
        key: (("frame",), values, CONDITIONS[key].unit)
        for key, values in conditions.items()
        if np.ptp(values)
    }
    if "emissivity" in maps:
        known["emissivity"] = (("y", "x"), maps["emissivity"], "1")
    if times is not None:
        known["time"] = (("frame",), times, "s")
    return known


def _contents(
    curves: list[Curve], maps: Maps, logged: Series, line_spread: float
) -> dict[str, str | None]:
    calibration: list[Any] = [curves[0][0], curves[0][1] or ()] if curves else []
    calibration += [*(maps[name] for name in maps if name.startswith("planck")), line_spread]
    contents = {
        "calibration": np.concatenate([np.ravel(part) for part in calibration]),
        "emissivity map": maps.get("emissivity"),
        "bad-pixel map": maps.get("bad_pixel"),
        "table of conditions": np.array(list(logged.values())) if logged else None,
    }
    return {name: digest(values) for name, values in contents.items()}


def _layout(stack: Stack, known: Known, chunk: int, attrs: dict[str, Any]) -> Layout:
    image = ("y", "x")
    variables = {
        **{name: one for name, one in PER_FRAME.items() if name not in inputs.kept_by(stack)},
        "mean_temperature": Variable(image, "f8", {"units": "K", "long_name": "mean over frames"}),
        "std_temperature": Variable(image, "f8", {"units": "K", "long_name": "standard deviation"}),
        "count": Variable(image, "i8", {"units": "1", "long_name": "frames with a temperature"}),
        **{name: Variable(dims, "f8", {"units": unit}) for name, (dims, _, unit) in known.items()},
    }
    attrs = attrs | {"image_shape": list(stack.shape)}
    if "time" in known:
        attrs["coordinates"] = "time"
    sizes = zip(_FRAMES, (len(stack), *stack.shape), ("1", "px", "px"), strict=True)
    coordinates = {name: (np.arange(size), {"units": unit}) for name, size, unit in sizes}
    return Layout(coordinates, variables, {"frame": chunk}, attrs)


def _sum_up(total: TemperatureSummary, frames: int, run: Run) -> dict[str, Any]:
    count, mean = total.moments.count, total.moments.mean
    spread = np.sqrt(total.moments.squares / np.where(count > 1, count - 1, np.nan))
    run.store.write({"mean_temperature": mean, "std_temperature": spread, "count": count})
    shares = (total.flagged / (frames * count.size)).tolist()
    return {
        "mean_range": [float(np.nanmin(mean)), float(np.nanmax(mean))] if count.any() else None,
        "flagged_shares": {str(bit.name).lower(): v for bit, v in zip(Flag, shares, strict=False)},
        "repeated_frames": total.repeated,
        "unreadable_frames": list(total.unreadable),
        "unreadable_reasons": list(total.unreadable.values()),
    }


def _doubts(unit: tuple[float, float] | None, whole: bool, data: xr.Dataset) -> list[str]:
    reasons = dict(zip(data.unreadable_frames, data.unreadable_reasons, strict=True))
    doubts, shares = lost(reasons, data.sizes["frame"], "frame"), data.attrs["flagged_shares"]
    if (outside := shares["below_range"] + shares["above_range"]) > 0.5:
        doubts.append(
            f"{100 * outside:.0f} % of the pixels lie outside the calibrated range, and are "
            "flagged. Check that the calibration is for this camera, exposure and range."
        )
    if shares["no_solution"] > 0.5:
        doubts.append(
            f"{100 * shares['no_solution']:.0f} % of the pixels have no temperature. Check the "
            "calibration, the emissivity and the reflected temperature."
        )
    doubts += repeats_doubt(data.attrs.get("repeated_frames", []), data.sizes["frame"])
    mean = data["mean_temperature"].values
    scene = float(np.nanmedian(mean)) if np.isfinite(mean).any() else np.nan
    around = {
        key: float(data[key].max() if key in data else data.attrs[key])
        for key, origin in data.attrs["condition_origins"].items()
        if key.endswith("temperature") and origin != "as the air"
    }
    return doubts + too_hot(scene, unit, whole) + hot_surroundings(around, scene)
