"""Each chunk is decoded once, in bounded memory, and nothing stale or idle is kept."""

import os
import pickle
import shutil
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr

from thermopiv import run
from thermopiv.errors import InputError, ThermopivError
from thermopiv.jobs.piv import background
from thermopiv.stacks import UnreadableFrame, last_pass, open_stack
from thermopiv.stacks.chunked import cache, slabs

FRAMES = np.random.default_rng(2).integers(1, 4096, (60, 40, 50), dtype="u2")


@pytest.fixture(autouse=True)
def small_limits(tmp_path, monkeypatch):
    """Slabs of more than 8 frames go to a file, and memory holds 16 frames."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(slabs, "LARGEST_IN_MEMORY", FRAMES[:8].nbytes)
    monkeypatch.setattr(slabs, "PIECE_BYTES", FRAMES[:4].nbytes)
    monkeypatch.setattr(cache, "MEMORY_BYTES", FRAMES[:16].nbytes)
    monkeypatch.setattr(slabs, "CACHE", cache.Cache())


@pytest.fixture
def decodes(monkeypatch):
    """One entry for each chunk that zarr decompresses, or that h5py is asked for."""
    calls, inflate, select = [], numcodecs.Zlib.decode, h5py.Dataset.__getitem__
    monkeypatch.setattr(numcodecs.Zlib, "decode", lambda *a: calls.append(1) or inflate(*a))
    monkeypatch.setattr(
        h5py.Dataset,
        "__getitem__",
        lambda d, key: calls.extend(d.iter_chunks(key)) or select(d, key),
    )
    return calls


def to_zarr(frames, chunks, **options):
    options |= {"zarr_format": 2, "compressors": numcodecs.Zlib(1), "overwrite": True}
    zarr.create_array("run.zarr", data=frames, chunks=chunks, **options)
    return "run.zarr"


def to_zip(frames, chunks):
    return shutil.make_archive("run", "zip", to_zarr(frames, chunks))


def to_hdf5(frames, chunks):
    with h5py.File("run.h5", "w") as file:
        file.create_dataset("images", data=frames, chunks=chunks, compression="gzip")
    return "run.h5"


def read_as_a_job(stack, threads, batch=6):
    tasks = [pickle.dumps(stack.take(range(n, n + batch))) for n in range(0, len(stack), batch)]
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(lambda task: pickle.loads(task)[:], tasks)))


@pytest.mark.parametrize("write", [to_zarr, to_hdf5])
@pytest.mark.parametrize(
    "chunks", [(1, 40, 50), (4, 40, 50), (25, 16, 16), (25, 40, 50), (60, 7, 50), (7, 1, 20, 20)]
)
def test_each_chunk_is_decoded_once_in_a_pass(write, chunks, decodes, monkeypatch):
    monkeypatch.setattr(cache, "DISK_BYTES", 1)
    frames = FRAMES.reshape(30, 2, 40, 50) if len(chunks) == 4 else FRAMES
    stack = open_stack(write(frames, chunks))
    assert not decodes
    np.testing.assert_array_equal(read_as_a_job(stack, threads=1), FRAMES)
    assert len(decodes) == np.prod(-(-np.array(frames.shape) // chunks))


@pytest.mark.parametrize("write", [to_zarr, to_zip, to_hdf5])
def test_threads_and_passes_share_deep_chunks(write, decodes):
    stack = open_stack(write(FRAMES, (20, 20, 25)))
    np.testing.assert_array_equal(stack[::7], FRAMES[::7])
    for _ in range(2):
        np.testing.assert_array_equal(read_as_a_job(stack, threads=4), FRAMES)
    assert len(decodes) == 12


def test_a_last_pass_leaves_no_files_behind_it(decodes, monkeypatch):
    files, create = [], slabs.tempfile.TemporaryFile
    monkeypatch.setattr(
        slabs.tempfile, "TemporaryFile", lambda **how: files.append(create(**how)) or files[-1]
    )
    stack = open_stack(to_zarr(FRAMES, (10, 20, 25)))
    for batch in (slice(start, start + 4) for start in range(0, 60, 4)):
        with last_pass():
            np.testing.assert_array_equal(stack[batch], FRAMES[batch])
    assert [file.closed for file in files] == [True] * 4 + [False] * 2
    assert len(decodes) == 24


def test_a_thread_decodes_the_next_chunk_rather_than_wait(monkeypatch):
    stack, inflate = open_stack(to_zarr(FRAMES, (30, 40, 50))), numcodecs.Zlib.decode
    started, both = threading.Event(), threading.Barrier(2)

    def decode(*arguments):
        started.set()
        both.wait(60)
        return inflate(*arguments)

    monkeypatch.setattr(numcodecs.Zlib, "decode", decode)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(stack.__getitem__, 0)
        started.wait(60)
        np.testing.assert_array_equal([stack[1], first.result()], FRAMES[[1, 0]])


def test_a_damaged_chunk_is_tried_once(decodes):
    stack = open_stack(to_zarr(FRAMES, (20, 40, 50)))
    os.truncate("run.zarr/0.0.0", 50)
    for index in range(20):
        with pytest.raises(UnreadableFrame):
            stack[index]
    assert len(decodes) == 1


@pytest.mark.parametrize("chunks", [(1, 256, 256), (64, 64, 64)])
def test_memory_does_not_grow_with_the_depth_or_the_length(chunks, monkeypatch):
    frames = np.broadcast_to(np.arange(1, 257, dtype="u2"), (128, 256, 256))
    stack = open_stack(to_zarr(frames, chunks))
    stack.take([-1])[0]
    tracemalloc.start()
    assert all(frame[3, 4] == 5 for frame in stack)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.nbytes / 3


@pytest.mark.parametrize("write", [to_zarr, to_zip, to_hdf5])
@pytest.mark.parametrize("depth", [4, 30])
def test_a_rewritten_store_gives_its_new_frames(write, depth):
    path = write(FRAMES, (depth, 40, 25))
    old = open_stack(path)
    old[0]
    write(FRAMES // 64 + 1, (depth, 40, 25))
    for stack in (old, open_stack(path)):
        np.testing.assert_array_equal(stack[1], FRAMES[1] // 64 + 1)


def test_a_store_that_is_edited_reshaped_or_removed():
    stack = open_stack(to_zarr(FRAMES, (30, 20, 25)))
    stack[0]
    zarr.open_array("run.zarr")[1, 39, 49] = 7
    assert stack[1, 39, 49] == 7
    to_zarr(np.tile(FRAMES, 2), (30, 20, 25))
    with pytest.raises(InputError, match="has changed since it was opened"):
        stack[0]
    shutil.rmtree("run.zarr")
    with pytest.raises(InputError, match="Cannot reach"):
        stack[0]


def test_an_idle_cache_closes_its_files(monkeypatch):
    files, create = [], slabs.tempfile.TemporaryFile
    monkeypatch.setattr(
        slabs.tempfile, "TemporaryFile", lambda **k: files.append(create(**k)) or files[-1]
    )
    monkeypatch.setattr(cache, "IDLE_SECONDS", 0.05)
    stack, before = open_stack(to_hdf5(FRAMES, (30, 40, 50))), set(threading.enumerate())
    slabs.CACHE.get(("start",), object)
    stack[0]
    watchers = [one for one in set(threading.enumerate()) - before if "cache" in one.name]
    for watcher in watchers:
        watcher.join(60)
    assert [file.closed for file in files] == [True]
    assert os.listdir() == ["run.h5"]


@pytest.mark.parametrize("write", [to_zarr, to_hdf5])
def test_a_full_disk_is_not_a_damaged_frame(write, monkeypatch):
    stack = open_stack(write(FRAMES, (30, 40, 50)))
    usage = shutil.disk_usage(Path.cwd())._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(ThermopivError, match="Set TMPDIR") as caught:
        stack[0]
    assert not isinstance(caught.value, UnreadableFrame)


def background_of(source, method, **keys):
    job = {"kind": "piv", "inputs": source, "output": "r.zarr", "windows": [16], **keys}
    with warnings.catch_warnings(action="ignore"):  # the frames are noise
        run(job | {"background": method, "particles": "dark" if method == "max" else "bright"})
    return xr.open_zarr("r.zarr", group="auxiliary").background.values


@pytest.mark.parametrize(
    ("method", "keys", "first", "second"),
    [
        ("min", {}, np.s_[::2], np.s_[1::2]),
        ("mean", {"pairing": "consecutive"}, np.s_[:-1], np.s_[1:]),
        ("max", {"pairing": "consecutive", "gap": 30}, np.s_[:-30], np.s_[30:]),
    ],
)
def test_a_background_is_taken_tile_by_tile(method, keys, first, second, monkeypatch):
    monkeypatch.setattr(background, "one_by_one", None)  # which would assemble the frames
    found = background_of(to_zarr(FRAMES, (25, 16, 16)), method, **keys)
    expected = [getattr(np, method)(FRAMES[part], axis=0) for part in (first, second)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_tiles_are_turned_and_scaled_as_frames_are():
    values = xr.Dataset({"images": (("x", "time", "y"), FRAMES.transpose(2, 0, 1) / 4)})
    coding = {"dtype": "u2", "scale_factor": 0.25, "_FillValue": 0, "chunks": (16, 25, 16)}
    values.to_zarr("run.zarr", encoding={"images": coding}, consolidated=False)
    expected = [FRAMES[exposure::2].min(axis=0) / 4 for exposure in (0, 1)]
    np.testing.assert_array_equal(background_of("run.zarr", "min"), expected)


def test_a_damaged_tile_leaves_its_slab_out_of_the_background():
    Path(to_zarr(FRAMES, (20, 16, 16)), "1.2.1").write_bytes(b"damaged")
    whole = np.delete(FRAMES, np.s_[20:40], axis=0)
    expected = [whole[exposure::2].min(axis=0) for exposure in (0, 1)]
    np.testing.assert_array_equal(background_of("run.zarr", "min"), expected)
