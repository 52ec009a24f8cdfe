"""Checks the arguments of the infrared operations once, and lays them out for any back end."""

from dataclasses import fields
from math import inf
from typing import Protocol

import numpy as np

from thermopiv.backends.interface import FRAME_DTYPES, Array, on_device
from thermopiv.backends.thermal import (
    LARGEST_MEDIAN,
    Balance,
    Conditions,
    Foil,
    Moments,
    Planck,
    Value,
)


class ThermalKernels(Protocol):
    """As `Thermal`, on contiguous arrays. A field is float64 (1 or frames, 1 or y, 1 or x)."""

    def temperature(
        self,
        counts: np.ndarray,
        sensor: list[np.ndarray],  # the fields R, B, F, O and emissivity, the same for all frames
        conditions: np.ndarray,  # float64 (frame, 5), in the order of Conditions
        limits: tuple[float, ...],  # low and high in kelvin, then in counts
        workers: int,
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def accumulate(self, frames: np.ndarray, skipped: np.ndarray | None, workers: int) -> Moments:
        """`skipped` is boolean, and None if no frame is."""

    def median(
        self, frames: np.ndarray, size: int, only: np.ndarray | None, workers: int
    ) -> np.ndarray: ...

    def separable(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, workers: int
    ) -> np.ndarray:
        """The sum of one or two correlations. The taps are float32 (terms, length)."""

    def balance(
        self,
        frames: np.ndarray,
        foil: list[np.ndarray],  # fields, in the order of Foil
        conduction: np.ndarray | None,
        rate: np.ndarray | None,
        workers: int,
    ) -> Balance: ...


class CheckedThermal:
    """The operations of `Thermal`, on top of one back end's kernels."""

    def __init__(self, kernels: ThermalKernels) -> None:
        self._kernels = kernels

    def temperature(
        self,
        counts: np.ndarray,
        planck: Planck,
        emissivity: Value = 1.0,
        conditions: Conditions | None = None,
        *,
        limits: tuple[float, float] = (-inf, inf),
        count_limits: tuple[float, float] = (-inf, inf),
        workers: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        native = counts.dtype.newbyteorder("=")
        counts = _batch("counts", counts, native if native in FRAME_DTYPES else np.float32)
        values = {**_named(planck), "emissivity": emissivity}
        sensor = [_field(name, value, (1, *counts.shape[1:])) for name, value in values.items()]
        table = np.empty((len(counts), len(fields(Conditions))))
        for column, (name, value) in enumerate(_named(conditions or Conditions()).items()):
            if np.shape(value) not in ((), (1,), (len(counts),)):
                raise ValueError(f"{name} has shape {np.shape(value)}, for {len(counts)} frames")
            table[:, column] = value
        # Rounded as the values are that they are compared with.
        bounds = tuple(_contiguous(np.array([*limits, *count_limits]), np.float32).tolist())
        return self._kernels.temperature(counts, sensor, table, bounds, workers)

    def accumulate(
        self, frames: np.ndarray, skipped: np.ndarray | None = None, *, workers: int = 1
    ) -> Moments:
        frames = _batch("frames", frames)
        if skipped is not None:
            _require_shape("skipped", skipped, frames.shape[:1])
            skipped = skipped.astype(bool) if skipped.any() else None
        return self._kernels.accumulate(frames, skipped, workers)

    def median(
        self, frames: np.ndarray, size: int, only: np.ndarray | None = None, *, workers: int = 1
    ) -> np.ndarray:
        frames = _batch("frames", frames)
        if size not in range(1, LARGEST_MEDIAN + 1, 2):
            raise ValueError(f"size is {size}, not an odd number up to {LARGEST_MEDIAN}")
        if only is not None:
            _require_shape("only", only, frames.shape[1:])
            only = np.ascontiguousarray(only != 0).view(np.uint8)
        return self._kernels.median(frames, int(size), only, workers)

    def correlate(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, *, workers: int = 1
    ) -> np.ndarray:
        return self._separable(frames, [along_y], [along_x], workers)

    def laplacian(
        self,
        frames: np.ndarray,
        smoothing: np.ndarray,
        curvature: np.ndarray,
        x_factor: float = 1.0,
        y_factor: float = 1.0,
        *,
        workers: int = 1,
    ) -> np.ndarray:
        _require_shape("curvature", curvature, np.shape(smoothing))
        along_x = [np.multiply(x_factor, curvature), np.multiply(y_factor, smoothing)]
        return self._separable(frames, [smoothing, curvature], along_x, workers)

    def balance(
        self,
        frames: np.ndarray,
        foil: Foil,
        conduction: np.ndarray | None = None,
        rate: np.ndarray | None = None,
        *,
        workers: int = 1,
    ) -> Balance:
        frames = _batch("frames", frames)

        def like_frames(name: str, array: np.ndarray | None) -> np.ndarray | None:
            if array is None:
                return None
            _require_shape(name, array, frames.shape)
            return _batch(name, array)

        values = [_field(name, value, frames.shape) for name, value in _named(foil).items()]
        conduction, rate = like_frames("conduction", conduction), like_frames("rate", rate)
        return self._kernels.balance(frames, values, conduction, rate, workers)

    def _separable(
        self, frames: np.ndarray, along_y: list[np.ndarray], along_x: list[np.ndarray], workers: int
    ) -> np.ndarray:
        frames = _batch("frames", frames)
        down, across = _taps(along_y, frames.shape[1]), _taps(along_x, frames.shape[2])
        return self._kernels.separable(frames, down, across, workers)


def _named(record: Planck | Conditions | Foil) -> dict[str, Value]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _require_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if np.shape(array) != shape:
        raise ValueError(f"{name} has shape {np.shape(array)}, not {shape}")


def _contiguous(array: Array, dtype: np.dtype | type) -> Array:
    if on_device(array):  # it is converted on the stream that uses it
        return array
    with np.errstate(over="ignore"):  # beyond float32 is infinite, so missing
        return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])


def _batch(name: str, frames: np.ndarray, dtype: np.dtype | type = np.float32) -> Array:
    if frames.ndim != 3 or frames.size == 0:
        raise ValueError(f"{name} has shape {frames.shape}, not (frame, y, x)")
    return _contiguous(frames, dtype)


def _field(name: str, value: Value, shape: tuple[int, ...]) -> Array:
    given = np.shape(value)
    padded = (1,) * (3 - len(given)) + given
    if padded not in {(n, *image) for n in (1, shape[0]) for image in ((1, 1), shape[1:])}:
        raise ValueError(f"{name} has shape {given}, which does not fit frames of {shape[1:]}")
    return _contiguous(value, np.float64).reshape(padded)


def _taps(terms: list[np.ndarray], pixels: int) -> np.ndarray:
    """Without those that could only fall beyond the image."""
    taps = np.array(terms, np.float32)
    if taps.ndim != 2 or taps.shape[1] % 2 == 0 or not np.isfinite(taps).all():
        raise ValueError(f"taps must be an odd number of finite values, not {taps.shape[1:]}")
    spare = max(taps.shape[1] // 2 - (pixels - 1), 0)
    return np.ascontiguousarray(taps[:, spare : taps.shape[1] - spare])
