"""Ctrl-C and SIGTERM as one exception, which unwinds a job and whatever it started."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_ECHO_SECONDS = 1.0


class Stopped(KeyboardInterrupt):
    """Says how to continue. It is no ThermopivError, so a campaign does not go on after it."""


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
            raise KeyboardInterrupt

    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
