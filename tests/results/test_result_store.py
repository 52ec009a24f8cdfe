import errno
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from thermopiv import ThermopivError, disk
from thermopiv.results import Store, Variable, check_output, read_attributes


def create(path, name="t", kind="heat", overwrite=False):
    return Store.create(
        path,
        kind,
        coordinates={"frame": (np.arange(5), {}), "x": (np.arange(3.0), {"units": "m"})},
        variables={
            name: Variable(("frame", "x"), np.float32, {"units": "K"}),
            "flag": Variable(("frame", "x"), np.uint8, {"flag_masks": np.uint8([1, 8])}, fill=8),
        },
        chunks={"frame": 2},
        attrs={"settings": {"a": None}},
        overwrite=overwrite,
    )


def test_large_files_are_advised_twice_and_a_lost_one_is_no_fault(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(os, "POSIX_FADV_DONTNEED", 4, raising=False)
    monkeypatch.setattr(
        os, "posix_fadvise", lambda file, *_: sizes.append(os.fstat(file).st_size), raising=False
    )
    monkeypatch.setattr(disk, "_WRITES_IN_FLIGHT", 2)
    behind = disk.WriteBehind()
    for size in range(5):
        (tmp_path / str(size)).write_bytes(bytes(size))
        behind.add(tmp_path / str(size))
        (tmp_path / "1").unlink(missing_ok=True)
    assert sizes == [0, 1, 2, 0, 3, 4, 2]


def test_xarray_opens_a_result_before_and_after_it_is_finished(tmp_path):
    path = tmp_path / "new" / "r.zarr"
    store = create(path)
    values = np.arange(15, dtype=np.float32).reshape(5, 3)
    store.write({"t": values[2:], "flag": np.zeros((3, 3), np.uint8)}, 2)
    store.save_auxiliary("mask", np.eye(4, dtype=bool), ("row", "column"))

    partial = xr.open_zarr(path)
    assert partial.attrs["complete"] is False
    assert partial.t[:2].isnull().all()
    assert partial.flag.dtype == np.uint8
    assert partial.flag[:, 0].values.tolist() == [8, 8, 0, 0, 0]

    Store(path).write({"t": values[:2]})
    store.finish({"note": "done"})
    result = xr.open_zarr(path)
    assert result.attrs == {
        "thermopiv_kind": "heat",
        "format_version": 1,
        "complete": True,
        "settings": {"a": None},
        "note": "done",
    }
    assert set(result.variables) == {"t", "flag", "frame", "x"}
    assert result.t.units == "K"
    np.testing.assert_array_equal(result.t, values)
    np.testing.assert_array_equal(Store(path).auxiliary("mask"), np.eye(4))


@pytest.mark.parametrize(("start", "length"), [(1, 2), (0, 3), (4, 2)])
def test_part_of_a_chunk_is_never_written(tmp_path, start, length):
    with pytest.raises(ValueError, match="whole chunks"):
        create(tmp_path).write({"t": np.zeros((length, 3))}, start)


@pytest.mark.parametrize("what", ["file", "folder", "zarr", "odd json", "other kind", "link"])
def test_overwrite_refuses_anything_but_a_result_of_the_same_kind(tmp_path, what):
    path = tmp_path / "out"
    if what == "file":
        path.write_text("mine")
    elif what == "zarr":
        zarr.create_group(path)
    elif what == "other kind":
        create(path, kind="stack")
    elif what == "link":
        path.symlink_to(tmp_path / "nowhere")
    else:
        path.mkdir()
        (path / ("zarr.json" if what == "odd json" else "thesis.tex")).write_text("[1]")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    with pytest.raises(ThermopivError, match="another output path"):
        create(path, overwrite=True)
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}


def test_overwrite_clears_the_old_arrays_and_keeps_other_files(tmp_path):
    old = create(tmp_path, "old")
    old.write({"flag": np.zeros((5, 3), np.uint8)})
    with pytest.raises(ThermopivError, match=r"unfinished result.*--overwrite"):
        create(tmp_path)
    old.finish({"stale": 1})
    (tmp_path / "notes.txt").write_text("mine")

    create(tmp_path, "new", overwrite=True)
    result = xr.open_zarr(tmp_path)
    assert set(result.data_vars) == {"new", "flag"}
    assert (result.flag == 8).all()
    assert "stale" not in result.attrs
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_output_that_holds_the_input_is_refused(tmp_path):
    create(tmp_path)
    with pytest.raises(ThermopivError, match="lies inside"):
        check_output(tmp_path, "heat", True, [tmp_path / "t" / "a.tif"])


def test_an_output_below_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ThermopivError, match="not a folder"):
        check_output(tmp_path / "file" / "r.zarr", "heat", False)


def test_a_full_disk_is_a_message_and_leaves_an_unfinished_result(tmp_path, monkeypatch):
    store = create(tmp_path)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(ThermopivError, match="No space left"):
        store.write({"t": np.ones((2, 3))})
    assert read_attributes(tmp_path)["complete"] is False


def test_chunks_across_any_dimension_are_what_zarr_reads(tmp_path):
    values = np.arange(35.0).reshape(5, 7)
    store = Store.create(
        tmp_path,
        "heat",
        coordinates={"y": (np.arange(5), {}), "x": (np.arange(7), {})},
        variables={"t": Variable(("y", "x"), np.float32)},
        chunks={"y": 2, "x": 3},
        attrs={},
    )
    store.write({"t": values[2:]}, 2)
    assert not store.holds(["t"], 5)
    store.write({"t": values[:2]})
    assert store.holds(["t"], 5)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "t")[...], values)
