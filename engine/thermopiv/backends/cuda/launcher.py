"""The one place where kernels are loaded and launched. CuPy itself checks no argument."""

from numbers import Integral, Real
from threading import Lock
from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda import sources

THREADS = 256
_DEFAULT_SHARED_BYTES = 48 * 1024  # more has to be opted into


class LaunchError(TypeError):
    """A launch that does not fit its kernel or its device: a fault of thermopiv's own."""


def blocks_for(items: int, each: int = THREADS) -> int:
    return -(-items // each)


class Launcher:
    """For one device, which must be current. Launches go to the current stream."""

    def __init__(self, device: int) -> None:
        self.device = device
        properties = cupy.cuda.runtime.getDeviceProperties(device)
        self.name: str = properties["name"].decode()
        self.shared_limit: int = properties["sharedMemPerBlockOptin"]
        self._grid_limits: tuple[int, ...] = properties["maxGridSize"]
        self._modules: dict[str, Any] = {}
        self._kernels: dict[str, tuple[Any, int]] = {}
        self._shared_granted: dict[str, int] = {}
        self._lock = Lock()

    def __call__(
        self,
        kernel: str,
        grid: tuple[int, ...],
        *arguments: Any,
        instance: object = None,
        threads: int = THREADS,
        shared: int = 0,
    ) -> None:
        """`kernel` is "file.function", and `instance` its template argument. None is null."""
        module, name = kernel.split(".")
        expression = sources.name_expression(name, instance)
        parameters = sources.signatures(module).get(expression)
        if parameters is None:
            raise LaunchError(f"{module}.cu has no kernel {expression}")
        if len(arguments) != len(parameters):
            raise LaunchError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
        values = tuple(
            self._checked(name, parameter, value)
            for parameter, value in zip(parameters, arguments, strict=True)
        )
        if not 1 <= len(grid) <= 3 or not all(
            0 < size <= limit for size, limit in zip(grid, self._grid_limits, strict=False)
        ):
            raise LaunchError(f"{name}: the grid {grid} is beyond the device's limits")
        if shared > self.shared_limit:
            raise LaunchError(f"{name}: {shared} bytes of shared memory exceed {self.shared_limit}")
        function, most_threads = self._load(module, expression, shared)
        if threads % 32 or not 0 < threads <= most_threads:
            raise LaunchError(f"{name}: {threads} threads are not whole warps up to {most_threads}")
        function(grid, (threads,), values, shared_mem=shared)

    def _load(self, module: str, expression: str, shared: int) -> tuple[Any, int]:
        with self._lock:
            if module not in self._modules:
                self._modules[module] = cupy.RawModule(
                    code=sources.source(module),
                    options=sources.OPTIONS,
                    name_expressions=tuple(sources.signatures(module)),
                )
            if expression not in self._kernels:
                function = self._modules[module].get_function(expression)
                self._kernels[expression] = function, function.max_threads_per_block
            if shared > self._shared_granted.get(expression, _DEFAULT_SHARED_BYTES):
                self._kernels[expression][0].max_dynamic_shared_size_bytes = shared
                self._shared_granted[expression] = shared
            return self._kernels[expression]

    def _checked(self, kernel: str, parameter: sources.Parameter, value: Any) -> Any:
        def refuse(fault: str) -> LaunchError:
            return LaunchError(f"{kernel}: {parameter.name} {fault}")

        dtype = parameter.dtype
        if parameter.is_pointer:
            if value is None:
                return np.uint64(0)
            if not isinstance(value, cupy.ndarray):
                raise refuse(f"must be a device array, not {type(value).__name__}")
            if value.dtype != dtype:
                raise refuse(f"must hold {dtype}, not {value.dtype}")
            if not value.flags.c_contiguous:
                raise refuse("must be contiguous")
            if value.device.id != self.device:
                raise refuse(f"is on device {value.device.id}, not {self.device}")
            return value
        # Left alone, a Python float would arrive as a double and an int as a long long.
        if not isinstance(value, Real if dtype.kind == "f" else Integral):
            raise refuse(f"must be a scalar that fits {dtype}, not {type(value).__name__}")
        if dtype.kind != "f" and not np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max:  # type: ignore[call-overload]
            raise refuse(f"is {value}, which does not fit {dtype}")
        return dtype.type(value)
