"""`thermopiv.piv` on arrays that are not in memory: streamed, or as a dask graph."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import thermopiv
from thermopiv import ThermopivError, ThermopivWarning, piv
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
    assert sum(a.reads) == sum(b.reads) == len(a)
    assert read_before[0] <= 2 * BATCH


@pytest.mark.parametrize("case", ["plain", "minimum", "ensemble"])
def test_a_lazy_field_reads_nothing_until_it_is_computed(case):
    a, b, mask = Watched(A), Watched(B), Watched(MASK[None])
    options = OPTIONS[case] | {"mask": as_dask(mask)[0]}
    field = piv(as_dask(a), as_dask(b), (32,), compute=False, **options)
    assert a.reads == b.reads == mask.reads == []
    if case == "plain":
        field.isel(pair=0).compute()
        assert sum(a.reads) == BATCH  # all variables share one task
    if case == "minimum":
        field.compute()
        assert sum(a.reads) == 2 * COUNT  # read again, and not kept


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


def test_an_unknown_keyword_is_a_type_error_with_a_hint():
    with pytest.raises(TypeError, match=r"no keyword overlp\. Did you mean overlap"):
        piv(A, B, overlp=0.5)
