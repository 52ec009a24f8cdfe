"""Launching the correlation: fused where a window fits shared memory, else round CuPy's FFT."""

from dataclasses import dataclass

import cupy
import numpy as np

from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.launcher import THREADS, blocks_for
from thermopiv.backends.interface import Array, Peak, WindowAxis

_EXCHANGE_BYTES = 1  # a thread: kMostReduced floats for each warp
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


def correlate(
    device: Device,
    warped: Array,
    rows: WindowAxis,
    columns: WindowAxis,
    previous: tuple[Array, Array] | None,
) -> Array:
    launch, tables = device.launch, device.tables
    n, _, height, width = warped.shape
    for axis, extent in ((rows, height), (columns, width)):
        if axis.starts.min() < 0 or axis.starts.max() + axis.size > extent:
            raise ValueError("a window reaches outside the image")
    *down, row_roots = tables.of(rows, lambda: _packed(rows))
    *across, column_roots = tables.of(columns, lambda: _packed(columns))
    image, axes = (warped, height, width), (*down, *across)
    full_weight = float(np.sum(rows.taper**2) * np.sum(columns.taper**2))
    known = (full_weight, *(previous or (None, None)))
    peaks = cupy.empty((n, len(Peak), len(rows.starts), len(columns.starts)), np.float32)
    windows = peaks.size // len(Peak)

    block = fused_block(rows.fft_size, columns.fft_size)
    if block.shared_bytes <= launch.shared_limit:
        grid = (blocks_for(windows, block.threads // block.team),)
        arguments = (*image, *axes, row_roots, column_roots, *known, windows, block.team, peaks)
        shape = {"threads": block.threads, "shared": block.shared_bytes}
        launch("correlate.correlate_fused", grid, *arguments, **shape)
        return peaks

    exchange = THREADS * _EXCHANGE_BYTES
    at_once = _TILE_BYTES_AT_ONCE // (8 * rows.fft_size * columns.fft_size)
    for first in range(0, windows, at_once):
        grid = (min(at_once, windows - first),)
        tiles = cupy.empty((*grid, rows.fft_size, 2 * columns.fft_size), np.float32)
        sums = cupy.empty((*grid, _SUMS), np.float32)
        launch("correlate.load_tiles", grid, *image, *axes, first, tiles, sums, shared=exchange)
        tiles = _transformed(device, tiles)
        launch("correlate.multiply_spectra", grid, *axes, tiles)
        search = (*axes, _transformed(device, tiles), sums, *known, first, peaks)
        launch("correlate.search_planes", grid, *search, shared=exchange)
    return peaks


def _transformed(device: Device, tiles: Array) -> Array:
    return device.transforms.fft2(tiles.view(np.complex64)).view(np.float32)


def _packed(axis: WindowAxis) -> tuple[np.ndarray, ...]:
    """As `axis_of` in correlate.cu reads them, and the twiddle factors."""
    shape = [len(axis.starts), axis.size, axis.radius, axis.fft_size, *axis.starts]
    roots = np.exp(-2j * np.pi * np.arange(axis.fft_size) / axis.fft_size).astype(np.complex64)
    return np.array(shape, np.int32), np.append(axis.taper, axis.overlap), roots.view(np.float32)
