"""What the temperature job opens: counts, a calibration, an emissivity map, the frames' times."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv.backends.thermal import Planck
from thermopiv.errors import InputError, warn
from thermopiv.results.opening import open_result
from thermopiv.stacks import Inputs, Stack, UnreadableFrame, foreign, open_stack
from thermopiv.stacks.choosing import JPEGS
from thermopiv.stacks.infrared.records import Stored
from thermopiv.stacks.infrared.stack import InfraredStack
from thermopiv.stacks.pooling import warn_if_pooled
from thermopiv.stacks.python_arrays import GpuStack
from thermopiv.stacks.stack import size_text
from thermopiv.thermography.conditions import check_condition

_MARGIN = 0.5  # K beyond the outermost black bodies, so that their own noise is not flagged


@dataclass(frozen=True, eq=False)
class StoredCalibration:
    planck: Planck | None  # None if it holds a slit response alone
    limits: tuple[float, float] | None
    bad: np.ndarray | None
    attrs: dict[str, Any]  # what a result takes over


def flag_attrs(flags: type[IntFlag]) -> dict[str, Any]:
    return {
        "units": "1",
        "flag_masks": [int(flag) for flag in flags],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in flags),
    }


def open_counts(inputs: Inputs) -> Stack:
    stack = open_stack(inputs)
    jpeg = next((file for file in stack.files if file.lower().endswith(JPEGS)), None)
    if jpeg and not isinstance(stack, InfraredStack):
        foreign.refuse_thermal_jpeg(jpeg)
        beside = [str(Path(jpeg).with_name(name)) for name in stack.ignored]
        foreign.refuse(beside, makers_only=True)
        raise InputError(
            f"{jpeg} is a JPEG with no radiometric data: it holds only colours, or is cut short. "
            "Give the file as the camera wrote it, since editors and messengers strip that data."
        )
    warn_if_pooled(stack.names)
    return stack


def frame_or_none(stack: Stack, index: int) -> np.ndarray | None:
    try:
        return stack[index]
    except UnreadableFrame:
        return None


def kept_by(stack: Stack) -> Mapping[str, Any]:
    """The variables that stay on the counts' GPU, and are not stored."""
    return stack.kept if isinstance(stack, GpuStack) else {}


def title(stack: Stack) -> str:
    return stack.files[0] if stack.files else "the array"


def stored_of(stack: Stack) -> list[Stored]:
    """For every frame. One that is lost, or says nothing, takes its neighbour's."""
    listed = stack.stored if isinstance(stack, InfraredStack) else [None] * len(stack)
    last = next((stored for stored in listed if stored), Stored({}))
    return [last := stored or last for stored in listed]


def full_scale(stack: Stack) -> float:
    if stack.dtype.kind == "f":
        return np.inf
    if isinstance(stack, InfraredStack):
        return min(stored.full_scale for stored in stored_of(stack))
    return np.iinfo(stack.dtype).max


def read_calibration(path: Path, shape: tuple[int, int]) -> StoredCalibration:
    if path.is_file():
        raise InputError(f"{path} is not a calibration. Make one with `thermopiv calibrate`.")
    with open_result(path) as data:
        attrs = data.attrs
        if attrs["thermopiv_kind"] != "calibration" or not attrs["complete"]:
            raise InputError(f"{path} is not a finished calibration. Run `thermopiv calibrate`.")
        passed = {name: attrs[name] for name in attrs if name.startswith("line_spread")}
        if "planck_r" not in attrs:
            return StoredCalibration(None, None, None, passed)
        if tuple(attrs.get("image_shape", shape)) != shape:
            raise InputError(
                f"{path} calibrates a sensor of {size_text(attrs['image_shape'])}, but the frames "
                f"are {size_text(shape)}. Calibrate this camera at this window size."
            )
        names = [f"planck_{name}" for name in "rbfo"]
        r, b, f, o = (data[name].values if name in data else attrs[name] for name in names)
        if np.nanmin(b) == np.nanmax(b):
            b = attrs["planck_b"]  # which saves an exponential for each pixel
        low, high = attrs["temperature_range"]
        return StoredCalibration(
            Planck(r, b, f, o),
            (low - _MARGIN, high + _MARGIN),
            data["bad_pixel"].values != 0 if "bad_pixel" in data else None,
            {**passed, "calibration_residual_rms": attrs["residual_rms"]},
        )


def read_emissivity(path: Path, shape: tuple[int, int]) -> np.ndarray:
    """A text matrix or a floating-point image. NaN is where there is no surface."""
    stack = open_stack(path)
    if stack.shape != shape or len(stack) != 1:
        raise InputError(
            f"The emissivity map {path} has {len(stack)} x {size_text(stack.shape)}, and must be "
            f"one image of the frames' {size_text(shape)}."
        )
    values = stack[0].astype(np.float64)
    check_condition("emissivity", values[~np.isnan(values)], f"An emissivity in {path}")
    return values


def frame_times(stack: Stack, frame_rate: float | None) -> tuple[np.ndarray | None, float | None]:
    """Seconds from the first frame, and the camera's clock at that frame, where they are known."""
    clock = stack.times if isinstance(stack, InfraredStack) else np.full(len(stack), np.nan)
    known = np.flatnonzero(np.isfinite(clock))
    start = float(clock[known[0]]) if len(known) else None
    frames = np.arange(len(stack))
    if frame_rate:
        return frames / frame_rate, start
    if start is None:
        return None, None
    times = np.round(clock - start, 6)
    if len(known) < len(stack):  # a lost file has no time, but its neighbours do
        times = np.interp(frames, known, times[known], left=np.nan, right=np.nan)
    steps = np.diff(times[known])
    if (steps <= 0).any():
        fault = "runs backward" if (steps < 0).any() else "stands still"
        warn(
            f"The camera's clock {fault} at {stack.names[known[1:][steps <= 0][0]]}. If time "
            "matters, check the order of the files, or give --dt."
        )
    return times, start
