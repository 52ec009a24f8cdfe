import errno
import os
from dataclasses import dataclass

import numpy as np
import pytest

from thermopiv import ThermopivError
from thermopiv.results import Store, checkpoints, lock
from thermopiv.results.place import WORK_FOLDER

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)


def file_system(monkeypatch, locks):
    def flock(*_):
        if locks == "none":
            raise OSError(errno.ENOSYS, "Function not implemented")

    if locks != "shared":  # "local" ones are always granted to another node
        monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize(
    ("locks", "host"), [("shared", "n1"), ("shared", "n2"), ("local", "n2"), ("none", "n1")]
)
def test_a_live_holder_keeps_the_result(tmp_path, monkeypatch, locks, host):
    file_system(monkeypatch, locks)
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "n1")
    with lock.locked(tmp_path) as drafts:
        monkeypatch.setattr(lock.socket, "gethostname", lambda: host)
        refusal = rf"Another run \(process {os.getpid()} on n1\)"
        with pytest.raises(ThermopivError, match=refusal), lock.locked(tmp_path):
            pass
        Store(tmp_path, drafts).put("file", b"still mine")
    assert os.listdir(tmp_path) == ["file"]


@pytest.mark.parametrize("locks", ["shared", "local", "none"])
def test_a_silent_node_loses_the_result_and_can_write_no_more(tmp_path, monkeypatch, locks):
    file_system(monkeypatch, locks)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.05)
    monkeypatch.setattr(lock, "_beat", lambda *_: None)
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "frozen")
    first = lock.locked(tmp_path)
    stray = Store(tmp_path, first.__enter__())
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "fresh")
    with lock.locked(tmp_path) as drafts:
        Store(tmp_path, drafts).put("file", b"new")
        with pytest.raises(ThermopivError, match="taken it over"):
            stray.put("file", b"old")
        first.__exit__(None, None, None)
        assert (tmp_path / WORK_FOLDER / "lock").read_text().startswith("fresh")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_a_mandatory_lock_as_on_smb_serves_too(tmp_path, monkeypatch):
    held, flock, read = set(), fcntl.flock, os.read

    def denied(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(fcntl, "flock", lambda file, how: flock(file, how) or held.add(file))
    monkeypatch.setattr(lock.Path, "read_bytes", denied)
    monkeypatch.setattr(os, "read", lambda file, n: (read if file in held else denied)(file, n))
    with lock.locked(tmp_path):
        second = lock.locked(tmp_path)
        with pytest.raises(ThermopivError, match="Another run"):
            second.__enter__()
    assert os.listdir(tmp_path) == []


@dataclass
class Part:
    sums: dict[tuple[str, str], np.ndarray]


@dataclass
class Whole:
    part: Part | None
    faults: dict[int, str]
    numbers: list


def test_a_checkpoint_gives_back_every_bit_or_nothing(tmp_path):
    (tmp_path / WORK_FOLDER).mkdir()
    store, sums = Store(tmp_path), np.random.default_rng(0).normal(size=(40, 50))
    numbers = [0.1 + 0.2, np.float32(0.1), 2**70, None]
    checkpoints.save(store, "Sums", 12, Whole(Part({("u", "v"): sums}), {3: "é"}, numbers))
    stop, whole = checkpoints.load(store, "Sums", Whole)
    assert (stop, whole.faults, repr(whole.numbers)) == (12, {3: "é"}, repr(numbers))
    np.testing.assert_array_equal(whole.part.sums["u", "v"], sums)

    file = tmp_path / WORK_FOLDER / "sums.npz"
    data = file.read_bytes()
    for damaged in (b"", data[:5000], data[:5000] + bytes(8) + data[5008:]):
        file.write_bytes(damaged)
        assert checkpoints.load(store, "Sums", Whole) == (0, None)
