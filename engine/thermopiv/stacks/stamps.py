"""Noticing that a file has changed, without reading it."""

import os

Stamp = tuple[int, ...]


def stamp(path: str) -> Stamp:
    """Empty if there is no such file. The inode shows a replacement within one clock tick."""
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ino


def stamps_below(path: str) -> list[Stamp]:
    """Of a file, or of every file in a folder."""
    files = [os.path.join(top, name) for top, _, names in os.walk(path) for name in names]
    return [stamp(file) for file in sorted(files) or [path]]
