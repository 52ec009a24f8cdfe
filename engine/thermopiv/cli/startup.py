"""Importing the libraries without the garbage collector, which takes two fifths of that time."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_owns_process = False


def own_process() -> None:
    """The process ends with the command, so its last collection would free nothing of use."""
    global _owns_process
    _owns_process = True
    atexit.register(gc.freeze)


@contextmanager
def importing() -> Iterator[None]:
    """What is made inside lasts to the end, so no later collection looks at it either."""
    if not _owns_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
