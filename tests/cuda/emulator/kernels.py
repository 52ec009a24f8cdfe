"""Raw modules and kernels. Arguments travel as in CuPy, but a wrong width is an error."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from emulator import build
from emulator.arrays import DeviceArray
from emulator.machine import ORDERS, Call, EmulatorError, device_properties, get_device, machine
from emulator.streams import get_current_stream

_SHARED_WITHOUT_ASKING = 48 << 10


class RawModule:
    def __init__(
        self,
        code: str | None = None,
        *,
        path: None = None,
        options: tuple[str, ...] = (),
        backend: str = "nvrtc",
        translate_cucomplex: bool = False,
        enable_cooperative_groups: bool = False,
        name_expressions: Sequence[str] | None = None,
        jitify: None = None,
    ) -> None:
        if not isinstance(code, str) or not isinstance(options, tuple):
            raise TypeError("code must be a str, and options a tuple")
        self._code, self._names = code, tuple(name_expressions or ())

    def get_function(self, name: str) -> "RawKernel":
        if name not in self._names:
            raise EmulatorError(f"{name} is not among the name expressions")
        library = build.library(self._code, self._names, machine().portable)
        return RawKernel(library, self._names.index(name), name)


class RawKernel:
    max_threads_per_block = 256  # the least that CUDA leaves a kernel with the most registers

    def __init__(self, library: ctypes.CDLL, number: int, name: str) -> None:
        self._name, self._entry = name, library[f"entry_{number}"]
        self._launch, layout = library["emulator_launch"], library[f"layout_{number}"]
        self._launch.restype = layout.restype = ctypes.c_char_p
        self._layout = layout().decode()
        self._granted: dict[int, int] = {}  # for each device

    @property
    def max_dynamic_shared_size_bytes(self) -> int:
        return self._granted.get(get_device(), _SHARED_WITHOUT_ASKING)

    @max_dynamic_shared_size_bytes.setter
    def max_dynamic_shared_size_bytes(self, size: int) -> None:
        if size > machine().gpu.shared_limit:
            raise EmulatorError(f"{self._name}: the device has no {size} bytes of shared memory")
        self._granted[get_device()] = size

    def __call__(
        self, grid: tuple[int, ...], block: tuple[int, ...], args: tuple[Any, ...], **kwargs: int
    ) -> None:
        name, shared, (threads,) = self._name, kwargs.pop("shared_mem", 0), block
        if kwargs or not isinstance(grid, tuple):
            raise TypeError("the grid must be a tuple, and the only keyword is shared_mem")
        grid = (*grid, 1, 1)[:3]
        limits = (*device_properties(get_device())["maxGridSize"], self.max_threads_per_block)
        if not all(0 < n <= most for n, most in zip((*grid, threads), limits, strict=True)):
            raise EmulatorError(f"{name}: cannot launch {grid} blocks of {threads} threads")
        if shared > min(self.max_dynamic_shared_size_bytes, machine().gpu.shared_limit):
            raise EmulatorError(f"{name}: {shared} bytes of shared memory were not granted")
        kinds, values = zip(*map(_packed, args), strict=True)
        if "".join(kinds) != self._layout:
            raise EmulatorError(f"{name} takes {self._layout}, and was given {''.join(kinds)}")

        arrays = [array for array in args if isinstance(array, DeviceArray)]
        blocks = [array._allocation.block for array in arrays]
        log, stream = machine().log, get_current_stream()
        log.append(Call("launch", stream, sum(a.nbytes for a in arrays), name, threads, shared))
        schedule = (ORDERS.index(machine().order), len(log))

        def run() -> None:
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            shape = ((ctypes.c_uint * 3)(*grid), int(threads), int(shared))
            if fault := self._launch(self._entry, pointers, *shape, *schedule):
                raise EmulatorError(f"{name}, {fault.decode()}")
            if any(block.is_overrun() for block in blocks):
                raise EmulatorError(f"{name}: a write outside a device array")

        stream._defer(run)


def _packed(value: Any) -> tuple[str, np.ndarray]:
    """Its kind and width, as `Entry::layout` spells them, and its bytes."""
    if isinstance(value, DeviceArray):
        if value.device.id != get_device():
            raise EmulatorError("an array is on another device")
        return "p8", np.array(value._values.ctypes.data, np.uint64)
    if value is None or (isinstance(value, np.uint64) and value == 0):
        return "p8", np.zeros((), np.uint64)
    if not isinstance(value, np.number | int | float):
        raise TypeError(f"Unsupported type {type(value)}")
    scalar = np.array(value)  # a Python number is 64 bits wide
    return f"{'f' if scalar.dtype.kind == 'f' else 'i'}{scalar.itemsize}", scalar
