"""Launching the correlation: fused where a window fits shared memory, else round CuPy's FFT."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import cupy
import numpy as np

from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.launcher import THREADS, blocks_for
from thermopiv.backends.interface import Array, Peak, SelfPeak, WindowAxis

_EXCHANGE_BYTES = 1  # a thread: kMostReduced floats for each warp
EXCHANGE = THREADS * _EXCHANGE_BYTES
_SUMS = 8  # floats in a WindowSums
_TILE_BYTES_AT_ONCE = 64 << 20


@dataclass(frozen=True)
class Block:
    """How the fused kernel is launched for one FFT size."""

    team: int  # threads for each window
    threads: int
    shared_bytes: int


def fused_block(rows: int, columns: int) -> Block:
    """About one radix-16 butterfly for each thread. Small windows share a block."""
    team = min(1 << (max(rows * columns // 16, 8) - 1).bit_length(), THREADS)
    threads = max(team, THREADS // 2)
    tiles = threads // team * rows * (columns + 1) * np.dtype(np.complex64).itemsize
    return Block(team, threads, tiles + threads * _EXCHANGE_BYTES)


class _Windows:
    """The windows of one pass over a batch, and the arguments that every kernel takes of them."""

    def __init__(
        self, device: Device, warped: Array, rows: WindowAxis, columns: WindowAxis
    ) -> None:
        n, _, height, width = warped.shape
        for axis, extent in ((rows, height), (columns, width)):
            if axis.starts.min() < 0 or axis.starts.max() + axis.size > extent:
                raise ValueError("a window reaches outside the image")
        *down, row_roots = device.tables.of(rows, lambda: _packed(rows))
        *across, column_roots = device.tables.of(columns, lambda: _packed(columns))
        self.device, self.fft_shape = device, (rows.fft_size, columns.fft_size)
        self.image, self.axes = (warped, height, width), (*down, *across)
        self.roots = (row_roots, column_roots)
        self.grid = (len(rows.starts), len(columns.starts))
        self.count = n * self.grid[0] * self.grid[1]

    def tiles(self, correlated: bool) -> Iterator[tuple[int, Array, Array]]:
        """Runs of windows in global memory: the first one's number, their tiles and their sums."""
        (height, width), launch = self.fft_shape, self.device.launch
        at_once = _TILE_BYTES_AT_ONCE // (8 * height * width)
        for first in range(0, self.count, at_once):
            grid = (min(at_once, self.count - first),)
            tiles = cupy.empty((*grid, height, 2 * width), np.float32)
            sums = cupy.empty((*grid, _SUMS), np.float32)
            arguments = (*self.image, *self.axes, first, tiles, sums)
            launch("correlate.load_tiles", grid, *arguments, shared=EXCHANGE)
            if correlated:
                tiles = _transformed(self.device, tiles)
                launch("correlate.multiply_spectra", grid, *self.axes, tiles)
                tiles = _transformed(self.device, tiles)
            yield first, tiles, sums


def correlate(
    device: Device,
    warped: Array,
    rows: WindowAxis,
    columns: WindowAxis,
    previous: tuple[Array, Array] | None,
    self_peak: SelfPeak | None,
) -> Array:
    windows = _Windows(device, warped, rows, columns)
    full_weight = float(np.sum(rows.taper**2) * np.sum(columns.taper**2))
    known = (full_weight, *(previous or (None, None)), *_exposure(self_peak))
    peaks = cupy.empty((len(warped), len(Peak), *windows.grid), np.float32)

    block = fused_block(*windows.fft_shape)
    if block.shared_bytes <= device.launch.shared_limit:
        grid = (blocks_for(windows.count, block.threads // block.team),)
        tables = (*windows.image, *windows.axes, *windows.roots)
        arguments = (*tables, *known, windows.count, block.team, peaks)
        shape = {"threads": block.threads, "shared": block.shared_bytes}
        device.launch("correlate.correlate_fused", grid, *arguments, **shape)
        return peaks

    for first, tiles, sums in windows.tiles(correlated=True):
        search = (*windows.axes, tiles, sums, *known, first, peaks)
        device.launch("correlate.search_planes", (len(tiles),), *search, shared=EXCHANGE)
    return peaks


def scatter(device: Device, warped: Array, rows: WindowAxis, columns: WindowAxis) -> Array:
    windows = _Windows(device, warped, rows, columns)
    out = cupy.empty((len(warped), 2, *windows.grid), np.float32)
    for first, tiles, sums in windows.tiles(correlated=False):
        arguments = (*windows.axes, tiles, sums, first, out)
        device.launch("correlate.measure_scatter", (len(tiles),), *arguments, shared=EXCHANGE)
    return out


def add_planes(
    device: Device, warped: Array, rows: WindowAxis, columns: WindowAxis, total: Array
) -> None:
    added = total.copy()  # memory may run out between two runs of windows
    for pair in range(len(warped)):
        windows = _Windows(device, warped[pair : pair + 1], rows, columns)
        for first, tiles, sums in windows.tiles(correlated=True):
            arguments = (*windows.axes, tiles, sums, first, added)
            device.launch("correlate.add_planes", (len(tiles),), *arguments)
    cupy.copyto(total, added)


def search_sums(
    device: Device, total: Array, rows: WindowAxis, columns: WindowAxis, self_peak: SelfPeak | None
) -> Array:
    axes = [
        t for axis in (rows, columns) for t in device.tables.of(axis, partial(_packed, axis))[:2]
    ]
    full_weight = float(np.sum(rows.taper**2) * np.sum(columns.taper**2))
    peaks = cupy.empty((1, len(Peak), *total.shape[:2]), np.float32)
    arguments = (*axes, total, full_weight, *_exposure(self_peak), peaks)
    grid = (len(rows.starts) * len(columns.starts),)
    device.launch("correlate.search_sums", grid, *arguments, threads=32, shared=EXCHANGE)
    return peaks


def _exposure(self_peak: SelfPeak | None) -> tuple[float, float, Array | None]:
    """No direction is a single exposure."""
    if self_peak is None:
        return 0.0, 0.0, None
    return self_peak.along_x, self_peak.along_y, self_peak.predicted


def _transformed(device: Device, tiles: Array) -> Array:
    return device.transforms.fft2(tiles.view(np.complex64)).view(np.float32)


def _packed(axis: WindowAxis) -> tuple[np.ndarray, ...]:
    """As `axis_of` in correlate.cu reads them, and the twiddle factors."""
    shape = [len(axis.starts), axis.size, axis.radius, axis.fft_size, *axis.starts]
    roots = np.exp(-2j * np.pi * np.arange(axis.fft_size) / axis.fft_size).astype(np.complex64)
    return np.array(shape, np.int32), np.append(axis.taper, axis.overlap), roots.view(np.float32)
