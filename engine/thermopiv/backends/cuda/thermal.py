"""The infrared operations as kernel launches on the current stream. None of them waits."""

from collections.abc import Iterable, Sequence
from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.launcher import blocks_for
from thermopiv.backends.interface import Array
from thermopiv.backends.stages import require_shape
from thermopiv.backends.thermal import MENDING_MEDIANS, Balance, Moments, ThermalWork
from thermopiv.backends.thermal_inputs import CheckedThermal

_SEGMENT = 1024  # as in kernels/cuda/thermal.cu
_MEDIAN_THREADS = 128  # their 9 x 9 windows fit the 48 KiB that every GPU gives


def _here(array: Array | None, dtype: type) -> Array:
    if isinstance(array, cupy.ndarray):
        return cupy.ascontiguousarray(array, dtype)
    return None if array is None else cupy.asarray(array, dtype, "C")


def _bits(truths: Iterable[bool]) -> int:
    return sum(truth << k for k, truth in enumerate(truths))


def _maps(fields: list[Array]) -> int:
    return _bits(field.size > len(field) for field in fields)


def _pixels(frames: Array) -> int:
    return int(frames.size // len(frames))


def _require_alike(frames: Array, *others: Array) -> None:
    for other in others:
        require_shape("an array", other, *frames.shape)


def _kelvin_and_flags(shape: tuple[int, ...]) -> tuple[Array, Array]:
    return cupy.empty(shape, np.float32), cupy.empty(shape, np.uint8)


def _sort_windows(device: Device, kernel: str, size: int, frames: Array, *arguments: Any) -> None:
    n, height, width = frames.shape
    device.launch(
        kernel,
        (blocks_for(height * width, _MEDIAN_THREADS), n),
        *(frames, height, width, *arguments),
        threads=_MEDIAN_THREADS,
        shared=4 * size * size * _MEDIAN_THREADS,
    )


class DeviceKernels:
    """`ThermalKernels` for frames on the device."""

    def __init__(self, device: Device) -> None:
        self._device, self._launch = device, device.launch

    def temperature(
        self,
        counts: Array,
        sensor: list[Array],
        conditions: np.ndarray,
        limits: tuple[float, ...],
        workers: int,
    ) -> tuple[Array, Array]:
        out, pixels = _kelvin_and_flags(counts.shape), _pixels(counts)
        fields = (_here(field, np.float64) for field in sensor)
        tables = (*fields, _maps(sensor), _here(conditions, np.float64), *limits)
        arguments = (counts, len(counts), pixels, *tables, *out)
        self._launch(
            "thermal.temperature", (blocks_for(pixels),), *arguments, instance=counts.dtype
        )
        return out

    def accumulate(self, frames: Array, skipped: np.ndarray | None, workers: int) -> Moments:
        out = [cupy.empty(frames.shape[1:], dtype) for dtype in (np.int64, np.float64, np.float64)]
        pixels = _pixels(frames)
        arguments = (_here(frames, np.float32), _here(skipped, np.uint8), len(frames), pixels, *out)
        self._launch("thermal.accumulate", (blocks_for(pixels),), *arguments)
        return Moments(*out)

    def median(self, frames: Array, size: int, only: np.ndarray | None, workers: int) -> Array:
        frames, out = _here(frames, np.float32), cupy.empty(frames.shape, np.float32)
        _sort_windows(
            self._device, "thermal.median", size, frames, size, _here(only, np.uint8), out
        )
        return out

    def separable(
        self, frames: Array, along_y: np.ndarray, along_x: np.ndarray, workers: int
    ) -> Array:
        n, height, width = frames.shape
        (terms, y_length), x_length = along_y.shape, along_x.shape[1]
        frames, down, across = (_here(one, np.float32) for one in (frames, along_y, along_x))
        out = cupy.empty(frames.shape, np.float32)
        self._launch(
            "thermal.separable",
            (height * blocks_for(width, _SEGMENT), n),
            *(frames, height, width, down, y_length, across, x_length, out),
            instance=terms,
            shared=4 * terms * min(width, _SEGMENT + x_length - 1),
        )
        return out

    def balance(
        self,
        frames: Array,
        foil: list[Array],
        conduction: Array | None,
        rate: Array | None,
        workers: int,
    ) -> Balance:
        stacks = (_here(stack, np.float32) for stack in (frames, conduction, rate))
        fields, pixels = (_here(field, np.float64) for field in foil), _pixels(frames)
        terms = cupy.empty((len(Balance._fields) - 1, *frames.shape), np.float32)
        flags, varying = cupy.empty(frames.shape, np.uint8), _bits(len(one) > 1 for one in foil)
        arguments = (*stacks, pixels, *fields, _maps(foil), varying, terms, flags)
        self._launch("thermal.balance", (blocks_for(pixels), len(frames)), *arguments)
        return Balance._make([*(terms[k] for k in range(len(terms))), flags])


class DeviceThermal(CheckedThermal):
    """`ResidentThermal` on one GPU."""

    def __init__(self, device: Device) -> None:
        self.kernels = DeviceKernels(device)
        super().__init__(self.kernels)
        self._device = device

    def run(self, work: ThermalWork, *stacks: Array) -> Iterable[Any]:
        return work(self, slice(None), *stacks)

    def from_host(self, table: np.ndarray) -> Array:
        return self._device.tables.of(table, lambda: (np.ascontiguousarray(table),))[0]

    def rescale(self, values: Array, factor: float, offset: float) -> tuple[Array, Array]:
        out = _kelvin_and_flags(values.shape)
        self._pixelwise("rescale", values, factor, offset, *out, instance=values.dtype)
        return out

    def screen(
        self, counts: Array, kelvin: Array, flags: Array, limits: Array | None, full_scale: float
    ) -> None:
        _require_alike(counts, kelvin, flags)
        require_shape("limits", limits, 2, *counts.shape[1:])
        arguments = (_here(limits, np.float32), full_scale, kelvin, flags)
        self._pixelwise("screen", counts, *arguments, instance=counts.dtype)

    def mend(self, kelvin: Array, flags: Array, bad: Array, *, workers: int = 1) -> Array:
        _require_alike(kelvin, flags)
        require_shape("bad", bad, *kelvin.shape[1:])
        widest = max(MENDING_MEDIANS)
        _sort_windows(self._device, "thermal.mend", widest, kelvin, _here(bad, np.uint8), flags)
        return kelvin

    def mark(self, kelvin: Array, flags: Array, marks: np.ndarray) -> None:
        _require_alike(kelvin, flags)
        require_shape("marks", marks, len(kelvin))
        if marks.any():
            self._pixelwise("mark", kelvin, _here(marks, np.uint8), flags)

    def subtract(self, frames: Array, others: Array, step: int = 1) -> Array:
        n, height, width = frames.shape
        _require_alike(frames, others)
        out = cupy.empty((n, blocks_for(height, step), blocks_for(width, step)), np.float32)
        self._pixelwise("subtract", out, frames, others, height, width, step)
        return out

    def join(self, parts: Sequence[Array]) -> Array:
        whole = cupy.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype)
        start = 0
        for part in parts:
            cupy.copyto(whole[start : start + len(part)], part)
            start += len(part)
        return whole

    def _pixelwise(self, name: str, frames: Array, *arguments: Any, instance: Any = None) -> None:
        pixels = _pixels(frames)
        grid = (blocks_for(pixels), len(frames))
        self._device.launch(f"thermal.{name}", grid, frames, pixels, *arguments, instance=instance)
