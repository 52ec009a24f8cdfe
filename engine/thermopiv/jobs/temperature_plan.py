"""A temperature job's settings, and all that is checked before any work."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends, units
from thermopiv.errors import InputError, SettingError
from thermopiv.jobs import temperature_conditions, temperature_inputs
from thermopiv.jobs.runner import Batch, Observer, split
from thermopiv.jobs.temperature_task import Curve, count_limits
from thermopiv.stacks import Stack, UnreadableFrame, read_mask
from thermopiv.stacks.infrared.stack import InfraredStack
from thermopiv.stacks.names import some
from thermopiv.stacks.stack import size_text
from thermopiv.table_cells import unit_name
from thermopiv.thermography import radiometry
from thermopiv.thermography.radiometry import CONDITIONS

_LOOKED_AT = 32  # frames in which bad pixels are sought


@dataclass(frozen=True)
class TemperatureJob:
    """Everything that decides what a result holds."""

    inputs: tuple[str | Path, ...]
    output: Path
    calibration: Path | None = None
    given: Mapping[str, float] = field(default_factory=dict)  # some of CONDITIONS, in SI
    emissivity_map: Path | None = None
    conditions: Path | None = None  # a logged table
    bad_pixels: str | Path | None = None  # "auto", or an image
    frame_rate: float | None = None
    unit: str | None = None  # of frames that hold temperatures already
    backend: str = "auto"

    def __post_init__(self) -> None:
        for key, value in self.given.items():
            radiometry.check_condition(key, value, key)
        if self.frame_rate is not None and not 0 < self.frame_rate < np.inf:
            raise SettingError(f"frame_rate is {self.frame_rate:g}. It must be above zero.")
        if self.unit is not None:
            _to_kelvin(self.unit)
        if self.backend not in ("auto", *backends.NAMES):
            backends.select(self.backend)  # refuses the name


@dataclass(frozen=True)
class Plan:
    job: TemperatureJob
    stack: Stack
    batches: list[Batch]
    times: np.ndarray | None
    start: float | None  # the camera's clock at the first frame
    unit: tuple[float, float] | None
    curves: list[Curve]
    conditions: dict[str, np.ndarray]
    origins: dict[str, str]
    maps: dict[str, np.ndarray]
    attrs: dict[str, Any]


def parse_condition(key: str, value: str | float, name: str) -> float:
    """From a flag or a job file, which `name` is."""
    unit = CONDITIONS[key][0]
    text = str(value).replace("%", " percent")
    number = units.to_si(text, "dimensionless" if unit == "1" else unit, name)
    radiometry.check_condition(key, number, name)
    return number


def is_map(emissivity: object) -> bool:
    """Whether the setting names a file."""
    return isinstance(emissivity, str) and any(map(str.isalpha, Path(emissivity).suffix))


def make_plan(job: TemperatureJob, observer: Observer) -> Plan:
    stack = temperature_inputs.open_counts(job.inputs)
    ignored = f"; not used: {some(stack.ignored)}" if stack.ignored else ""
    observer.note(f"Frames: {len(stack)} of {size_text(stack.shape)}{ignored}")
    first = _readable(stack, 1)[0]
    times, start = temperature_inputs.frame_times(stack, job.frame_rate)
    camera = temperature_inputs.StoredCalibration(None, None, None, {})
    if job.calibration:
        camera = temperature_inputs.read_calibration(job.calibration, stack.shape)
    maps: dict[str, np.ndarray] = {}
    unit = _unit(job, stack, first, camera.planck is not None)
    curves: list[Curve] = []
    conditions: dict[str, np.ndarray] = {}
    origins: dict[str, str] = {}
    if unit is None:
        curves = _curves(stack, camera, maps)
        if job.emissivity_map:
            maps["emissivity"] = temperature_inputs.read_emissivity(job.emissivity_map, stack.shape)
        logged: dict[str, np.ndarray] = {}
        if job.conditions:
            logged, idle = temperature_conditions.read_log(job.conditions, len(stack), times, start)
            if idle:
                observer.note(f"Not used from {job.conditions}: {some(idle, 8)}")
        stored = temperature_inputs.stored_of(stack)
        conditions, origins = temperature_conditions.resolve(
            job.given, logged, stored, stack.files[0], "emissivity" in maps
        )
        observer.note(_describe(conditions, origins))
    if (bad := _bad_pixels(job, stack, camera.bad)).any():
        maps["bad_pixel"] = bad.astype(np.uint8)
        observer.note(f"Bad pixels: {bad.sum()}, replaced by the median of their neighbours")
    batches = split(len(stack), (stack.dtype.itemsize + 5) * first.size)
    return Plan(
        job, stack, batches, times, start, unit, curves, conditions, origins, maps, camera.attrs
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


def _to_kelvin(unit: str) -> tuple[float, float]:
    try:
        zero, one = (units.to_si(f"{n} {unit_name(unit)}", "K", "unit") for n in (0, 1000))
    except SettingError:
        raise SettingError(f"unit is {unit!r}. Give degC, K, degF, or cK for 0.01 K.") from None
    return (one - zero) / 1000, zero


def _unit(
    job: TemperatureJob, stack: Stack, first: np.ndarray, calibrated: bool
) -> tuple[float, float] | None:
    """How to reach kelvin, if the frames are temperatures and not counts."""
    source, is_infrared = stack.files[0], isinstance(stack, InfraredStack)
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
    if titled and _to_kelvin(titled) != _to_kelvin(name):
        raise InputError(f"{source} says that it is in {titled}, not {name}. Leave out --unit.")
    if calibrated or job.given or job.emissivity_map or job.conditions:
        raise SettingError(
            f"{source} holds temperatures, which were corrected when they were exported. Leave "
            "out the calibration, the emissivity and the conditions, or give the raw recording."
        )
    factor, offset = _to_kelvin(name)
    finite = first[np.isfinite(first)]
    if finite.size and (middle := np.median(finite) * factor + offset) < radiometry.COLDEST:
        raise InputError(
            f"{source} is about {middle:.4g} K, which looks like Celsius given as kelvin. "
            "Give --unit degC."
        )
    return factor, offset


def _curves(
    stack: Stack, camera: temperature_inputs.StoredCalibration, maps: dict[str, np.ndarray]
) -> list[Curve]:
    """Each frame's constants. Those that differ from pixel to pixel go into `maps`."""
    if camera.planck is None:
        stored = temperature_inputs.stored_of(stack)
        if lacking := [n for n, s in zip(stack.names, stored, strict=True) if s.planck is None]:
            raise InputError(
                f"{lacking[0]} holds counts with no calibration. Make one with `thermopiv "
                "calibrate` and give --calibration; or give --unit, if these are temperatures."
            )
        return [(frame.planck or (), frame.limits) for frame in stored]
    constants = {f"planck_{name}": getattr(camera.planck, name) for name in "rbfo"}
    maps |= {name: value for name, value in constants.items() if np.ndim(value)}
    if maps:
        maps["count_limits"] = np.array(count_limits(camera.planck, camera.limits), np.float32)
    typical = tuple(float(np.nanmedian(value)) for value in constants.values())
    return [(typical, camera.limits)] * len(stack)


def _bad_pixels(job: TemperatureJob, stack: Stack, known: np.ndarray | None) -> np.ndarray:
    bad = np.zeros(stack.shape, bool) if known is None else known
    if job.bad_pixels == "auto":
        thermal = backends.select("numpy").thermal
        return bad | radiometry.find_bad_pixels(thermal, np.stack(_readable(stack, _LOOKED_AT)))
    if job.bad_pixels:
        bad = bad | read_mask(job.bad_pixels, stack.shape)
        if bad.mean() > 0.5:
            raise InputError(f"{job.bad_pixels} marks most pixels. Make only the bad ones white.")
    return bad


def _describe(conditions: dict[str, np.ndarray], origins: dict[str, str]) -> str:
    lines = ["Conditions:"]
    for key, values in conditions.items():
        if origins[key] == "default" and key != "emissivity":
            continue
        span = " to ".join(f"{value:.6g}" for value in sorted({values.min(), values.max()}))
        unit = CONDITIONS[key][0].removesuffix("1")
        text = "a map" if origins[key] == "map" else f"{span} {unit}".strip() + f" ({origins[key]})"
        lines.append(f"  {key.replace('_', ' '):<22} {text}")
    return "\n".join(lines)
