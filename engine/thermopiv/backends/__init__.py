"""The same small set of operations on `cuda`, `cpu` and `numpy`. A back end changes speed alone."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from numbers import Integral
from threading import RLock
from typing import TYPE_CHECKING, Any

from thermopiv.errors import BackendError, MissingBackendError, SettingError, ThermopivWarning

if TYPE_CHECKING:  # NumPy stays unloaded for --help, which needs only the names
    from thermopiv.backends.interface import Backend

_MODULES = {"cuda": "cuda", "cpu": "cpu", "numpy": "reference"}
NAMES = tuple(_MODULES)  # best first

Check = Callable[["Backend", "Backend"], str | None]
"""Runs a small problem on a GPU and on the host, and says how they differ, if they do."""

_loading = RLock()


def select(name: str = "auto", check: Check | None = None) -> Backend:
    """The back end of this name, or with "auto" the best that works here.

    Each GPU has to pass `check` first, once in each process.
    """
    if name != "auto" and name not in NAMES:
        raise SettingError(f"backend is {name!r}; choose from auto, {', '.join(NAMES)}.")
    with _loading:
        for candidate in NAMES if name == "auto" else [name]:
            found = _checked(check) if candidate == "cuda" and check else _load(candidate)
            if not isinstance(found, BackendError):
                for reason in getattr(found, "left_out", ()):
                    warnings.warn(f"Not using every GPU. {reason}", ThermopivWarning, stacklevel=3)
                return found
            if name != "auto":
                raise type(found)(str(found))
            if candidate == "cpu":
                message = f"Running on the numpy back end, which is the slow path. {found}"
                warnings.warn(message, ThermopivWarning, stacklevel=3)
            elif not isinstance(found, MissingBackendError):
                warnings.warn(f"Not using the GPU. {found}", ThermopivWarning, stacklevel=3)
    raise AssertionError("numpy always loads")


@cache
def _load(name: str) -> Backend | BackendError:
    try:
        backend: Backend = import_module(f"{__name__}.{_MODULES[name]}").load()
    except BackendError as error:
        return error
    except Exception as error:  # a driver fails in ways of its own
        return BackendError(f"The {name} back end does not start: {error}")
    return backend


@cache
def _checked(check: Check) -> Backend | BackendError:
    gpu: Any = _load("cuda")
    if isinstance(gpu, BackendError):
        return gpu
    host = best_host()

    def fault_of(one: Backend) -> str | None:
        try:
            return check(one, host)
        except Exception as error:  # compiler and driver errors have no common base
            return f"{type(error).__name__}: {error}"

    try:
        sound: Backend = gpu.passing(fault_of)
    except BackendError as fault:
        return BackendError(
            f"The cuda back end failed its self-check against {host.name} ({fault}). Use the cpu "
            "back end, and report this with the output of `thermopiv doctor`."
        )
    return sound


def best_host() -> Backend:
    """What a GPU is compared with."""
    return next(b for b in map(_load, NAMES[1:]) if not isinstance(b, BackendError))


def usable_cores() -> int:
    """The cores that this process may use, which a queue may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads(workers: object) -> int:
    """As many as the keyword `workers` asks for: by default, one for each core."""
    if workers is None:
        return usable_cores()
    if not isinstance(workers, Integral) or int(workers) < 1:
        raise SettingError(f"workers is {workers!r}; give a whole number above 0.")
    return int(workers)
