"""CuPy's FFT. A plan has one work area, so two streams must not run it at once."""

from typing import Any

import numpy as np

from emulator.arrays import DeviceArray, computed
from emulator.machine import EmulatorError, get_device, machine
from emulator.memory import Allocation
from emulator.streams import Event, get_current_stream


class Plan:
    def __init__(self, a: DeviceArray) -> None:
        self.key = (get_device(), a.shape, a.dtype)
        self.finished = Event()
        self._work_area = Allocation(a.nbytes)

    def __enter__(self) -> "Plan":
        machine().thread.plan = self
        return self

    def __exit__(self, *_: object) -> None:
        machine().thread.plan = None


def get_fft_plan(
    a: DeviceArray, shape: Any = None, axes: Any = None, value_type: str = "C2C"
) -> Plan:
    if shape or axes != (-2, -1) or value_type != "C2C":
        raise EmulatorError("only complex transforms of the last two axes are emulated")
    return Plan(a)


def fft2(a: DeviceArray, s: Any = None, axes: Any = (-2, -1), norm: Any = None) -> DeviceArray:
    thread, stream = machine().thread, get_current_stream()
    key = (get_device(), a.shape, a.dtype)
    if not thread.plan and key not in thread.plans:  # CuPy's cache knows nothing of streams
        thread.plans[key] = get_fft_plan(a, s, axes)
    plan = thread.plan or thread.plans[key]
    if plan.key != key:
        raise ValueError("the plan does not fit the array")
    if not plan.finished.done and plan.finished._stream is not stream:
        raise EmulatorError("two streams share the work area of one FFT plan")
    dtype = np.result_type(a.dtype, np.complex64)
    result = computed("fft", lambda values: np.fft.fft2(values, norm=norm), a, dtype)
    plan.finished.record(stream)
    return result
