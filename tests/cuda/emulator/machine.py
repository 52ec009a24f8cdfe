"""The emulated computer, and CuPy's calls that ask about it."""

import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple

ORDERS = ("forward", "reverse", "shuffled")
NO_MEMORY, OLD_DRIVER, BUSY, NO_DEVICE, INVALID_DEVICE = 2, 35, 46, 100, 101  # cudaError_t


class EmulatorError(AssertionError):
    """Something that a GPU would refuse, or would get wrong without a word."""


class CUDARuntimeError(RuntimeError):
    def __init__(self, status: int) -> None:
        super().__init__(f"CUDA error {status}")
        self.status = status


@dataclass
class Gpu:
    name: str = "emulated GPU"
    shared_limit: int = 64 << 10
    memory: int = 1 << 30
    taken_unseen: int = 0  # bytes that memGetInfo calls free, but another program gets first
    pool_limit: int = 0
    capability: tuple[int, int] = (7, 5)
    fault: int = 0  # the error with which it refuses to become current
    used: int = 0
    most_used: int = 0
    refusals: int = 0


class Call(NamedTuple):
    """What the host asked for, in the order that it did."""

    kind: str  # upload, download, launch, copy, fft or wait
    stream: Any
    size: int = 0  # bytes of all its device arrays
    name: str = ""  # of the kernel; or pinned or pageable
    threads: int = 0
    shared: int = 0


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.device = 0
        self.entered = [0]
        self.streams: dict[int, list[Any]] = {}
        self.plans: dict[Any, Any] = {}
        self.plan: Any = None


@dataclass
class Machine:
    gpus: list[Gpu] = field(default_factory=lambda: [Gpu()])
    order: str = "shuffled"  # of blocks, warps and threads
    driver: int = 13000  # 0 is none
    runtime: int = 13000
    pinned: int = 0  # bytes in use
    most_pinned: int = 0
    largest_pinned: int = 1 << 30
    portable: bool = False  # switch fibers by swapcontext
    log: list[Call] = field(default_factory=list)
    null_streams: dict[int, Any] = field(default_factory=dict)
    thread: _ThreadState = field(default_factory=_ThreadState)

    @property
    def gpu(self) -> Gpu:
        return self.gpus[self.thread.device]

    def calls(self, kind: str) -> list[Call]:
        return [call for call in self.log if call.kind == kind]


active: list[Machine] = []


def machine() -> Machine:
    return active[-1]


class Device:
    def __init__(self, device: int | None = None) -> None:
        self.id = get_device() if device is None else device

    def __enter__(self) -> "Device":
        set_device(self.id)
        machine().thread.entered.append(self.id)
        return self

    def __exit__(self, *_: object) -> None:
        # As in CuPy, this forgets a device that was chosen by `use` or `setDevice`.
        entered = machine().thread.entered
        entered.pop()
        set_device(entered[-1])


def get_device() -> int:
    return machine().thread.device


def set_device(device: int) -> None:
    if not 0 <= device < device_count():
        raise CUDARuntimeError(INVALID_DEVICE)
    if fault := machine().gpus[device].fault:
        raise CUDARuntimeError(fault)
    machine().thread.device = device


def device_count() -> int:
    if machine().driver < 13000:
        raise CUDARuntimeError(OLD_DRIVER)
    if not machine().gpus:
        raise CUDARuntimeError(NO_DEVICE)
    return len(machine().gpus)


def driver_version() -> int:
    return machine().driver


def runtime_version() -> int:
    return machine().runtime


def memory_info() -> tuple[int, int]:
    gpu = machine().gpu
    return gpu.memory - gpu.used, gpu.memory


def device_properties(device: int) -> dict[str, Any]:
    gpu = machine().gpus[device]
    return {
        "name": gpu.name.encode(),
        "major": gpu.capability[0],
        "minor": gpu.capability[1],
        "sharedMemPerBlockOptin": gpu.shared_limit,
        "maxGridSize": (2**31 - 1, 65535, 65535),
    }
