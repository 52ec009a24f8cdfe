"""The cuda back end for one test: on the emulator, or on this machine's GPUs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import pytest

import emulator
from thermopiv import backends
from thermopiv.errors import MissingBackendError

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="the CUDA checks need Linux")
EMULATED = [pytest.mark.cuda_emulated, ON_LINUX]


@dataclass(frozen=True)
class Cuda:
    cupy: ModuleType
    machine: Any = None  # the emulator's

    @property
    def backend(self) -> Any:
        return backends.select("cuda")


def forget_backends() -> None:
    backends._load.cache_clear()
    backends._checked.cache_clear()


@contextmanager
def emulated(*devices: Any, **settings: Any) -> Iterator[Cuda]:
    """Takes the emulator's `Gpu` objects, and the other fields of its `Machine`."""
    machine = emulator.Machine(**{"gpus": list(devices or [emulator.Gpu()]), **settings})
    forget_backends()
    try:
        with emulator.installed(machine, "thermopiv.backends.cuda") as cupy:
            yield Cuda(cupy, machine)
    finally:
        forget_backends()


@contextmanager
def real() -> Iterator[Cuda]:
    try:
        backends.select("cuda")
    except MissingBackendError as error:
        pytest.skip(f"needs `pytest -m gpu` on a machine with a GPU. {error}")
    yield Cuda(sys.modules["cupy"])
