"""The back ends that are held to `numpy`. To add one, add its cases to `target`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest

import gpus
from agreement import TOLERANCES, worst
from thermopiv import backends
from thermopiv.backends.interface import Array, Backend, Operations, SelfPeak

# Thread order, and the route of the correlation.
_EMULATED = (("forward", "fused"), ("reverse", "fused"), ("shuffled", "fused"), ("shuffled", "fft"))
# Each costs the compiler a second. Teams within a warp, with idle threads, and of several warps.
_FUSED_SHAPES = ((16, 16), (12, 8), (24, 48))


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
    fft_shapes: tuple[tuple[int, int], ...] = ()  # if only these are worth compiling

    def affordable(self, sizes):
        """The window's size, or another that is padded to one of the target's few FFT sizes."""
        if not self.fft_shapes:
            return sizes
        shape = self.fft_shapes[sum(sizes) % len(self.fft_shapes)]
        return tuple(max(full - size % 4, 8) for full, size in zip(shape, sizes, strict=True))

    def call(self, name, *arguments, **tables):
        """One operation, from host arrays to host arrays. Tables stay as they are."""
        result = getattr(self.operations, name)(*map(self._uploaded, arguments), **tables)
        if isinstance(result, tuple):
            return tuple(map(self.operations.to_host, result))
        return self.operations.to_host(result)

    def _uploaded(self, argument):
        if isinstance(argument, tuple):
            return getattr(argument, "_make", tuple)(map(self._uploaded, argument))
        if isinstance(argument, SelfPeak):
            return replace(argument, predicted=self._uploaded(argument.predicted))
        return self.upload(argument) if isinstance(argument, np.ndarray) else argument


@pytest.fixture(params=_instruction_sets())
def cpu_backend(request, native):
    return type(backends.select("cpu"))(request.param)


@pytest.fixture(
    params=[
        *(("cpu", name, threads) for name in _instruction_sets() for threads in (1, 3)),
        *(pytest.param(("emulated", *case), marks=gpus.EMULATED) for case in _EMULATED),
        *(pytest.param(("gpu", route), marks=pytest.mark.gpu) for route in ("fused", "fft")),
    ],
    ids=lambda case: "-".join(map(str, case)),
)
def target(request, monkeypatch):
    kind, *case = request.param
    if kind == "cpu":
        request.getfixturevalue("native")
        yield from _cpu_target(monkeypatch, *case)
        return
    with gpus.real() if kind == "gpu" else gpus.emulated(order=case[0]) as cuda:
        found = _cuda_target(monkeypatch, cuda, route=case[-1])
        is_dear = (kind, case[-1]) == ("emulated", "fused")
        yield replace(found, fft_shapes=_FUSED_SHAPES) if is_dear else found


def _cuda_target(monkeypatch, cuda, route):
    """The "fft" route sends windows of every size through CuPy's FFT, a few at a time."""
    from thermopiv.backends.cuda import correlation
    from thermopiv.backends.cuda.operations import CudaOperations

    if route == "fft":
        monkeypatch.setattr(correlation, "fused_block", lambda *_: correlation.Block(0, 0, 2**30))
        monkeypatch.setattr(correlation, "tiles_at_once", lambda *_: 7)
    operations = CudaOperations(cuda.backend.devices[0])
    return Target(cuda.backend, operations, lambda array: cuda.cupy.asarray(array, order="C"), 1)


def _cpu_target(monkeypatch, instruction_set, threads):
    from thermopiv.backends.cpu.backend import Buffers, CpuBackend

    # An exact fit shows AddressSanitizer any overrun, and the filling shows what is not written.
    monkeypatch.setattr(Buffers, "take", lambda _, name, shape: np.full(shape, 7e7, np.float32))
    backend = CpuBackend(instruction_set)
    with backend.borrow(threads) as operations:
        yield Target(backend, operations, lambda array: array, threads)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The emulator is slow, and order matters only to kernels that share memory."""

    def is_repeat(item):
        case = getattr(item, "callspec", None) and item.callspec.params.get("target")
        if not case or case[0] != "emulated":
            return False
        if case[-1] == "fft":
            return not re.search("correlate|scatter", item.originalname)
        is_ordered = re.search("prepare|equalize|correlate|scatter|stage", item.originalname)
        return case[1] != "shuffled" and not is_ordered

    items[:] = [item for item in items if not is_repeat(item)]
    for item in items:
        if re.search(r"each_fft_size\[emulated-\w+-fused", item.name):
            item.add_marker(pytest.mark.slow)


def pytest_terminal_summary(terminalreporter, config):
    if worst and config.get_verbosity() > 0:
        terminalreporter.section("worst differences from numpy")
        for name, difference in sorted(worst.items()):
            terminalreporter.line(f"{name:<24} {difference:.1e} of {TOLERANCES[name].limit:.0e}")
