"""Ctrl-C, SIGTERM and SIGHUP as one exception, which unwinds a job and whatever it started."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_ECHO_SECONDS = 1.0


class Stopped(KeyboardInterrupt):
    """Says how to continue. It is no ThermopivError, so a campaign does not go on after it."""


class _State(threading.local):  # handlers run in the main thread, and see only its state
    postponed = False
    pending = False


_state = _State()


@contextmanager
def stop_on_signals() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    last = -math.inf

    def stop(*_: object) -> None:
        nonlocal last
        # A signal often comes twice, to the process and to its group. Let the first one tidy up.
        if time.monotonic() - last > _ECHO_SECONDS:
            last = time.monotonic()
            _state.pending = _state.postponed and not _state.pending
            if not _state.pending:
                raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Windows has none. Under nohup it is ignored, and the run is meant to go on.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def postponing(postponed: bool) -> Iterator[None]:
    """While true, a first signal waits. An interrupted zarr call would write on in its thread."""
    earlier, _state.postponed = _state.postponed, postponed
    try:
        _deliver()
        yield
    except BaseException:
        _state.pending = False  # the job is ending as it is
        raise
    finally:
        _state.postponed = earlier
    _deliver()


def _deliver() -> None:
    if _state.pending and not _state.postponed:
        _state.pending = False
        raise KeyboardInterrupt
