"""The stand-in for CuPy: the names that it has, and putting it in the real package's place."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType

from emulator import arrays, fourier, kernels, machine, memory, streams

NAMES = {
    "cupy.ndarray": arrays.DeviceArray,
    "cupy.empty": arrays.empty,
    "cupy.zeros": arrays.zeros,
    "cupy.copyto": arrays.copyto,
    "cupy.asarray": arrays.asarray,
    "cupy.ascontiguousarray": arrays.ascontiguousarray,
    "cupy.get_default_memory_pool": memory.get_default_memory_pool,
    "cupy.RawModule": kernels.RawModule,
    "cupy.RawKernel": kernels.RawKernel,
    "cupy.fft.fft2": fourier.fft2,
    "cupyx.scipy.fft.get_fft_plan": fourier.get_fft_plan,
    "cupy.cuda.Device": machine.Device,
    "cupy.cuda.Stream": streams.Stream,
    "cupy.cuda.Event": streams.Event,
    "cupy.cuda.get_current_stream": streams.get_current_stream,
    "cupy.cuda.MemoryPool": memory.MemoryPool,
    "cupy.cuda.alloc_pinned_memory": memory.alloc_pinned_memory,
    "cupy.cuda.memory.OutOfMemoryError": memory.OutOfMemoryError,
    "cupy.cuda.runtime.CUDARuntimeError": machine.CUDARuntimeError,
    "cupy.cuda.runtime.driverGetVersion": machine.driver_version,
    "cupy.cuda.runtime.runtimeGetVersion": machine.runtime_version,
    "cupy.cuda.runtime.getDevice": machine.get_device,
    "cupy.cuda.runtime.setDevice": machine.set_device,
    "cupy.cuda.runtime.getDeviceCount": machine.device_count,
    "cupy.cuda.runtime.getDeviceProperties": machine.device_properties,
    "cupy.cuda.runtime.memGetInfo": machine.memory_info,
}


def _modules() -> dict[str, ModuleType]:
    modules: dict[str, ModuleType] = {}

    def place(name: str, value: object) -> None:
        parent, _, attribute = name.rpartition(".")
        if parent and parent not in modules:
            modules[parent] = module_from_spec(ModuleSpec(parent, None))
            place(parent, modules[parent])
        if parent:
            setattr(modules[parent], attribute, value)

    for name, value in {**NAMES, "cupy.__version__": "0+emulated"}.items():
        place(name, value)
    return modules


@contextmanager
def installed(computer: machine.Machine, *users: str) -> Iterator[ModuleType]:
    """Inside, `import cupy` gives the stand-in, and the packages in `users` are imported anew."""
    packages = tuple(f"{name}." for name in ("cupy", "cupyx", *users))

    def take_out() -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if f"{name}.".startswith(packages)]
        return {name: sys.modules.pop(name) for name in names}

    real = take_out()
    sys.modules.update(_modules())
    machine.active.append(computer)
    try:
        yield sys.modules["cupy"]
    finally:
        machine.active.pop()
        take_out()
        sys.modules.update(real)
        for name in users:
            parent, _, child = name.rpartition(".")
            if name in real and parent:
                setattr(sys.modules[parent], child, real[name])
            elif parent in sys.modules:
                vars(sys.modules[parent]).pop(child, None)
