"""A packed stack is its files over again, and packing destroys nothing."""

import json
import os
import pickle
import shutil

import numpy as np
import pytest
import tifffile
import xarray

from thermopiv.errors import InputError
from thermopiv.stacks import UnreadableFrame, open_pairs, open_stack, pack


def record(folder, dtype="u2"):
    truth = np.random.default_rng(0).uniform(0, 250, (12, 21, 30)).astype(dtype)
    truth[3] = 0  # zarr would not store a frame that equals the fill value
    folder.mkdir(exist_ok=True)
    (folder / "notes.txt").write_text("plane 4")
    for number, frame in enumerate(truth):
        tifffile.imwrite(folder / f"é{number // 2 + 8}{'ab'[number % 2]}.tif", frame)
    return truth


@pytest.fixture
def images(tmp_path):
    record(tmp_path / "images")
    return tmp_path / "images"


@pytest.fixture
def store(images):
    pack(images, images.parent / "s.zarr")
    return images.parent / "s.zarr"


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_round_trip(tmp_path, dtype):
    truth, steps, store = record(tmp_path / "in", dtype), [], tmp_path / "new" / "s.zarr"
    pack(open_stack(tmp_path / "in"), store, progress=steps.append)
    assert sum(steps) == 12
    np.testing.assert_array_equal(list(open_stack(store)), truth, strict=True)
    data = xarray.open_zarr(store)
    assert data["frames"].dims == ("frame", "y", "x")
    assert (data.attrs["thermopiv_kind"], data.attrs["format_version"]) == ("stack", 1)
    np.testing.assert_array_equal(data["frames"].values, truth, strict=True)
    pairs = open_pairs(store)
    assert pairs.describe() == open_pairs(tmp_path / "in").describe()
    a, b = pickle.loads(pickle.dumps(pairs.subset(4, 6))).read(0, 2)
    np.testing.assert_array_equal([a, b], [truth[8::2], truth[9::2]])


def test_an_interrupted_pack_leaves_the_old_stack(images, store, tmp_path):
    def interrupt(_):
        shutil.copytree(f"{store}.partial", tmp_path / "killed")  # what a kill would leave
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pack(images / "é8*", store, overwrite=True, progress=interrupt)
    assert len(list(open_stack(store))) == 12
    with pytest.raises(InputError, match="incomplete"):
        open_stack(tmp_path / "killed")
    (tmp_path / "killed").rename(f"{store}.partial")
    assert len(pack(images / "é8*", store, overwrite=True)) == 2
    assert sorted(os.listdir(tmp_path)) == ["images", "s.zarr"]


def test_an_unreadable_frame_stops_the_pack(images, tmp_path):
    os.truncate(images / "é9b.tif", 500)
    with pytest.raises(UnreadableFrame, match="é9b"):
        pack(images, tmp_path / "s.zarr")
    assert os.listdir(tmp_path) == ["images"]


def test_only_another_stack_is_ever_replaced(images, store, tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        pack(images, store)
    (tmp_path / "link").symlink_to(store)
    for source, output in [(store, store), (tmp_path / "link", store), (store, tmp_path / "link")]:
        with pytest.raises(InputError, match="is the input"):
            pack(source, output, overwrite=True)
    (store / "thesis.tex").write_text("mine")
    for output in (images, images / "notes.txt", store):
        with pytest.raises(InputError, match="something other"):
            pack(images, output, overwrite=True)
    assert len(list(open_stack(store))) == len(open_stack(images)) == 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer thermopiv"),
        ({"thermopiv_kind": "piv"}, "not a stack"),
        ({"frame_names": []}, "damaged"),
    ],
)
def test_other_stores_are_explained(store, change, message):
    root = json.loads((store / "zarr.json").read_bytes())
    root["attributes"] |= change
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match=message):
        open_stack(store)


def test_a_lost_or_damaged_chunk_is_not_a_frame(store):
    chunks = [store / "frames" / f"c.{index}.0.0" for index in range(3)]
    chunks[0].unlink()
    os.truncate(chunks[1], 0)
    data = bytearray(chunks[2].read_bytes())
    data[200] ^= 1
    chunks[2].write_bytes(data)
    stack = open_stack(store)
    for index in range(3):
        with pytest.raises(UnreadableFrame, match=stack.names[index]):
            stack[index]
    assert not stack[3].any()
