"""The same small set of operations on `numpy` and `cpu`. A back end changes speed alone."""

import os
import warnings
from functools import cache
from importlib import import_module

from thermopiv.backends.interface import Backend
from thermopiv.errors import BackendError, SettingError, ThermopivWarning

_MODULES = {"cpu": "cpu", "numpy": "reference"}
NAMES = tuple(_MODULES)  # best first


def select(name: str = "auto") -> Backend:
    """The back end of this name, or with "auto" the best that works here."""
    if name in NAMES:
        return _load(name)
    if name != "auto":
        raise SettingError(f"backend is {name!r}; choose from auto, {', '.join(NAMES)}.")
    try:
        return _load("cpu")
    except BackendError as error:
        message = f"Running on the numpy back end, which is the slow path. {error}"
        warnings.warn(message, ThermopivWarning, stacklevel=3)
        return _load("numpy")


@cache
def _load(name: str) -> Backend:
    backend: Backend = import_module(f"{__name__}.{_MODULES[name]}").load()
    return backend


def usable_cores() -> int:
    """The cores that this process may use, which a queue may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
