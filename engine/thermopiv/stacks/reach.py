"""Telling a file that cannot be reached from one that is damaged.

A damaged frame is flagged, and the run goes on. A file that is out of reach stops the run, which
continues once the file is back.
"""

import errno
import time
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

from thermopiv.errors import Unreachable, causes
from thermopiv.stacks.stamps import Stamp, stamp

T = TypeVar("T")

RETRY_SECONDS = (0.1, 0.4, 1.0, 1.5)  # a share reconnects within these; a cable is not put back
# A damaged header brings these about, by sending a reader to an absurd place or size.
_FROM_DAMAGE = (None, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG, errno.EISDIR, errno.ENOMEM)


class _StillUnreachable(Unreachable):
    """After the last try."""


def patiently(read: Callable[[], T], path: str) -> T:
    """What `read` gives or raises, unless `path` stays out of reach.

    `path` is the file that is read, or the metadata of a store. It may be empty.
    """
    pauses = iter(RETRY_SECONDS)
    while True:
        try:
            return read()
        except _StillUnreachable:  # from a stack within this one
            raise
        except Exception as error:
            if isinstance(error, Unreachable):
                fault = error
            elif obstacle := _obstacle(error, path):
                fault = Unreachable.at(obstacle.filename or path or "the frames", obstacle)
            else:
                raise
            if (seconds := next(pauses, None)) is None:
                raise _StillUnreachable(str(fault)) from error
        time.sleep(seconds)


def denial(error: BaseException) -> OSError | None:
    """The system's refusal behind a reader's error, if there is one."""
    for one in causes(error):
        if isinstance(one, OSError) and one.errno not in _FROM_DAMAGE:
            return one
    return None


def _obstacle(error: Exception, path: str) -> OSError | None:
    denied = denial(error)
    # FFmpeg has the system's codes for damage too, and a store that is there may lack a chunk.
    by_library = denied is not None and type(denied).__module__ != "builtins"
    if denied and not by_library and not (denied.errno == errno.ENOENT and denied.filename != path):
        return denied
    try:
        if path:  # decoders hide the system's errors behind their own
            with open(path, "rb") as file:
                file.read(1)
            if by_library:
                _read_through(path, stamp(path))
    except OSError as found:
        return denial(found)
    return None


@lru_cache(64)
def _read_through(path: str, _stamp: Stamp) -> None:
    with open(path, "rb") as file:
        while file.read(2**20):
            pass
