"""A task on its way to a worker, with what that worker must have and see to run it.

A worker that cannot see a file, or sees another copy of it, says so before it begins.
Workers come and go, so every task brings its own checks.
"""

import io
import os
import pickle
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thermopiv import __version__
from thermopiv.errors import ThermopivError, lack_of_memory
from thermopiv.execution.runner import Task
from thermopiv.stacks import reach
from thermopiv.stacks.stack import Stack

_CURE = (
    "Keep inputs and output on a disk that every node mounts at the same path. "
    "Then run the same command again to continue."
)


@dataclass(frozen=True)
class Refusal:
    """A fault that the user can cure. Raised on the worker, it would fill the log with frames."""

    error: ThermopivError


def parcel(task: Task[Any]) -> bytes:
    """Bytes for which `pickle.loads` runs the task, so the scheduler needs no thermopiv."""
    packer = _Packer(payload := io.BytesIO())
    packer.dump(task)
    needs = {path: sight for path in packer.paths if (sight := _sight(path))}
    return pickle.dumps(_Call((__version__, needs, payload.getvalue())))


class _Packer(pickle.Pickler):
    """Notes the paths that a task carries. Among them is a folder unique to the run."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.paths: list[str] = []

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Path):
            self.paths.append(str(item))
        elif isinstance(item, Stack):
            self.paths += item.files
        return NotImplemented


def _sight(path: str) -> str | None:
    """None if the path cannot be read."""
    try:
        if os.path.isdir(path):
            return "a folder" if os.access(path, os.R_OK | os.X_OK) else None
        with open(path, "rb") as file:
            return f"{os.fstat(file.fileno()).st_size} bytes"
    except OSError:
        return None


@dataclass(frozen=True)
class _Call:
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return run_checked, self.arguments


def run_checked(version: str, needs: dict[str, str], payload: bytes) -> Any:
    """Other versions of thermopiv call this too: keep its name, its place and its arguments."""
    worker = f"A worker on {socket.gethostname()}"
    if version != __version__:
        return Refusal(
            ThermopivError(
                f"{worker} has thermopiv {__version__}, and this is {version}. "
                "Start the workers from the same environment."
            )
        )
    for path, expected in needs.items():
        pauses = iter(reach.RETRY_SECONDS)
        while (sight := _sight(path)) is None and (seconds := next(pauses, None)) is not None:
            time.sleep(seconds)
        if sight != expected:
            fault = "cannot see" if sight is None else "sees another copy of"
            return Refusal(ThermopivError(f"{worker} {fault} {path}. {_CURE}"))
    try:
        return pickle.loads(payload)(1)
    except Exception as error:
        known = lack_of_memory(error) or error
        if not isinstance(known, ThermopivError):
            raise
        return Refusal(ThermopivError(f"{worker} cannot go on. {known}"))
