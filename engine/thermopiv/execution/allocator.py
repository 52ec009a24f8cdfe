"""Letting a process use again the memory that it has freed."""

import ctypes
import os
from contextlib import suppress
from functools import cache

import numpy as np

_DASKS_OWN = "65536"  # what its nanny sets MALLOC_TRIM_THRESHOLD_ to
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_LARGEST_KEPT = 32 * 2**20  # where glibc's own threshold ends up if nobody sets one


@cache
def keep_freed_memory() -> None:
    """Or else every temporary array is fresh pages, which costs PIV a tenth."""
    # glibc keeps up to twice the largest block that has been freed, unless dask has set a limit.
    np.empty(_LARGEST_KEPT - 2**16, np.uint8)
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_OWN:
        with suppress(OSError, AttributeError, TypeError):  # not glibc, so not set either
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
            mallopt(_M_TRIM_THRESHOLD, _LARGEST_KEPT)
