"""The PIV operations as kernel launches on the current stream. Only `to_host` waits."""

from functools import lru_cache
from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda import correlation
from thermopiv.backends.cuda.device import Device
from thermopiv.backends.cuda.launcher import blocks_for
from thermopiv.backends.interface import (
    PAD,
    Array,
    Conditioning,
    SelfPeak,
    Taps,
    Validation,
    WindowAxis,
)
from thermopiv.backends.stages import (
    SINGLE_SWEEPS,
    Arrays,
    CompiledStages,
    Grid,
    Stage,
    Steps,
    require_shape,
)

# As in kernels/cuda/prepare.cu.
_FLOOR_WIDTH, _FLOOR_HEIGHT, _FLOOR_THREADS = 96, 70, 128
_TILE_WIDTH, _TILE_HEIGHT = 64, 32
_EQUALIZED_RUN = 1024
_TEXTURE_ROW_STEP = 8
_FLOOR_SHARED_BYTES = 4 * (_FLOOR_HEIGHT + 14) * (_FLOOR_THREADS + 1)
_PREFILTER_SHARED_BYTES = 4 * (_TILE_HEIGHT + 6) * (2 * _TILE_WIDTH + 6)

_WARP_THREADS = 128  # a row is seldom a whole number of blocks, so smaller ones waste less
_MOST_TAPS = 64  # for each output of `resample`; a wider blur takes one launch for each axis
_MOST_FLOATS = 2**30  # in one pair's array, which a stage indexes with an int


@lru_cache
def _identity(count: int) -> Taps:
    return Taps(np.arange(count, dtype=np.int32), np.ones((count, 1), np.float32))


class CudaOperations(CompiledStages):
    def __init__(self, device: Device) -> None:
        self._device, self._launch, self._tables = device, device.launch, device.tables

    def fold_minimum(self, frames: Array, lowest: Array) -> None:
        require_shape("lowest", lowest, *frames.shape[1:])
        arguments = (frames, len(frames), lowest.size, lowest)
        self._launch(
            "prepare.fold_minimum", (blocks_for(lowest.size),), *arguments, instance=frames.dtype
        )

    def prepare(
        self,
        a: Array,
        b: Array,
        conditioning: Conditioning,
        compression: Array | None = None,
        masks: Array | None = None,
    ) -> tuple[Array, Array]:
        n, height, width = a.shape
        background, mask, prefilter = self._tables.of(
            conditioning,
            lambda: (conditioning.background, conditioning.mask, conditioning.prefilter),
        )
        require_shape("b", b, n, height, width)
        require_shape("background", background, 2, height, width)
        require_shape("mask", mask, height, width)
        require_shape("masks", masks, n, height, width)
        require_shape("compression", compression, n)
        masking = (mask, 0) if masks is None else (masks, height * width)
        launch, frames, images = self._launch, (a, b, background, *masking, height, width), 2 * n

        rows = len(range(_TEXTURE_ROW_STEP // 2, height, _TEXTURE_ROW_STEP))
        textures, filters = self._floats(images, rows, 5), self._floats(images, 8)
        launch(
            "prepare.measure_texture",
            (rows, images),
            *frames,
            textures,
            instance=a.dtype,
            threads=32,
        )
        launch(
            "prepare.choose_filter",
            (images,),
            textures,
            rows,
            prefilter,
            conditioning.cap,
            compression,
            filters,
            threads=32,
        )

        particles = self._floats(images, height, width)
        launch(
            "prepare.remove_floor",
            (blocks_for(width, _FLOOR_WIDTH), blocks_for(height, _FLOOR_HEIGHT), images),
            *frames,
            filters,
            particles,
            instance=a.dtype,
            threads=_FLOOR_THREADS,
            shared=_FLOOR_SHARED_BYTES,
        )

        fine = self._floats(n, 2, height + 2 * PAD, width + 2 * PAD)
        tiles = blocks_for(fine.shape[3], _TILE_WIDTH), blocks_for(fine.shape[2], _TILE_HEIGHT)
        arguments = (particles, height, width, filters, fine)
        launch(
            "prepare.prefilter_image", (*tiles, images), *arguments, shared=_PREFILTER_SHARED_BYTES
        )

        binned = self._floats(n, 2, height // 2 + 2 * PAD, width // 2 + 2 * PAD)
        blocks = blocks_for(binned.size // images)
        launch("prepare.bin_image", (blocks, images), particles, height, width, binned)
        return fine, binned

    def equalize(self, images: Array, width: int, normalize: bool) -> Array:
        n, _, rows, columns = images.shape
        out = self._floats(*images.shape)
        arguments = (images, rows - 2 * PAD, columns - 2 * PAD, width // 2, int(normalize), out)
        grid = (rows * blocks_for(columns, _EQUALIZED_RUN), 2 * n)
        shared = 3 * 4 * min(_EQUALIZED_RUN + width, columns)
        self._launch("prepare.equalize", grid, *arguments, shared=shared)
        return out

    def resample(self, field: Array, rows: Taps | None, columns: Taps) -> Array:
        if rows and rows.weights.shape[1] * columns.weights.shape[1] > _MOST_TAPS:
            field, columns = self.resample(field, None, columns), _identity(len(columns.first))
        n, channels, height, width = field.shape
        out_rows, out_columns = len(rows.first) if rows else height, len(columns.first)
        out = self._floats(n, channels, out_rows, out_columns)
        taps = (*self._taps(rows, height), out_rows, *self._taps(columns, width), out_columns)
        grid = (blocks_for(out_rows * out_columns), channels * n)
        self._launch("deform.resample", grid, field, height, width, *taps, out)
        return out

    def warp(
        self, images: Array, shifts: Array | None, rows: Taps | None, order: int, strip: int = 1
    ) -> Array:
        n, height, width = len(images), images.shape[2] - 2 * PAD, images.shape[3] - 2 * PAD
        shift_rows = 0 if shifts is None else shifts.shape[2]
        require_shape("shifts", shifts, n, 2, shift_rows, width)
        strips = blocks_for(height, strip)
        if shifts is not None:
            require_shape("rows", rows.first if rows else np.empty(0), strips)
        out = self._floats(n, 2, height, width)
        predictor = (shifts, shift_rows, *self._taps(rows, shift_rows), strip)
        grid = (blocks_for(width, _WARP_THREADS), strips, n)
        arguments = (images, height, width, *predictor, out)
        self._launch("deform.warp", grid, *arguments, instance=order, threads=_WARP_THREADS)
        return out

    deform = warp

    def correlate(
        self,
        warped: Array,
        rows: WindowAxis,
        columns: WindowAxis,
        previous: tuple[Array, Array] | None = None,
        self_peak: SelfPeak | None = None,
    ) -> Array:
        if previous is not None:
            require_shape(
                "previous", previous[1], len(warped), len(rows.starts), len(columns.starts)
            )
        return correlation.correlate(self._device, warped, rows, columns, previous, self_peak)

    def scatter(self, warped: Array, rows: WindowAxis, columns: WindowAxis) -> Array:
        return correlation.scatter(self._device, warped, rows, columns)

    def add_planes(
        self, warped: Array, rows: WindowAxis, columns: WindowAxis, total: Array
    ) -> None:
        correlation.add_planes(self._device, warped, rows, columns, total)

    def search_sums(
        self, total: Array, rows: WindowAxis, columns: WindowAxis, self_peak: SelfPeak | None = None
    ) -> Array:
        return correlation.search_sums(self._device, total, rows, columns, self_peak)

    def validate(
        self,
        peaks: Array,
        predicted: Array | None,
        validation: Validation,
        masked: Array | None = None,
    ) -> tuple[Array, Array]:
        n, _, rows, columns = peaks.shape
        (fixed,) = self._tables.of(validation, lambda: (validation.masked,))
        require_shape("masked", fixed, rows, columns)
        require_shape("masked", masked, n, rows, columns)
        masking = (fixed, 0) if masked is None else (masked, rows * columns)
        require_shape("predicted", predicted, n, 2, rows, columns)
        field, flags = self._floats(n, 2, rows, columns), self._bytes(n, rows, columns)
        test = (validation.binning, validation.threshold, validation.noise, validation.weak_spread)
        arguments = (peaks, predicted, *masking, rows, columns, *test, field, flags)
        self._launch("validate.validate", (blocks_for(rows * columns), n), *arguments)
        return field, flags

    def fill(
        self, field: Array, flags: Array, predicted: Array | None, reach: int
    ) -> tuple[Array, Array]:
        n, _, rows, columns = field.shape
        require_shape("flags", flags, n, rows, columns)
        require_shape("predicted", predicted, *field.shape)
        filled, filled_flags = self._floats(*field.shape), self._bytes(*flags.shape)
        arguments = (field, flags, predicted, rows, columns, reach, filled, filled_flags)
        self._launch("validate.fill", (blocks_for(rows * columns), n), *arguments)
        return filled, filled_flags

    def from_host(self, array: np.ndarray) -> Array:
        return self._tables.of(array, lambda: (array,))[0]

    def to_host(self, array: Array) -> np.ndarray:
        host: np.ndarray = array.get()
        return host

    def _floats(self, *shape: int, reused: str = "") -> Array:
        return cupy.empty(shape, np.float32)

    def _bytes(self, *shape: int) -> Array:
        return cupy.empty(shape, np.uint8)

    def _run_stage(
        self,
        stage: Stage,
        inputs: Arrays,
        table: np.ndarray | None,
        outputs: Arrays,
        grid: Grid,
        steps: Steps,
    ) -> None:
        pairs, rows, columns = grid
        if any(
            array is not None and array.size > pairs * _MOST_FLOATS for array in inputs + outputs
        ):
            raise ValueError("the grid is too large")
        places = int(rows * columns * SINGLE_SWEEPS.get(stage, 0))
        common = sum(1 << k for k, one in enumerate(inputs) if one is not None and len(one) < pairs)
        arguments = (*inputs, table if table is None else self.from_host(table), *outputs)
        self._launch(
            "stages.stage",
            (blocks_for(max(places, 1)), pairs),
            *arguments,
            rows,
            columns,
            *steps,
            common,
            instance=int(stage),
            shared=correlation.EXCHANGE,
        )

    def _taps(self, taps: Taps | None, sources: int) -> tuple[Any, ...]:
        if taps is None:
            return None, None, 0
        band = taps.weights.shape[1]
        if taps.bounds[0] < 0 or taps.bounds[1] > sources:
            raise ValueError("the taps reach outside their source")
        return *self._tables.of(taps, lambda: (taps.first, taps.weights)), band
