"""A file that is out of reach is tried again, and never passes for a damaged one."""

import builtins
import errno
import os
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr

from thermopiv import open_stack
from thermopiv.errors import Unreachable
from thermopiv.stacks import UnreadableFrame, pack, reach, read_mask
from thermopiv.stacks.halves import halve

FRAMES = np.random.default_rng(0).integers(1, 255, (6, 32, 48), np.uint8)


def video(path):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", width=48, height=32, pix_fmt="gray")
        for frame in FRAMES:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", data=FRAMES, chunks=(2, 32, 48))


def matrices(path):
    path.mkdir()
    for number, frame in enumerate(FRAMES):
        np.savetxt(path / f"{number}.csv", frame, "%d", ",")


WRITERS = {
    "a.tif": lambda path: tifffile.imwrite(path, FRAMES),
    "a.npy": lambda path: np.save(path, FRAMES),
    "a.mkv": video,
    "a.h5": hdf5,
    "csv": matrices,
    "a.zarr": lambda path: zarr.create_array(path, data=FRAMES, chunks=(2, 32, 16)),
    "v2.zarr": lambda path: zarr.create_array(path, data=FRAMES, chunks=(1, 32, 48), zarr_format=2),
    "packed.zarr": lambda path: pack(FRAMES, path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_source_that_vanishes_stops_the_work_until_it_is_back(tmp_path, monkeypatch, name):
    (disk := tmp_path / "disk").mkdir()
    WRITERS[name](disk / name)
    stack = open_stack(disk / name)
    stack[0]
    away = disk.rename(tmp_path / "away")
    disk.mkdir()  # a mount point stays
    with pytest.raises(Unreachable, match=f"Cannot reach .*{name}"):
        stack[4]
    disk.rmdir()
    monkeypatch.setattr(reach.time, "sleep", lambda _: away.exists() and away.rename(disk))
    np.testing.assert_array_equal(stack[4], FRAMES[4])


@pytest.mark.parametrize("code", [errno.EIO, errno.ESTALE, errno.EACCES, errno.EMFILE])
@pytest.mark.parametrize("name", ["a.tif", "a.h5", "csv", "packed.zarr"])
def test_the_systems_errors_are_no_damage(tmp_path, monkeypatch, name, code):
    WRITERS[name](tmp_path / name)
    stack, real, tries = open_stack(tmp_path / name), open, []

    def failing(path, *more, **how):
        if str(path).startswith(str(tmp_path)):
            tries.append(path)
            raise OSError(code, os.strerror(code), path)
        return real(path, *more, **how)

    monkeypatch.setattr(builtins, "open", failing)
    with pytest.raises(Unreachable, match=os.strerror(code)):
        halve(stack)[8]
    assert len(tries) == len(reach.RETRY_SECONDS) + 1
    if name == "a.tif":
        with pytest.raises(Unreachable):
            open_stack(tmp_path / name)
        with pytest.raises(Unreachable):
            read_mask(tmp_path / name, (32, 48))


def test_chunks_that_vanish_do_not_pass_for_a_blank_tile(tmp_path):
    frames = FRAMES.copy()
    frames[..., :16] = 0
    zarr.create_array(tmp_path / "a.zarr", data=frames, chunks=(1, 32, 16))
    stack = open_stack(tmp_path / "a.zarr")
    np.testing.assert_array_equal(stack[0], frames[0])
    shutil.rmtree(tmp_path / "a.zarr/c")
    with pytest.raises(UnreadableFrame, match="absent"):
        stack[3]
