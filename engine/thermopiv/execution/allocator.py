"""Letting a dask worker use again the memory that it has freed."""

import ctypes
import os
from contextlib import suppress
from functools import cache

_DASKS_OWN = "65536"  # what its nanny sets MALLOC_TRIM_THRESHOLD_ to
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_LARGEST_KEPT = 32 * 2**20  # where glibc's own threshold ends up if nobody sets one


@cache
def keep_freed_memory() -> None:
    """Under dask's setting every temporary array is fresh pages, which costs PIV a tenth."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_OWN:
        with suppress(OSError, AttributeError, TypeError):  # not glibc, so not set either
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
            mallopt(_M_TRIM_THRESHOLD, _LARGEST_KEPT)
