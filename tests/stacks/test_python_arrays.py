"""Arrays given to `open_stack`, and stacks given to NumPy and dask."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from distributed import Client

from thermopiv.errors import InputError
from thermopiv.stacks import open_pairs, open_stack, pack

FRAMES = np.random.default_rng(1).integers(1, 4096, (12, 20, 26), dtype="u2")


def as_hdf5(frames, folder):
    with h5py.File(folder / "run.h5", "w") as file:
        file.create_dataset("images", data=frames, compression="gzip")
    return h5py.File(folder / "run.h5")["images"]


def as_lazy_xarray(frames, folder):
    xr.DataArray(frames, name="images").to_zarr(folder / "run.zarr", consolidated=False)
    return xr.open_zarr(folder / "run.zarr", chunks=None, consolidated=False).images


ARRAYS = {
    "numpy": lambda frames, _: frames,
    "big-endian": lambda frames, _: frames.astype(">u2"),
    "dask": lambda frames, _: da.from_array(frames, chunks=5),
    "zarr": lambda frames, _: zarr.create_array({}, data=frames, chunks=(5,) * frames.ndim),
    "h5py": as_hdf5,
    "xarray": lambda frames, _: xr.DataArray(frames),
    "xarray on dask": lambda frames, _: xr.DataArray(frames).chunk(7),
    "xarray on a store": as_lazy_xarray,
}


@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.parametrize("frames", [FRAMES[0], FRAMES, FRAMES.reshape(6, 2, 20, 26)], ids=np.ndim)
def test_an_array_is_a_stack(kind, frames, tmp_path):
    stack, truth = open_stack(ARRAYS[kind](frames, tmp_path)), frames.reshape(-1, 20, 26)
    assert (stack.shape, stack.files) == ((20, 26), ())
    np.testing.assert_array_equal(list(stack), truth, strict=True)
    last = pickle.loads(pickle.dumps(stack.take([-1, 0])))
    np.testing.assert_array_equal(da.from_array(last), truth[[-1, 0]], strict=True)


def test_a_task_carries_only_its_own_frames():
    assert len(pickle.dumps(open_stack(FRAMES).take([3]))) < 2 * FRAMES[0].nbytes


def test_xarray_names_the_axes_and_the_times(tmp_path):
    times = np.datetime64("2024-01-01") + np.arange(12) * np.timedelta64(250, "us")
    array = xr.DataArray(FRAMES, {"time": times}, ("time", "y", "x"))
    for turned in (array.transpose("x", "y", "time"), array.expand_dims("z").chunk(5).T):
        stack = open_stack(turned)
        np.testing.assert_array_equal(stack, FRAMES)
        assert stack.frame_interval == pytest.approx(250e-6)
    assert open_stack(array[[0, 1, 3]]).frame_interval is None
    lazy = as_lazy_xarray(FRAMES, tmp_path)
    open_stack(lazy)[0]
    assert not lazy.variable._in_memory


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.zeros((20, 26, 3)), r"shape \(20, 26, 3\)"),
        (np.zeros(26), r"shape \(26,\)"),
        (FRAMES.astype(complex), "complex"),
        (np.ma.masked_less(FRAMES, 9), "filled"),
        (xr.DataArray(FRAMES, dims=("channel", "y", "x")), "channel has 12 entries"),
        (xr.Dataset({"images": xr.DataArray(FRAMES)}), "not one array.*images"),
        (list(FRAMES), "ndarray. Give paths, or one array"),
        (da.from_array(FRAMES)[da.arange(12) > 3], "compute_chunk_sizes"),
    ],
)
def test_other_arrays_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        open_stack(given)


def test_a_dask_array_is_computed_once_and_lazily_even_inside_its_own_pool():
    computed = []
    array = da.from_array(FRAMES, chunks=((3, 0, 8, 1), 10, 26)).map_blocks(
        lambda block: computed.append(block.size) or block, meta=FRAMES[:0, :0, :0]
    )
    stack = open_stack(array)
    assert not computed
    with ThreadPoolExecutor(1) as pool, dask.config.set(pool=pool):
        np.testing.assert_array_equal(pool.submit(np.asarray, stack).result(60), FRAMES)
    assert sum(computed) == FRAMES.size


def test_a_dask_array_of_many_chunks_is_computed_a_few_at_a_time():
    frames = np.arange(1001 * 25).reshape(-1, 5, 5)
    stack = open_stack(da.from_array(frames, chunks=(1, 5, 5)))
    np.testing.assert_array_equal(stack[-6:], frames[-6:])


def tiffs(folder):
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(folder / f"{number}.tif", frame)
    return open_stack(folder)


def halves(folder):
    np.save(folder / "run.npy", FRAMES.reshape(6, 40, 26))
    return open_pairs(folder, pair_by="halves").stack


def named_dataset(folder):
    as_hdf5(FRAMES, folder).file.close()
    return open_stack(f"{folder}/run.h5::images")


STACKS = {
    "tiff": tiffs,
    "halves": halves,
    "hdf5": named_dataset,
    "packed": lambda folder: pack(FRAMES, folder / "run.zarr"),
}


@pytest.mark.parametrize("kind", STACKS)
def test_dask_sees_three_axes_and_notices_a_change(kind, tmp_path):
    """`from_array` must call `copy` before it reads `shape`, which is one frame's."""
    stack = STACKS[kind](tmp_path)
    assert stack.shape == (20, 26)
    assert da.from_array(stack).chunks[1:] == stack.to_dask().chunks[1:] == ((20,), (26,))
    for array in (da.from_array(stack), da.from_array(stack, chunks=(5, 8, 26)), stack.to_dask()):
        np.testing.assert_array_equal(array.compute(), FRAMES, strict=True)
        np.testing.assert_array_equal(array[[7, 2], 3:, 4], FRAMES[[7, 2], 3:, 4])
    name = da.from_array(stack).name
    assert da.from_array(pickle.loads(pickle.dumps(stack))).name == name
    assert stack.take([0]).to_dask().name != stack.take([1]).to_dask().name
    os.utime(max(path for path in tmp_path.rglob("*") if path.is_file()), (1, 1))
    assert da.from_array(stack).name != name


def test_arrays_of_other_pixels_have_other_tokens():
    for wrap in (np.array, da.from_array):
        one, same, other = (open_stack(wrap(FRAMES + n)).to_dask().name for n in (0, 0, 1))
        assert one == same != other


def test_a_cluster_of_one_thread_reads_stacks_and_dask_arrays(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, host="127.0.0.1", protocol="tcp", **options) as client:
        lazy = da.from_array(tiffs(tmp_path), chunks=(5, -1, -1))
        for array in (lazy, lazy.persist()):
            stack = open_stack(array)
            np.testing.assert_array_equal(client.submit(np.asarray, stack).result(60), FRAMES)
            np.testing.assert_array_equal(open_stack(array)[7], FRAMES[7])


@pytest.mark.parametrize(
    "key",
    [
        *np.s_[2:9, ::-3, 5:5, -1, ..., [3, 1, 3], FRAMES[:, 0, 0] > 2000],
        *(np.s_[4, 2:9, 3:], np.s_[:, 5, -2], np.s_[..., 3], np.s_[1, ..., 2], np.s_[1, 2, 3]),
        *(np.s_[[1, 2], [3, 4]], np.s_[3, :, [1, 2]], np.s_[2:5, FRAMES[0] > 2000], ()),
    ],
    ids=lambda _: "",
)
def test_a_stack_is_indexed_as_numpy_would(key):
    np.testing.assert_array_equal(open_stack(FRAMES)[key], FRAMES[key], strict=True)


def test_numpy_takes_a_stack_for_its_frames():
    stack = open_stack(FRAMES)
    np.testing.assert_array_equal(np.asarray(stack, float), FRAMES.astype(float), strict=True)
    np.testing.assert_array_equal(np.min(stack, axis=0), FRAMES.min(axis=0))
    assert not (FRAMES - stack).any()
    with pytest.raises(IndexError, match="outside a stack of 12"):
        stack[12]
