"""The infrared operations on the GPUs: one launch for each batch that is streamed through."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import cupy
import numpy as np

from thermopiv.backends.cuda.device import Compute, Device
from thermopiv.backends.cuda.launcher import blocks_for
from thermopiv.backends.interface import Array, Deliver
from thermopiv.backends.thermal import Balance, Moments

_SEGMENT = 1024  # as in kernels/cuda/thermal.cu
_MEDIAN_THREADS = 128  # their 9 x 9 windows fit the 48 KiB that every GPU gives
_LARGEST_BATCH_BYTES = 256 << 20  # results outweigh the frames, and need pinned memory too
_FLOAT, _BYTE = np.dtype(np.float32), np.dtype(np.uint8)


class _Constants:
    """Arrays that every batch of one call needs. Each GPU gets them once."""

    def __init__(self, *arrays: np.ndarray | None) -> None:
        self._arrays = arrays

    def on(self, device: Device) -> tuple[Array, ...]:
        return device.tables.of(self, lambda: self._arrays)


def _bits(truths: Iterable[bool]) -> int:
    return sum(truth << k for k, truth in enumerate(truths))


def _maps(fields: list[np.ndarray]) -> int:
    return _bits(field[0].size > 1 for field in fields)


def _disguised(table: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A float64 row for each frame. Streamed as the frames' type, it is cut up with them."""
    return table.reshape(len(table), -1).view(dtype)


class CudaThermalKernels:
    def __init__(self, stream: Callable[..., None]) -> None:
        """`stream` is `CudaBackend.stream`."""
        self._stream = stream

    def temperature(
        self,
        counts: np.ndarray,
        sensor: list[np.ndarray],
        conditions: np.ndarray,
        limits: tuple[float, ...],
        workers: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        constants, pixels = _Constants(*sensor), counts[0].size

        def compute(device: Device, batch: Array, rows: Array) -> tuple[Array, ...]:
            out = cupy.empty(batch.shape, _FLOAT), cupy.empty(batch.shape, _BYTE)
            tables = (*constants.on(device), _maps(sensor), rows.view(np.float64), *limits)
            arguments = (batch, len(batch), pixels, *tables, *out)
            grid = (blocks_for(pixels),)
            device.launch("thermal.temperature", grid, *arguments, instance=batch.dtype)
            return out

        inputs = [counts, _disguised(conditions, counts.dtype)]
        kelvin, flags = self._gather(compute, inputs, [_FLOAT, _BYTE])
        return kelvin, flags

    def accumulate(self, frames: np.ndarray, workers: int) -> Moments:
        parts: dict[int, Moments] = {}
        pixels = frames[0].size

        def compute(device: Device, batch: Array) -> tuple[Array]:
            out = cupy.empty((3, *batch.shape[1:]), np.float64)
            grid = (blocks_for(pixels),)
            device.launch("thermal.accumulate", grid, batch, len(batch), pixels, out)
            return (out,)

        def deliver(batch: slice, outputs: tuple[np.ndarray, ...]) -> None:
            count, mean, squares = outputs[0]
            parts[batch.start] = Moments(count.astype(np.int64), mean.copy(), squares.copy())

        self._run(compute, [frames], deliver, 0)
        return reduce(Moments.merge, (parts[start] for start in sorted(parts)))

    def median(
        self, frames: np.ndarray, size: int, only: np.ndarray | None, workers: int
    ) -> np.ndarray:
        constants = _Constants(only)

        def compute(device: Device, batch: Array) -> tuple[Array]:
            n, height, width = batch.shape
            out = cupy.empty(batch.shape, _FLOAT)
            device.launch(
                "thermal.median",
                (blocks_for(height * width, _MEDIAN_THREADS), n),
                *(batch, height, width, size, *constants.on(device), out),
                threads=_MEDIAN_THREADS,
                shared=4 * size * size * _MEDIAN_THREADS,
            )
            return (out,)

        return self._gather(compute, [frames], [_FLOAT])[0]

    def separable(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, workers: int
    ) -> np.ndarray:
        constants = _Constants(along_y, along_x)
        (terms, y_length), x_length = along_y.shape, along_x.shape[1]

        def compute(device: Device, batch: Array) -> tuple[Array]:
            n, height, width = batch.shape
            out = cupy.empty(batch.shape, _FLOAT)
            down, across = constants.on(device)
            device.launch(
                "thermal.separable",
                (height * blocks_for(width, _SEGMENT), n),
                *(batch, height, width, down, y_length, across, x_length, out),
                instance=terms,
                shared=4 * terms * min(width, _SEGMENT + x_length - 1),
            )
            return (out,)

        return self._gather(compute, [frames], [_FLOAT])[0]

    def balance(
        self,
        frames: np.ndarray,
        foil: list[np.ndarray],
        conduction: np.ndarray | None,
        rate: np.ndarray | None,
        workers: int,
    ) -> Balance:
        varies = [len(field) > 1 for field in foil]
        constants = _Constants(*(None if len(field) > 1 else field for field in foil))
        term_count, pixels = len(Balance._fields) - 1, frames[0].size

        def compute(device: Device, batch: Array, *others: Array) -> tuple[Array, ...]:
            streamed = iter(others)
            stacks = [None if stack is None else next(streamed) for stack in (conduction, rate)]
            fields = [
                next(streamed).view(np.float64) if field is None else field
                for field in constants.on(device)
            ]
            terms = cupy.empty((term_count, *batch.shape), _FLOAT)
            flags = cupy.empty(batch.shape, _BYTE)
            arguments = (batch, *stacks, pixels, *fields, _maps(foil), _bits(varies), terms, flags)
            device.launch("thermal.balance", (blocks_for(pixels), len(batch)), *arguments)
            return *(terms[k] for k in range(term_count)), flags

        inputs = [stack for stack in (frames, conduction, rate) if stack is not None]
        inputs += [_disguised(field, _FLOAT) for field in foil if len(field) > 1]
        return Balance._make(self._gather(compute, inputs, [*[_FLOAT] * term_count, _BYTE]))

    def _gather(
        self, compute: Compute, inputs: list[np.ndarray], dtypes: Sequence[np.dtype]
    ) -> list[np.ndarray]:
        """For results that have the shape of the first input."""
        results = [np.empty(inputs[0].shape, dtype) for dtype in dtypes]

        def deliver(batch: slice, outputs: tuple[np.ndarray, ...]) -> None:
            for result, output in zip(results, outputs, strict=True):
                result[batch] = output

        self._run(compute, inputs, deliver, sum(result[0].nbytes for result in results))
        return results

    def _run(
        self, compute: Compute, inputs: list[np.ndarray], deliver: Deliver, result_bytes: int
    ) -> None:
        frame_bytes = result_bytes + sum(stack[0].nbytes for stack in inputs)
        bytes_a_pixel = blocks_for(frame_bytes, inputs[0][0].size)
        largest_batch = max(_LARGEST_BATCH_BYTES // frame_bytes, 1)
        self._stream(
            compute, inputs, [inputs[0].dtype] * len(inputs), deliver, bytes_a_pixel, largest_batch
        )
