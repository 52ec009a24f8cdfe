"""What real disks do: they gather clutter, hold files busy, and lose what was not forced out."""

import errno
import os
import shutil
import sys
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

# What file managers and NAS boxes leave in any folder that they have shown.
_CLUTTER = {".ds_store", ".directory", ".localized", "@eadir", "icon\r"}
_CLUTTER |= {"thumbs.db", "ehthumbs.db", "desktop.ini"}
# A virus scanner or an indexer holds a new file for a fraction of a second.
BUSY_SECONDS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.5, 2.0)
_WRITES_IN_FLIGHT = 16  # files
_SYNC_THREADS = 4  # three times as fast as one, since a journal commits their files together
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES, errno.EPERM, errno.EBADF)


def is_clutter(name: str) -> bool:
    """Nobody's work: a folder that holds nothing else is empty. "._" is macOS's, on FAT and SMB."""
    return name.lower() in _CLUTTER or name.startswith("._") or name.endswith("Zone.Identifier")


def entries(folder: Path) -> list[Path]:
    return [entry for entry in folder.iterdir() if not is_clutter(entry.name)]


def move(source: Path, target: Path) -> Path:
    """Replace `target` in one step. Windows refuses while another program has either one open."""
    for seconds in BUSY_SECONDS:
        try:
            return source.replace(target)
        except PermissionError:
            time.sleep(seconds)
    return source.replace(target)


def replace_file(path: Path, data: bytes | memoryview, draft: Path, durable: bool = False) -> None:
    """All at once or not at all."""
    try:
        draft.write_bytes(data)
        if durable:
            _force(draft)
        move(draft, path)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    if durable:
        _force(path.parent)


class WriteBehind:
    """Sends large files to the disk as they are made, so that `force` need not wait for them all.

    A little later it lets their pages go, which would crowd the frames out of the page cache.
    """

    def __init__(self) -> None:
        self._recent: deque[Path] = deque()

    def add(self, path: Path) -> None:
        if hasattr(os, "posix_fadvise"):
            _advise(path)
            self._recent.append(path)
            if len(self._recent) > _WRITES_IN_FLIGHT:
                with suppress(IndexError):  # other threads took them
                    _advise(self._recent.popleft())


def _advise(path: Path) -> None:
    """On Linux this starts writing the pages that are dirty, and drops the others."""
    with suppress(OSError), path.open("rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def force(paths: Sequence[Path]) -> None:
    """Wait until these files, and these folders' lists of names, would outlast a power cut."""
    try:
        with ThreadPoolExecutor(_SYNC_THREADS) as pool:
            shares = (paths[first::_SYNC_THREADS] for first in range(_SYNC_THREADS))
            list(pool.map(lambda share: list(map(_force, share)), shares))
    except RuntimeError:  # no room for more threads
        list(map(_force, paths))


def _force(path: Path) -> None:
    try:
        file = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(file)
        finally:
            os.close(file)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:  # as with folders on Windows and on some shares
            raise


def remove_if_empty(folder: Path) -> None:
    if not entries(folder):
        shutil.rmtree(folder)
