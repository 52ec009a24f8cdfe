"""Python's side of the compiled operations: it owns the memory, and C++ fills it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from math import prod

import numpy as np

from thermopiv.backends.cpu.thermal import CpuThermalKernels
from thermopiv.backends.host import add_in_order, run_on_threads
from thermopiv.backends.interface import (
    FRAME_DTYPES,
    PAD,
    Add,
    Conditioning,
    Deliver,
    Peak,
    SelfPeak,
    Taps,
    Validation,
    WindowAxis,
    Work,
)
from thermopiv.backends.reference import NumpyBackend
from thermopiv.backends.reference.thermal_steps import HostThermal
from thermopiv.backends.stages import Arrays, CompiledStages, Grid, Stage, Steps

native = import_module("thermopiv.backends.cpu._native")

_LINE = 16  # floats in a cache line
_LARGEST_IDLE_BYTES = 128 << 20  # for each thread


class Buffers:
    """Image-sized arrays, reused because fresh pages cost as much as the work done on them."""

    def __init__(self) -> None:
        self._memory: dict[str, np.ndarray] = {}

    @property
    def nbytes(self) -> int:
        return sum(memory.nbytes for memory in self._memory.values())

    def take(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        size = prod(shape)
        if name not in self._memory or self._memory[name].size < size:
            memory = np.empty(size + _LINE, np.float32)
            self._memory[name] = memory[-memory.ctypes.data // 4 % _LINE :]
        return self._memory[name][:size].reshape(shape)


@dataclass(frozen=True, eq=False)
class Deformation:
    """A warp that is made a few rows at a time, as the windows need them."""

    images: np.ndarray
    shifts: np.ndarray | None
    rows: Taps | None
    order: int
    strip: int

    def __len__(self) -> int:
        return len(self.images)


class CpuOperations(CompiledStages):
    def __init__(self, instruction_set: str, threads: int, buffers: Buffers) -> None:
        self._engine = native.Engine(instruction_set, threads)
        self._buffers = buffers

    def prepare(
        self,
        a: np.ndarray,
        b: np.ndarray,
        conditioning: Conditioning,
        compression: np.ndarray | None = None,
        masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        n, height, width = a.shape
        fine = self._buffers.take("fine", (n, 2, height + 2 * PAD, width + 2 * PAD))
        binned = self._buffers.take("binned", (n, 2, height // 2 + 2 * PAD, width // 2 + 2 * PAD))
        if masks is None and conditioning.mask is not None:
            masks = conditioning.mask[None]
        tables = (conditioning.background, masks, conditioning.prefilter)
        used = conditioning.binnings
        wanted = (fine if 1 in used else None, binned if 2 in used else None)
        self._engine.prepare(a, b, *tables, conditioning.cap, compression, *wanted)
        return fine, binned

    def equalize(self, images: np.ndarray, width: int, normalize: bool) -> np.ndarray:
        out = self._buffers.take("equalized", images.shape)
        self._engine.equalize(images, width, normalize, out)
        return out

    def resample(self, field: np.ndarray, rows: Taps | None, columns: Taps) -> np.ndarray:
        if rows is None:
            out = self._buffers.take("shifts", (*field.shape[:3], len(columns.first)))
        else:
            out = np.empty((*field.shape[:2], len(rows.first), len(columns.first)), np.float32)
        self._engine.resample(field, rows, columns, out)
        return out

    def warp(
        self,
        images: np.ndarray,
        shifts: np.ndarray | None,
        rows: Taps | None,
        order: int,
        strip: int = 1,
    ) -> np.ndarray:
        height, width = (size - 2 * PAD for size in images.shape[2:])
        pitch = (-(-width // _LINE) | 1) * _LINE  # odd, so that rows do not share cache sets
        out = self._buffers.take("warped", (len(images), 2, height, pitch))
        self._engine.warp(Deformation(images, shifts, rows, order, strip), out)
        return out[..., :width]

    deform = Deformation

    def correlate(
        self,
        warped: np.ndarray | Deformation,
        rows: WindowAxis,
        columns: WindowAxis,
        previous: tuple[np.ndarray, np.ndarray] | None = None,
        self_peak: SelfPeak | None = None,
    ) -> np.ndarray:
        shape = (len(warped), len(Peak), len(rows.starts), len(columns.starts))
        peaks = np.empty(shape, np.float32)
        self._engine.correlate(warped, rows, columns, *(previous or (None, None)), self_peak, peaks)
        return peaks

    def scatter(
        self, warped: np.ndarray | Deformation, rows: WindowAxis, columns: WindowAxis
    ) -> np.ndarray:
        out = np.empty((len(warped), 2, len(rows.starts), len(columns.starts)), np.float32)
        self._engine.scatter(warped, rows, columns, out)
        return out

    def add_planes(
        self,
        warped: np.ndarray | Deformation,
        rows: WindowAxis,
        columns: WindowAxis,
        total: np.ndarray,
    ) -> None:
        self._engine.add_planes(warped, rows, columns, total)

    def search_sums(
        self,
        total: np.ndarray,
        rows: WindowAxis,
        columns: WindowAxis,
        self_peak: SelfPeak | None = None,
    ) -> np.ndarray:
        peaks = np.empty((1, len(Peak), len(rows.starts), len(columns.starts)), np.float32)
        self._engine.search_sums(total, rows, columns, self_peak, peaks)
        return peaks

    def validate(
        self,
        peaks: np.ndarray,
        predicted: np.ndarray | None,
        validation: Validation,
        masked: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        field = np.empty((len(peaks), 2, *peaks.shape[2:]), np.float32)
        flags = np.empty((len(peaks), *peaks.shape[2:]), np.uint8)
        masked = validation.masked[None] if masked is None else masked
        self._engine.validate(peaks, predicted, validation, masked, field, flags)
        return field, flags

    def fill(
        self, field: np.ndarray, flags: np.ndarray, predicted: np.ndarray | None, reach: int
    ) -> tuple[np.ndarray, np.ndarray]:
        filled, filled_flags = np.empty_like(field), np.empty_like(flags)
        self._engine.fill(field, flags, predicted, reach, filled, filled_flags)
        return filled, filled_flags

    def _floats(self, *shape: int, reused: str = "") -> np.ndarray:
        return self._buffers.take(reused, shape) if reused else np.empty(shape, np.float32)

    def _bytes(self, *shape: int) -> np.ndarray:
        return np.empty(shape, np.uint8)

    def _run_stage(
        self,
        stage: Stage,
        inputs: Arrays,
        table: np.ndarray | None,
        outputs: Arrays,
        grid: Grid,
        steps: Steps,
    ) -> None:
        self._engine.run_stage(int(stage), inputs, table, outputs, grid, steps)

    def to_host(self, array: np.ndarray) -> np.ndarray:
        return array

    from_host = to_host


class CpuBackend:
    name = "cpu"

    def __init__(self, instruction_set: str | None = None) -> None:
        self.instruction_set = instruction_set or native.instruction_sets()[0]
        self.description = f"C++ with {self.instruction_set} vector instructions"
        engine = partial(native.Engine, self.instruction_set)
        self.thermal = HostThermal(CpuThermalKernels(engine))
        self._idle: list[Buffers] = []

    def staging(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        return None

    def minimum(self, frames: np.ndarray, into: np.ndarray | None = None) -> np.ndarray:
        if frames.dtype not in FRAME_DTYPES:
            return NumpyBackend().minimum(frames, into)
        lowest = frames[0].copy() if into is None else into
        native.Engine(self.instruction_set, 1).minimum(np.ascontiguousarray(frames), lowest)
        return lowest

    def run(
        self,
        work: Work,
        a: np.ndarray,
        b: np.ndarray,
        deliver: Deliver,
        workers: int = 1,
        masks: np.ndarray | None = None,
    ) -> None:
        run_on_threads(self.borrow, work, a, b, deliver, workers, masks)

    def add_up(
        self,
        add: Add,
        parts: Iterable[tuple[np.ndarray, np.ndarray]],
        shape: tuple[int, ...],
        workers: int = 1,
    ) -> np.ndarray:
        return add_in_order(self.borrow(workers), add, parts, shape)

    @contextmanager
    def borrow(self, threads: int) -> Iterator[CpuOperations]:
        """Threads last for one call only, so none is lost to a fork."""
        try:
            buffers = self._idle.pop()
        except IndexError:
            buffers = Buffers()
        yield CpuOperations(self.instruction_set, threads, buffers)
        if buffers.nbytes <= _LARGEST_IDLE_BYTES:
            self._idle.append(buffers)
