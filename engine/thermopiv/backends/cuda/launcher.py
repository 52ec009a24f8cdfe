"""The one place where kernels are loaded and launched. CuPy itself checks no argument."""

from collections.abc import Callable
from functools import lru_cache
from numbers import Integral, Real
from operator import call, gt
from threading import Lock
from typing import Any

import cupy
import numpy as np

from thermopiv.backends.cuda import sources

THREADS = 256
_DEFAULT_SHARED_BYTES = 48 * 1024  # more has to be opted into
_REMEMBERED = 64  # values of a whole-number parameter: more than the passes of a job give it


class LaunchError(TypeError):
    """A launch that does not fit its kernel or its device: a fault of thermopiv's own."""


def blocks_for(items: int, each: int = THREADS) -> int:
    return -(-items // each)


class Launcher:
    """For one device, which must be current at a launch. Launches go to the current stream."""

    def __init__(self, device: int) -> None:
        self.device = device
        properties = cupy.cuda.runtime.getDeviceProperties(device)
        self.name: str = properties["name"].decode()
        self.capability: tuple[int, int] = properties["major"], properties["minor"]
        self.shared_limit: int = properties["sharedMemPerBlockOptin"]
        self._grid_limits: tuple[int, ...] = properties["maxGridSize"]
        self._modules: dict[tuple[str, ...], Any] = {}
        self._kernels: dict[str, tuple[Any, int]] = {}
        self._shared_granted: dict[str, int] = {}
        self._known: dict[tuple[Any, ...], tuple[Any, list[Callable[[Any], Any]]]] = {}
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
        key = (kernel, instance, threads, shared, *map(type, arguments))
        if key not in self._known:
            self._known[key] = self._checked(kernel, instance, threads, shared, arguments)
        function, passes = self._known[key]
        if not 1 <= len(grid) <= 3 or min(grid) < 1 or any(map(gt, grid, self._grid_limits)):
            raise LaunchError(f"{kernel}: the grid {grid} is beyond the device's limits")
        function(grid, (threads,), tuple(map(call, passes, arguments)), shared_mem=shared)

    def _checked(
        self, kernel: str, instance: object, threads: int, shared: int, arguments: tuple[Any, ...]
    ) -> tuple[Any, list[Callable[[Any], Any]]]:
        """The function, and what passes each argument on, for all launches with these types."""
        module, name = kernel.split(".")
        expression = sources.name_expression(name, instance)
        parameters = sources.signatures(module).get(expression)
        if parameters is None:
            raise LaunchError(f"{module}.cu has no kernel {expression}")
        if len(arguments) != len(parameters):
            raise LaunchError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
        passes = [
            self._pass(name, parameter, value)
            for parameter, value in zip(parameters, arguments, strict=True)
        ]
        if shared > self.shared_limit:
            raise LaunchError(f"{name}: {shared} bytes of shared memory exceed {self.shared_limit}")
        function, most_threads = self._load(module, expression, shared)
        if threads % 32 or not 0 < threads <= most_threads:
            raise LaunchError(f"{name}: {threads} threads are not whole warps up to {most_threads}")
        return function, passes

    def _load(self, module: str, expression: str, shared: int) -> tuple[Any, int]:
        with self._lock:
            names = sources.compiled_with(module, expression)
            if names not in self._modules:
                self._modules[names] = cupy.RawModule(
                    code=sources.source(module), options=sources.OPTIONS, name_expressions=names
                )
            if expression not in self._kernels:
                function = self._modules[names].get_function(expression)
                self._kernels[expression] = function, function.max_threads_per_block
            if shared > self._shared_granted.get(expression, _DEFAULT_SHARED_BYTES):
                self._kernels[expression][0].max_dynamic_shared_size_bytes = shared
                self._shared_granted[expression] = shared
            return self._kernels[expression]

    def _pass(self, kernel: str, parameter: sources.Parameter, first: Any) -> Callable[[Any], Any]:
        """It checks only what a value of the first one's type can still get wrong."""
        dtype, null = parameter.dtype, np.uint64(0)

        def refuse(fault: str) -> LaunchError:
            return LaunchError(f"{kernel}: {parameter.name} {fault}")

        def array(value: Any) -> Any:
            if value.dtype != dtype:
                raise refuse(f"must hold {dtype}, not {value.dtype}")
            if not value.flags.c_contiguous:
                raise refuse("must be contiguous")
            return value

        @lru_cache(_REMEMBERED)
        def whole(value: int) -> Any:
            if not np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max:
                raise refuse(f"is {value}, which does not fit {dtype}")
            return dtype.type(value)

        if parameter.is_pointer:
            if first is None:
                return lambda _: null
            if not isinstance(first, cupy.ndarray):
                raise refuse(f"must be a device array, not {type(first).__name__}")
            if first.device.id != self.device:
                raise refuse(f"is on device {first.device.id}, not {self.device}")
            return array
        # Left alone, a Python float would arrive as a double and an int as a long long.
        if not isinstance(first, Real if dtype.kind == "f" else Integral):
            raise refuse(f"must be a scalar that fits {dtype}, not {type(first).__name__}")
        return dtype.type if dtype.kind == "f" else whole
