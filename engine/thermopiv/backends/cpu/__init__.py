"""The `cpu` back end: C++ with vector instructions, picked at run time."""

from thermopiv.backends.interface import Backend
from thermopiv.errors import BackendError


def load() -> Backend:
    try:
        from thermopiv.backends.cpu.backend import CpuBackend
    except ImportError as error:
        raise BackendError(
            "The cpu back end was not compiled when thermopiv was installed. Install a C++17 "
            "compiler (GCC or Clang) and Python's headers, then reinstall thermopiv with "
            "pip's --force-reinstall --no-cache-dir."
        ) from error
    return CpuBackend()
