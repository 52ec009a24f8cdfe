"""The back ends that are held to `numpy`. To add one, add its cases to `target`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest

from agreement import TOLERANCES, worst
from thermopiv import backends
from thermopiv.backends.interface import Array, Backend, Operations


def _instruction_sets():
    try:
        from thermopiv.backends.cpu.backend import native
    except ImportError:
        return ["uncompiled"]  # one case, for `native` to skip
    return native.instruction_sets()


@dataclass(frozen=True)
class Target:
    backend: Backend
    operations: Operations
    upload: Callable[[np.ndarray], Array]
    workers: int

    def call(self, name, *arguments):
        """One operation, from host arrays to host arrays. Tables stay as they are."""
        result = getattr(self.operations, name)(*map(self._uploaded, arguments))
        if isinstance(result, tuple):
            return tuple(map(self.operations.to_host, result))
        return self.operations.to_host(result)

    def _uploaded(self, argument):
        if isinstance(argument, tuple):
            return tuple(map(self._uploaded, argument))
        return self.upload(argument) if isinstance(argument, np.ndarray) else argument


@pytest.fixture(params=_instruction_sets())
def cpu_backend(request, native):
    return type(backends.select("cpu"))(request.param)


@pytest.fixture(
    params=[("cpu", name, threads) for name in _instruction_sets() for threads in (1, 3)],
    ids=lambda case: "-".join(map(str, case)),
)
def target(request, monkeypatch):
    _, instruction_set, threads = request.param
    request.getfixturevalue("native")
    from thermopiv.backends.cpu.backend import Buffers, CpuBackend

    # An exact fit shows AddressSanitizer any overrun, and the filling shows what is not written.
    monkeypatch.setattr(Buffers, "take", lambda _, name, shape: np.full(shape, 7e7, np.float32))
    backend = CpuBackend(instruction_set)
    with backend.borrow(threads) as operations:
        yield Target(backend, operations, lambda array: array, threads)


def pytest_terminal_summary(terminalreporter, config):
    if worst and config.get_verbosity() > 0:
        terminalreporter.section("worst differences from numpy")
        for name, difference in sorted(worst.items()):
            terminalreporter.line(f"{name:<24} {difference:.1e} of {TOLERANCES[name].limit:.0e}")
