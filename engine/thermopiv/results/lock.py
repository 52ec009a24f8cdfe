"""One writer for each result.

On one machine the system's file lock decides, and dies with its process. A shared file system may
not carry that lock between nodes, or may keep it for a dead one, so the holder also beats: it
rewrites a counter in the lock file. No clocks are compared.

Whoever takes the lock removes the drafts folders of earlier runs. A stray task of such a run can
then move nothing into the result, however late it wakes.
"""

import errno
import os
import shutil
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from thermopiv import disk
from thermopiv.errors import ThermopivError
from thermopiv.results.place import WORK_FOLDER, writing

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 10.0  # after which a holder on another node counts as dead
_RECORD_BYTES = 1024  # more than a host, a process, a folder and a beat


@contextmanager
def locked(result: Path, note: Callable[[str], None] = lambda _: None) -> Iterator[Path]:
    """Hold `result`, and give the folder for this run's drafts."""
    folder = result.absolute() / WORK_FOLDER
    drafts = folder / uuid.uuid4().hex
    holder = f"{socket.gethostname()}\n{os.getpid()}\n{drafts.name}\n".encode()
    with writing(result):
        file = _acquire(result, folder / "lock", holder, note)
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(file, len(holder), released), daemon=True)
    try:
        heart.start()
        with writing(result):
            for earlier in [entry for entry in folder.iterdir() if entry.is_dir()]:
                # Renaming shuts a stray writer out at once; deleting would race with it.
                shutil.rmtree(disk.move(earlier, folder / uuid.uuid4().hex), ignore_errors=True)
            drafts.mkdir()
        yield drafts
    finally:
        released.set()
        if heart.is_alive():
            heart.join()
        shutil.rmtree(drafts, ignore_errors=True)
        _release(file, folder / "lock", holder)


def _acquire(result: Path, path: Path, holder: bytes, note: Callable[[str], None]) -> int:
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        except FileNotFoundError:
            if not path.parent.parent.is_dir():
                raise
            continue  # a run has just ended, and removed the folder
        try:
            if _take(result, path, file, holder, note):
                return file
        except BaseException:
            os.close(file)
            raise
        os.close(file)


def _take(result: Path, path: Path, file: int, holder: bytes, note: Callable[[str], None]) -> bool:
    """False if the lock file has been replaced meanwhile."""
    granted = _system_lock(file)
    try:
        record = _read(path, file)
    except PermissionError:
        if granted is not False:
            raise
        record = b""  # SMB shows nobody else a locked file, and frees a dead client's itself
    host, process, *_ = [*record.decode(errors="replace").split("\n"), ""]
    elsewhere = bool(record) and host != socket.gethostname()
    who = f" (process {process} on {host})" if record else ""
    busy = ThermopivError(
        f"Another run{who} is writing {result}. Wait for it or stop it, or choose another output."
    )
    if granted is False and not elsewhere:
        raise busy
    if elsewhere or (record and granted is None):
        note(f"{result} is locked{who}. Watching up to {SILENCE_SECONDS:g} s for a sign of life.")
        for _ in range(20):
            time.sleep(SILENCE_SECONDS / 20)
            if (now := _read(path, file)) != record:
                if now:
                    raise busy
                return False
    if not _is_at(file, path):
        return False
    if granted is False:  # the file server still holds the lock for a dead node
        path.unlink(missing_ok=True)
        return False
    os.ftruncate(file, 0)
    os.lseek(file, 0, os.SEEK_SET)
    os.write(file, holder)
    os.fsync(file)
    if granted is None:
        time.sleep(BEAT_SECONDS / 4)  # of two runs that start together, the later writer stays
    if not _read(path, file).startswith(holder):
        raise busy
    return True


def _system_lock(file: int) -> bool | None:
    """None where the system or the file system has no such locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _beat(file: int, offset: int, released: threading.Event) -> None:
    for beat in count():
        if released.wait(BEAT_SECONDS):
            return
        with suppress(OSError):  # a failing disk is reported by the writes that matter
            os.lseek(file, offset, os.SEEK_SET)
            os.write(file, b"%012d" % beat)
            os.fsync(file)


def _release(file: int, path: Path, holder: bytes) -> None:
    left = False
    with suppress(OSError):
        if left := _read(path, file).startswith(holder):
            path.unlink()  # while still locked, so that nobody takes a file that is about to go
            left = False
    with suppress(OSError):  # a share that has gone fails even this
        os.close(file)
    with suppress(OSError):
        if left:  # Windows and SMB do not remove open files
            path.unlink()
        for entry in path.parent.iterdir():
            if disk.is_clutter(entry.name):
                entry.unlink()
        path.parent.rmdir()  # stays if it holds checkpoints


def _read(path: Path, file: int) -> bytes:
    # Opened afresh each time: only that makes NFS ask its server.
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
    except PermissionError:  # on SMB a lock is mandatory, and only its own descriptor may read
        os.lseek(file, 0, os.SEEK_SET)
        return os.read(file, _RECORD_BYTES)


def _is_at(file: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file), path.stat())
    except FileNotFoundError:
        return False
