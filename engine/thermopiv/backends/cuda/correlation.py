"""Launching the correlation: fused where a window fits shared memory, else round CuPy's FFT."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.launcher import THREADS, blocks_for
from thermopiv.backends.interface import (
    PLANE_EXTRAS,
    Array,
    Peak,
    SelfPeak,
    WindowAxis,
    plane_length,
)
from thermopiv.backends.stages import require_shape

_EXCHANGE_BYTES = 1  # a thread: kMostReduced floats for each warp
EXCHANGE = THREADS * _EXCHANGE_BYTES
_WARP = 32
# One unsettled window takes its whole block through the FFT, so blocks are small. Sixteen of
# these, the fewest that a multiprocessor holds, are more than its registers allow.
_LEAST_THREADS = 64
_TILE_BYTES_AT_ONCE = 64 << 20


@dataclass(frozen=True)
class Block:
    """How the fused kernels are launched for one FFT size."""

    team: int  # threads for each window
    threads: int
    shared_bytes: int


def team_size(rows: int, columns: int) -> int:
    """A thread for each column and about 16 rows, which is one butterfly of the largest radix."""
    return min(1 << (max(rows, 16) * columns // 16 - 1).bit_length(), THREADS)


@cache
def fused_block(rows: int, columns: int) -> Block:
    """Small windows share a block."""
    team = team_size(rows, columns)
    threads = max(team, _LEAST_THREADS)
    tiles = threads // team * rows * (columns + 1) * np.dtype(np.complex64).itemsize
    return Block(team, threads, tiles + threads * _EXCHANGE_BYTES)


def tiles_at_once(rows: int, columns: int) -> int:
    return _TILE_BYTES_AT_ONCE // (rows * columns * np.dtype(np.complex64).itemsize)


class _Windows:
    """The windows of one pass, and the launches that take a team for each."""

    def __init__(self, device: Device, rows: WindowAxis, columns: WindowAxis) -> None:
        self._device, self._axes = device, (rows, columns)
        down, across = (device.tables.of(axis, partial(_packed, axis)) for axis in self._axes)
        self._tables, self._fft_shape = (*down, *across), (rows.fft_size, columns.fft_size)
        self._block = fused_block(*self._fft_shape)
        self.fit = self._block.shared_bytes <= device.launch.shared_limit
        self.grid = (len(rows.starts), len(columns.starts))
        self.nodes = self.grid[0] * self.grid[1]

    def fused(self, kernel: str, warped: Array, pairs: int) -> Callable[..., None]:
        """A launch for so many pairs, which takes the kernel's remaining arguments."""
        block = self._block
        return partial(
            self._device.launch,
            f"fused.{kernel}",
            (blocks_for(self.nodes, block.threads // block.team), pairs),
            *self._image(warped),
            *self._tables,
            instance=self._fft_shape,
            threads=block.threads,
            shared=block.shared_bytes,
        )

    def unfused(
        self, kernel: str, count: int, *arguments: Any, image: tuple[Any, ...] = ()
    ) -> None:
        threads = max(team_size(*self._fft_shape), _WARP)
        arguments = (*image, *self._tables, *arguments)
        self._device.launch(
            f"correlate.{kernel}", (count,), *arguments, threads=threads, shared=EXCHANGE
        )

    def in_runs(self, kernel: str, warped: Array, correlated: bool, *arguments: Any) -> None:
        """Through tiles in global memory."""
        (height, width), image = self._fft_shape, self._image(warped)
        count, at_once = len(warped) * self.nodes, tiles_at_once(height, width)
        for first in range(0, count, at_once):
            length = min(at_once, count - first)
            tiles = cupy.empty((length, height, 2 * width), np.float32)
            sums = cupy.empty((length, PLANE_EXTRAS), np.float32)
            self.unfused("load_tiles", length, tiles, first, sums, image=image)
            if correlated:
                tiles = self._transformed(tiles)
                self.unfused("multiply_spectra", length, tiles)
                tiles = self._transformed(tiles)
            self.unfused(kernel, length, tiles, first, sums, *arguments)

    def exposure(self, self_peak: SelfPeak | None, pairs: int) -> tuple[float, float, Array | None]:
        """No direction is a single exposure."""
        if self_peak is None:
            return 0.0, 0.0, None
        require_shape("predicted", self_peak.predicted, pairs, 2, *self.grid)
        return self_peak.along_x, self_peak.along_y, self_peak.predicted

    def _image(self, warped: Array) -> tuple[Array, int, int]:
        height, width = warped.shape[2:]
        for axis, extent in zip(self._axes, (height, width), strict=True):
            if axis.starts.min() < 0 or axis.starts.max() + axis.size > extent:
                raise ValueError("a window reaches outside the image")
        return warped, height, width

    def _transformed(self, tiles: Array) -> Array:
        return self._device.transforms.fft2(tiles.view(np.complex64)).view(np.float32)


def correlate(
    device: Device,
    warped: Array,
    rows: WindowAxis,
    columns: WindowAxis,
    previous: tuple[Array, Array] | None,
    self_peak: SelfPeak | None,
) -> Array:
    windows, pairs = _Windows(device, rows, columns), len(warped)
    peaks = cupy.empty((pairs, len(Peak), *windows.grid), np.float32)
    arguments = (*(previous or (None, None)), *windows.exposure(self_peak, pairs), peaks)
    if windows.fit:
        windows.fused("correlate_fused", warped, pairs)(*arguments)
    else:
        windows.in_runs("search_tiles", warped, True, *arguments)
    return peaks


def scatter(device: Device, warped: Array, rows: WindowAxis, columns: WindowAxis) -> Array:
    windows = _Windows(device, rows, columns)
    out = cupy.empty((len(warped), 2, *windows.grid), np.float32)
    if windows.fit:
        windows.fused("scatter_fused", warped, len(warped))(out)
    else:
        windows.in_runs("scatter_tiles", warped, False, out)
    return out


def add_planes(
    device: Device, warped: Array, rows: WindowAxis, columns: WindowAxis, total: Array
) -> None:
    windows = _Windows(device, rows, columns)
    require_shape("total", total, *windows.grid, plane_length(rows, columns))
    if windows.fit:
        add = windows.fused("add_fused", warped, 1)
        for pair in range(len(warped)):
            add(pair, total)
        return
    added = total.copy()  # memory may run out between two runs, and the batch be tried again
    for pair in range(len(warped)):
        windows.in_runs("add_tiles", warped[pair : pair + 1], True, added)
    cupy.copyto(total, added)


def search_sums(
    device: Device, total: Array, rows: WindowAxis, columns: WindowAxis, self_peak: SelfPeak | None
) -> Array:
    windows = _Windows(device, rows, columns)
    require_shape("total", total, *windows.grid, plane_length(rows, columns))
    peaks = cupy.empty((1, len(Peak), *windows.grid), np.float32)
    windows.unfused("search_sums", windows.nodes, total, *windows.exposure(self_peak, 1), peaks)
    return peaks


def _packed(axis: WindowAxis) -> tuple[np.ndarray, np.ndarray]:
    """As `axis_of` in tile.h reads them."""
    shape = [len(axis.starts), axis.size, axis.radius, axis.fft_size, *axis.starts]
    roots = np.exp(-2j * np.pi * np.arange(axis.fft_size) / axis.fft_size).view(float)
    taper = np.pad(axis.taper, (0, axis.fft_size - axis.size))
    weights = [roots, taper, np.sum(taper**2, keepdims=True), 1 / axis.overlap]
    return np.array(shape, np.int32), np.concatenate(weights, dtype=np.float32)
