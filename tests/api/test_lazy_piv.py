"""`thermopiv.piv` on arrays that are not in memory: streamed, or as a dask graph."""

import warnings
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import thermopiv
from thermopiv import ThermopivError, ThermopivWarning, piv
from thermopiv.api import arrays
from thermopiv.api.streaming import SURVEYED
from thermopiv.execution import runner
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.correlator import Correlator

SHAPE, COUNT, BATCH = (48, 64), 10, 3
SPEEDS = 1 + np.arange(COUNT) / 5
A, B = np.stack([particle_pair(uniform(u, -1), SHAPE, n) for n, u in enumerate(SPEEDS)], axis=1)
MASK = np.indices(SHAPE)[1] < 20
MOVING = np.array([np.indices(SHAPE)[1] < 4 * n for n in range(COUNT)])
OPTIONS = {
    "plain": {},
    "units": {"dt": 1e-3, "scale": 1e-4, "y_up": True, "uncertainty": True, "roi": (8, 0, 48, 48)},
    "mask": {"mask": MASK},
    "moving masks": {"mask": MOVING},
    "minimum": {"background": "min"},
    "image": {"background": A.min(axis=0)},
    "ensemble": {"ensemble": True, "background": "min", "mask": MASK},
}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", BATCH)


class Watched:
    """An array on a disk, that notes how many frames each read takes."""

    def __init__(self, frames):
        self.frames, self.reads = frames, []
        self.shape, self.dtype, self.ndim = frames.shape, frames.dtype, frames.ndim
        self.chunks = (1, *frames.shape[1:])

    def __len__(self):
        return len(self.frames)

    def __getitem__(self, key):
        if (part := self.frames[key]).size:
            self.reads.append(part.size // self.frames[0].size)
        return part

    def __dask_tokenize__(self):
        return id(self)


def as_dask(frames):
    return da.from_array(frames, (1, -1, -1), meta=np.empty((0, 0, 0), frames.dtype))


@pytest.mark.parametrize("compute", [True, False])
@pytest.mark.parametrize("case", OPTIONS)
def test_dask_arrays_give_what_arrays_in_memory_give(case, compute):
    options = {"windows": (32, 16), **OPTIONS[case]}
    tiled = [da.from_array(frames, (4, 20, 30)) for frames in (A, B)]
    field = piv(*tiled, **options, compute=compute)
    assert isinstance(field.u.data, np.ndarray if compute else da.Array)
    expected = piv(A, B, **options)
    if case == "ensemble":  # whose sum depends on its order
        xr.testing.assert_allclose(field.compute(), expected, atol=1e-4)
    else:
        xr.testing.assert_identical(field.compute(), expected)
        assert field.compute().flag.dtype == field.flag.dtype == np.uint8


@pytest.mark.parametrize("compute", [True, False])
def test_every_kind_of_array_gives_the_true_shifts(tmp_path, compute):
    dims = ("time", "row", "column")
    xr.Dataset({"a": (dims, A), "b": (dims, B)}).to_zarr(tmp_path / "s.zarr", zarr_format=2)
    with h5py.File(tmp_path / "s.h5", "w") as file:
        for source in (
            {"a": A, "b": B},
            {name: file.create_dataset(name, data=v) for name, v in (("a", A), ("b", B))},
            zarr.open_group(tmp_path / "s.zarr"),
            xr.open_zarr(tmp_path / "s.zarr"),
            xr.open_zarr(tmp_path / "s.zarr", chunks=None),
            {name: thermopiv.open_stack(f"{tmp_path}/s.zarr::{name}") for name in "ab"},
        ):
            field = piv(source["a"], source["b"], (32, 16), compute=compute).compute()
            np.testing.assert_allclose(field.u.median(("y", "x")), SPEEDS, atol=0.08)


@pytest.mark.parametrize("wrap", [lambda a: a, as_dask, lambda a: xr.DataArray(as_dask(a))])
def test_a_stream_holds_a_few_batches_at_a_time(wrap, monkeypatch):
    a, b = Watched(np.tile(A, (4, 1, 1))), Watched(np.tile(B, (4, 1, 1)))
    call, read_before = Correlator.__call__, []

    def noting(*arguments):
        read_before.append(sum(a.reads))
        return call(*arguments)

    monkeypatch.setattr(Correlator, "__call__", noting)
    piv(wrap(a), wrap(b), (32,), workers=1)
    assert len(a) <= sum(a.reads) == sum(b.reads) <= len(a) + SURVEYED
    assert read_before[0] <= 2 * BATCH + SURVEYED


@pytest.mark.parametrize("case", ["plain", "minimum", "ensemble"])
def test_a_lazy_field_reads_nothing_until_it_is_computed(case):
    a, b, mask = Watched(A), Watched(B), Watched(MASK[None])
    options = OPTIONS[case] | {"mask": as_dask(mask)[0]}
    field = piv(as_dask(a), as_dask(b), (32,), compute=False, **options)
    assert a.reads == b.reads == mask.reads == []
    if case == "plain":
        field.isel(pair=0).compute()
        assert sum(a.reads) == BATCH + SURVEYED  # all variables share one task
    if case == "minimum":
        field.compute()
        assert sum(a.reads) == 2 * COUNT + SURVEYED  # read again, and not kept


def test_a_lazy_field_has_the_checks_and_the_warning():
    a, b = da.from_array(A), da.from_array(B)
    for options, message in (
        ({"mask": da.zeros((5, 5))}, "mask has shape"),
        ({"mask": MOVING[:3]}, "3 masks for 10 pairs"),
        ({"windows": (128,)}, "larger than"),
        ({"backend": "abacus"}, "choose from"),
    ):
        with pytest.raises(ThermopivError, match=message):
            piv(a, b, **{"windows": (32,)} | options, compute=False)
    far = piv(*particle_pair(uniform(10, 0), (96, 96)), (32,), compute=False)
    assert far.u.dims == ("y", "x")
    with pytest.warns(ThermopivWarning, match="larger window"):
        far.compute()


@pytest.mark.parametrize("compute", [True, False])
@pytest.mark.parametrize("chunked", [True, False])
def test_the_leading_coordinate_is_kept(compute, chunked):
    times = np.datetime64("2026-03-01T12:00") + np.arange(COUNT) * np.timedelta64(100, "ms")
    coordinates = {"time": times, "phase": ("time", SPEEDS, {"units": "rad"}), "x": np.arange(64)}
    a, b = (xr.DataArray(frames, coordinates, ("time", "y", "x")) for frames in (A, B))
    if chunked:
        a, b = a.chunk(time=4), b.chunk(time=4)
    field = piv(a, b, (32, 16), compute=compute).compute()
    assert field.u.dims == ("pair", "y", "x")
    np.testing.assert_array_equal(field.time, times)
    assert field.phase.units == "rad"
    assert float(field.sel(time=times[7]).u.median()) == pytest.approx(SPEEDS[7], abs=0.08)


def test_axes_go_by_their_place_wherever_the_array_lies(tmp_path):
    dims = ("pair", "x", "y")
    xr.Dataset({"a": (dims, A), "b": (dims, B)}).to_zarr(tmp_path / "s.zarr", zarr_format=2)
    for chunks in (None, {}):
        stored = xr.open_zarr(tmp_path / "s.zarr", chunks=chunks)
        xr.testing.assert_identical(piv(stored.a, stored.b, (32,)), piv(A, B, (32,)))


@pytest.fixture
def stored(tmp_path):
    """Each exposure in turn, in tiles that are several frames deep."""
    frames = np.stack([A, B], axis=1)
    data = xr.Dataset(
        {
            "frames": (("time", "y", "x"), frames.reshape(-1, *SHAPE)),
            "pairs": (("pair", "exposure", "y", "x"), frames),
            "packed": (("time", "y", "x"), frames.reshape(-1, *SHAPE) / 2),
        }
    )
    encoding = {"frames": {"chunks": (7, 20, 30)}, "packed": {"scale_factor": 0.5, "dtype": "u2"}}
    with warnings.catch_warnings(action="ignore"):
        data.to_zarr(tmp_path / "s.zarr", encoding=encoding, consolidated=False)
    return xr.open_zarr(tmp_path / "s.zarr", consolidated=False)


VIEWS = {
    "every other": (lambda s: s.frames[1::2], True),
    "sliced twice": (lambda s: s.frames[3:].isel(time=slice(None, -2, 3)), True),
    "backwards": (lambda s: s.frames[::-2], True),
    "one exposure": (lambda s: s.pairs[:, 1], True),
    "from zarr": (lambda s: da.from_zarr(s.encoding["source"], "frames")[::2], True),
    "a stack's": (lambda s: thermopiv.open_stack(s.frames.values).to_dask()[1::2], True),
    "cropped": (lambda s: s.frames[:, 1:], False),
    "mirrored": (lambda s: s.frames[:, :, ::-1], False),
    "computed": (lambda s: s.frames.copy(data=s.frames.data // 2)[::2], False),
    "decoded": (lambda s: s.packed[::2], False),
    "cut before dask": (
        lambda s: (
            xr.open_zarr(s.encoding["source"], chunks=None, consolidated=False)
            .frames[::-1]
            .chunk(time=4)
        ),
        False,
    ),
}


@pytest.mark.parametrize("name", VIEWS)
def test_a_view_of_a_store_is_read_there_and_anything_else_through_dask(stored, name):
    view, is_direct = VIEWS[name]
    (read,) = arrays.read_directly(frames := view(stored))
    assert (read is not frames) == is_direct
    np.testing.assert_array_equal(np.asarray(read), np.asarray(frames))


@pytest.mark.parametrize("compute", [True, False])
@pytest.mark.filterwarnings("ignore:The exposures do not correlate")
def test_a_lost_chunk_costs_its_own_pairs_and_a_warning(stored, compute):
    exposures = stored.frames[::2], stored.frames[1::2]
    xr.testing.assert_identical(piv(*exposures, (32,), compute=compute).compute(), piv(A, B, (32,)))
    Path(stored.encoding["source"], "frames/c/1/1/1").unlink()
    with pytest.warns(ThermopivWarning, match="a chunk is absent"):
        field = piv(*exposures, (32,), compute=compute).compute()
    # It held frames 7 to 13.
    assert np.flatnonzero((field.flag != 0).all(("y", "x"))).tolist() == [3, 4, 5, 6]
    assert field.u[3:7].isnull().all()


@pytest.mark.parametrize("compute", [True, False])
@pytest.mark.filterwarnings("ignore:The exposures do not correlate")
def test_a_lost_chunk_is_left_out_of_the_background(stored, compute):
    Path(stored.encoding["source"], "frames/c/1/1/1").unlink()
    exposures = stored.frames[::2], stored.frames[1::2]
    with pytest.warns(ThermopivWarning, match="a chunk is absent"):
        field = piv(*exposures, (32,), background="min", compute=compute).compute()
    lowest = np.delete([A, B], [3, 4, 5, 6], axis=1).min(axis=1)
    expected = piv(A, B, (32,), background=np.array(lowest))
    whole = [0, 1, 2, 7, 8, 9]
    xr.testing.assert_identical(field.isel(pair=whole), expected.isel(pair=whole))
    assert field.u[3:7].isnull().all()


def test_a_lazy_task_takes_all_the_frames_of_a_deep_chunk(stored):
    field = piv(stored.frames[:-1], stored.frames[1:], (32,), compute=False)
    assert field.u.chunks[0] == (7, 7, 5)


def test_an_unknown_keyword_is_a_type_error_with_a_hint():
    with pytest.raises(TypeError, match=r"no keyword overlp\. Did you mean overlap"):
        piv(A, B, overlp=0.5)
