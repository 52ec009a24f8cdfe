"""A task on its way to a worker, with what that worker must have and see to run it.

A frame that a worker cannot see would pass for a damaged one, and be flagged without a word of
the true cause. Workers come and go, so every task brings its own checks.
"""

import io
import os
import pickle
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thermopiv import __version__
from thermopiv.errors import ThermopivError
from thermopiv.jobs.runner import Task
from thermopiv.stacks.stack import Stack

_CURE = "Keep inputs and output on a disk that every node mounts at the same path."


@dataclass(frozen=True)
class Refusal:
    """A fault that the user can cure. Raised on the worker, it would fill the log with frames."""

    error: ThermopivError


def parcel(task: Task[Any]) -> bytes:
    """Bytes for which `pickle.loads` runs the task, so the scheduler needs no thermopiv."""
    packer = _Packer(payload := io.BytesIO())
    packer.dump(task)
    sights = {path: _sight(path, stamp) for path, stamp in packer.paths.items()}
    needs = [(path, packer.paths[path], sight) for path, sight in sights.items() if sight]
    return pickle.dumps(_Call((__version__, needs, payload.getvalue())))


class _Packer(pickle.Pickler):
    """Notes the paths that a task carries, and whether each may be a result that it writes."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.paths: dict[str, bool] = {}

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Path):
            self.paths[str(item)] = True
        elif isinstance(item, Stack):
            self.paths |= dict.fromkeys(map(str, item.files), False)
        return NotImplemented


def _sight(path: str, stamp: bool) -> str | None:
    """What tells this file or result from another at the same path; None if it is unreadable."""
    try:
        if not os.path.isdir(path):
            with open(path, "rb") as file:
                return f"{os.fstat(file.fileno()).st_size} bytes"
        arrays = sorted(os.listdir(path))
        # A coordinate is written once, when the result is laid out.
        if stamp and "x" in arrays:
            with open(os.path.join(path, "x", "zarr.json"), "rb") as file:
                return f"laid out at {int(os.fstat(file.fileno()).st_mtime)}"
    except OSError:
        return None
    return "a folder"


@dataclass(frozen=True)
class _Call:
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return run_checked, self.arguments


def run_checked(version: str, needs: list[tuple[str, bool, str]], payload: bytes) -> Any:
    """Other versions of thermopiv call this too: keep its name, its place and its arguments."""
    worker = f"A worker on {socket.gethostname()}"
    if version != __version__:
        return Refusal(
            ThermopivError(
                f"{worker} has thermopiv {__version__}, and this is {version}. "
                "Start the workers from the same environment."
            )
        )
    for path, stamp, expected in needs:
        if (sight := _sight(path, stamp)) != expected:
            fault = "cannot see" if sight is None else "sees another copy of"
            return Refusal(ThermopivError(f"{worker} {fault} {path}. {_CURE}"))
    try:
        return pickle.loads(payload)(1)
    except ThermopivError as error:
        return Refusal(ThermopivError(f"{worker} cannot go on. {error}"))
