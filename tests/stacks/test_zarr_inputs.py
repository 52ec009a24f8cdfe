"""Stores that zarr and xarray wrote, as frames."""

import json
import pickle
import shutil
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import dask.array as da
import numcodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from click.testing import CliRunner
from shifted_recording import SHIFTS, record, shifts_of

from thermopiv.cli import main
from thermopiv.errors import InputError
from thermopiv.settings.source import is_url
from thermopiv.stacks import UnreadableFrame, open_pairs, open_stack, pack

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
PAIRS = record()
FRAMES = PAIRS.reshape(24, 64, 80)
TYX = ("time", "y", "x")
both_formats = pytest.mark.parametrize("form", [2, 3])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bare(frames=FRAMES, **options):
    return zarr.create_array("run.zarr", data=frames, overwrite=True, **options)


def labelled(frames=FRAMES, dims=TYX, form=3, coords=None, encoding=None, **others):
    data = xr.Dataset({"images": (dims, frames), **others}, coords)
    data.to_zarr("run.zarr", mode="w", zarr_format=form, encoding={"images": encoding or {}})


def ome(frames, form, path="run.zarr", scale=0.5, unit="millisecond"):
    """(t, c, z, y, x) with a second level and labels, as OME-NGFF 0.4 and 0.5 lay them out."""
    kinds = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
    axes = [{"name": name, "type": kind} for name, kind in kinds.items()]
    axes[0] |= {"unit": unit} if unit else {}
    steps = [[{"type": "scale", "scale": [scale, 1, 1, n, n]}] for n in (1, 2)]
    levels = [{"path": f"s{n}", "coordinateTransformations": steps[n]} for n in (0, 1)]
    image = {"multiscales": [{"axes": axes, "datasets": levels}]}
    attributes = {"ome": {"version": "0.5", **image}} if form == 3 else image
    group = zarr.create_group(path, zarr_format=form, attributes=attributes, overwrite=True)
    for name, data in {"s0": frames, "s1": frames[..., ::2, ::2], "labels/a": frames}.items():
        group.create_array(name, data=data)


def bioformats2raw(form, series=1):
    layout = {"bioformats2raw.layout": 3}
    root = {"ome": layout} if form == 3 else layout
    zarr.create_group("run.zarr", zarr_format=form, attributes=root, overwrite=True)
    zarr.create_group("run.zarr/OME", zarr_format=form)
    Path("run.zarr/OME/METADATA.ome.xml").write_text("<OME/>")
    for number in range(series):
        ome(FRAMES[:, None, None], form, f"run.zarr/{number}")


STORES = {
    "bare 2": partial(bare, zarr_format=2),
    "bare 3": partial(bare, chunks=(1, 64, 80)),
    "fortran big-endian": partial(bare, FRAMES.astype(">u2"), zarr_format=2, order="F"),
    "sharded": partial(bare, chunks=(2, 32, 40), shards=(10, 64, 40)),
    "pairs": partial(bare, PAIRS, chunks=(5, 1, 30, 30)),
    "singletons": partial(bare, FRAMES[:, None, None]),
    "xarray 2": partial(labelled, form=2, power=("time", np.ones(24))),
    "xarray 3": partial(labelled, coords={"r": (("y", "x"), np.ones((64, 80)))}),
    "frames last": partial(labelled, FRAMES.transpose(1, 2, 0), ("row", "col", "shot")),
    "x before y": partial(labelled, FRAMES.T, ("x", "y", "t"), 2, None, {"chunks": (30, 30, 5)}),
    "x and z": partial(labelled, FRAMES.transpose(0, 2, 1), ("time", "x", "z")),
    "exposure first": partial(labelled, PAIRS.swapaxes(0, 1), ("exposure", "pair", "y", "x")),
    "ome 0.4": partial(ome, FRAMES[:, None, None], 2),
    "ome 0.5": partial(ome, FRAMES[:, None, None], 3),
    "bioformats2raw 0.4": partial(bioformats2raw, 2),
    "bioformats2raw 0.5": partial(bioformats2raw, 3),
}


def assert_frames(given, truth=FRAMES):
    stack = pickle.loads(pickle.dumps(open_stack(given)))
    np.testing.assert_array_equal(np.asarray(stack), truth, strict=True)


@pytest.mark.parametrize("name", STORES)
def test_a_store_gives_its_frames(name):
    STORES[name]()
    assert_frames("run.zarr")
    assert shifts_of(open_pairs("run.zarr")) == SHIFTS
    (folder,) = open_stack("run.zarr").files
    assert_frames(folder)


@pytest.mark.parametrize("name", ["sharded", "xarray 2", "bioformats2raw 0.5"])
@pytest.mark.parametrize("where", [("run.zarr", "."), (".", "run.zarr")], ids=["flat", "folder"])
def test_a_zipped_store(name, where):
    STORES[name]()
    assert_frames(shutil.make_archive("zipped", "zip", *where))


@pytest.mark.parametrize(
    "options",
    [
        {"compressors": None},
        {"compressors": zarr.codecs.GzipCodec()},
        {"compressors": zarr.codecs.BloscCodec(shuffle="bitshuffle")},
        {"compressors": [zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec()]},
        {"serializer": zarr.codecs.BytesCodec(endian="big")},
        {"filters": [zarr.codecs.TransposeCodec(order=(2, 1, 0))]},
        {"zarr_format": 2, "filters": [numcodecs.Delta("u2")]},
        {"zarr_format": 2, "dtype": ">u2", "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    ],
)
def test_every_codec_gives_the_same_frames(options):
    options = {"dtype": "u2", "shape": FRAMES.shape, "chunks": (9, 50, 50), **options}
    zarr.create_array("run.zarr", **options)[:] = FRAMES
    assert_frames("run.zarr")


def test_the_command_gives_the_same_bits_as_from_tiffs():
    labelled(encoding={"chunks": (7, 30, 50)})
    tifffile.imwrite("run.tif", FRAMES, photometric="minisblack")
    for given, out in (("run.tif", "a.zarr"), ("run.zarr::images", "b.zarr")):
        done = CliRunner().invoke(main, ["piv", given, "-o", out, "--windows", "32,16"])
        assert done.exit_code == 0, done.output
    xr.testing.assert_equal(*(xr.open_zarr(out) for out in ("a.zarr", "b.zarr")))
    for result in ("b.zarr", "b.zarr/u", "b.zarr::u", shutil.make_archive("b", "zip", "b.zarr")):
        with pytest.raises(InputError, match="a thermopiv piv result, not a stack"):
            open_stack(result)


@both_formats
def test_one_of_several_arrays_is_named(form):
    labelled(form=form, dark=(TYX, FRAMES // 2))
    with pytest.raises(InputError, match=r"\(dark, images\); name one, as in .*run.zarr::dark"):
        open_stack("run.zarr")
    for given in ("run.zarr::images", "run.zarr/images", "run.zarr/::/images", "r*.zarr::images"):
        assert_frames(given)
    assert len({open_stack(f"run.zarr::{name}").fingerprint for name in ("dark", "images")}) == 2
    with pytest.raises(InputError, match="no array imgs; its images are in dark, images"):
        open_stack("run.zarr::imgs")
    bioformats2raw(form, series=2)
    with pytest.raises(InputError, match="0/s0, 1/s0"):
        open_stack("run.zarr")
    assert_frames("run.zarr::1")


@pytest.mark.parametrize(
    ("write", "given", "message"),
    [
        (partial(ome, PAIRS[:, :, None], 2), "", "axis c has 2 entries"),
        (partial(ome, FRAMES[None, None], 3), "", "axis z has 24 entries"),
        (partial(ome, FRAMES[None, :, None], 2), "/s1", "axis c has 24 entries"),
        (partial(labelled, PAIRS, ("time", "camera", "y", "x")), "", "camera has 2"),
        (partial(labelled, FRAMES, ("z", "y", "x")), "", "axis z has 24"),
        (partial(labelled, FRAMES[:3].T, ("x", "y", "k")), "", "axis k has 3"),
        (partial(labelled, FRAMES[0], ("time", "probe")), "", "no y and x"),
        (partial(labelled, FRAMES[0, 0], "x"), "", "no array of shape"),
        (partial(bare, FRAMES[None, :, None]), "", r"shape \(1, 24, 1, 64, 80\)"),
        (partial(bare, FRAMES.astype("c8")), "", "complex"),
        (partial(bare, zarr_format=2, compressors=numcodecs.Pickle()), "", "pickle"),
        (lambda: (bare(), Path("run.zarr/zarr.json").write_text("{")), "", "damaged"),
        (lambda: zipfile.ZipFile("run.zarr.zip", "w").close(), ".zip", "no zarr store"),
        (lambda: Path("run.zarr.zip").write_text("cut"), ".zip", "damaged"),
        (lambda: Path("run.zarr").mkdir(), "::a", "neither HDF5 nor zarr"),
    ],
)
def test_what_is_not_a_recording_is_refused(write, given, message):
    write()
    with pytest.raises(InputError, match=f"run.zarr.*({message})"):
        open_stack(f"run.zarr{given}")


@both_formats
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.25, "add_offset": 300.0, "_FillValue": -9999},
        {"dtype": "u2", "_FillValue": 0},
        {"dtype": "f4", "_FillValue": -1.0},
        {"dtype": "f4"},
    ],
)
def test_values_are_decoded_as_xarray_does(form, encoding):
    labelled(np.where(FRAMES > 3000, np.nan, FRAMES)[:4], form=form, encoding=encoding)
    assert_frames("run.zarr", xr.open_zarr("run.zarr").images.values)


STEPS = np.arange(24)


@pytest.mark.parametrize(
    ("times", "interval"),
    [
        (np.datetime64("2024-05-01", "ns") + STEPS * np.timedelta64(125, "us"), 125e-6),
        (STEPS * np.timedelta64(2, "ms"), 0.002),
        (("time", STEPS * 0.04, {"units": "s"}), 0.04),
        (STEPS * 0.04, None),
        (("time", STEPS // 2 + STEPS % 2 * 0.001, {"units": "s"}), None),
        (("time", -STEPS, {"units": "s"}), None),
        (np.datetime64("2024-05-01", "ns") + STEPS * np.timedelta64(1, "D"), None),
    ],
)
def test_only_even_times_with_a_unit_give_an_interval(times, interval):
    labelled(coords={"time": times})
    for given in ("run.zarr", "run.zarr/images"):
        assert open_stack(given).frame_interval == pytest.approx(interval)


@pytest.mark.parametrize(
    ("scale", "unit", "interval"), [(0.5, "millisecond", 5e-4), (1, "second", None), (2, "", None)]
)
def test_the_time_scale_of_ome(scale, unit, interval):
    ome(FRAMES[:, None, None], 3, scale=scale, unit=unit)
    assert open_stack("run.zarr").frame_interval == interval


def unreadable(given, truth=FRAMES):
    stack, found = open_stack(given), []
    for index, frame in enumerate(truth):
        try:
            np.testing.assert_array_equal(stack[index], frame)
        except UnreadableFrame:
            found.append(index)
    return found


@both_formats
def test_lost_and_damaged_chunks_cost_their_own_frames(form):
    array = bare(chunks=(4, 32, 80), zarr_format=form)
    keys = (array.metadata.encode_chunk_key(at) for at in [(1, 1, 0), (3, 0, 0)])
    lost, cut = (Path("run.zarr", key) for key in keys)
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    assert unreadable("run.zarr") == unreadable(array) == [4, 5, 6, 7, 12, 13, 14, 15]
    for index, cause in ((4, "absent"), (12, "damaged")):
        with pytest.raises(
            UnreadableFrame, match=f"frame {index} of .*run.zarr: a chunk is {cause}"
        ):
            open_stack("run.zarr")[index]


@pytest.mark.parametrize("shards", [None, (8, 64, 80)])
@pytest.mark.parametrize("blank", [np.uint16(0), np.float32("nan")])
def test_a_masked_tile_is_blank_but_an_unwritten_frame_is_not_black(shards, blank):
    truth = FRAMES.astype(blank.dtype)
    truth[:, :32, :40] = blank
    array = bare(truth, chunks=(1, 32, 40), shards=shards, fill_value=blank)
    array[21:] = blank
    assert unreadable("run.zarr", truth) == [21, 22, 23]


def test_a_write_that_stopped_in_the_first_chunks_is_not_a_mask():
    array = bare(np.zeros_like(FRAMES), chunks=(8, 32, 40))
    array[:8, :32] = FRAMES[:8, :32]
    assert len(unreadable("run.zarr")) == 24


def test_a_black_frame_that_is_stored_is_read():
    truth = FRAMES * (STEPS != 3).astype("u2")[:, None, None]
    bare(truth, chunks=(1, 64, 80), config={"write_empty_chunks": True})
    assert_frames("run.zarr", truth)


def test_a_packed_stack_keeps_its_names_however_it_is_given():
    for name, frame in zip(("1a.tif", "1b.tif"), FRAMES, strict=False):
        tifffile.imwrite(name, frame)
    pack(".", "run.zarr")
    for given in ("run.zarr/frames", shutil.make_archive("packed", "zip", "run.zarr")):
        assert open_stack(given).names == ("1a.tif", "1b.tif")
        assert_frames(given, FRAMES[:2])


class Handler(SimpleHTTPRequestHandler):
    """Like most web servers, it lists no folder."""

    def list_directory(self, path):
        self.send_error(404)

    def send_head(self):
        return self.send_error(503) if Path("down").exists() else super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def url(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}/run.zarr"
        server.shutdown()


@pytest.mark.parametrize("name", ["bare 2", "xarray 2", "xarray 3", "bioformats2raw 0.4"])
def test_a_store_on_a_web_server(name, url):
    STORES[name]()
    assert_frames(url)
    assert open_stack(url).files == (url,)


def test_shards_through_fsspec():
    STORES["sharded"]()
    assert_frames(Path("run.zarr").absolute().as_uri())


def test_a_remote_store_that_is_unlisted_changed_or_away(url):
    labelled(encoding={"chunks": (1, 64, 80)})
    root = Path("run.zarr/zarr.json")
    root.write_text(json.dumps(json.loads(root.read_text()) | {"consolidated_metadata": None}))
    with pytest.raises(InputError, match="does not list the arrays; name one"):
        open_stack(url)
    with pytest.raises(InputError, match="no zarr store there"):
        open_stack(f"{url}2")
    before = da.from_array(open_stack(f"{url}::images")).name
    assert da.from_array(open_stack(f"{url}::images")).name == before
    labelled(FRAMES // 16, encoding={"chunks": (1, 64, 80)})
    assert da.from_array(open_stack(f"{url}::images")).name != before
    shutil.rmtree("run.zarr/images/c/5")
    assert unreadable(f"{url}/images", FRAMES // 16) == [5]
    stack = open_stack(url)
    Path("down").touch()
    for attempt in (lambda: stack[0], lambda: open_stack(url)):
        with pytest.raises(InputError, match="503") as caught:
            attempt()
        assert not isinstance(caught.value, UnreadableFrame)  # the job stops, and can go on later


def test_a_protocol_without_its_package_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[s3\]"'):
        open_stack("s3://bucket/run.zarr")


def test_urls_are_told_from_paths():
    assert all(map(is_url, ["s3://a/b::c", "https://a/b.zarr", "simplecache::gs://a"]))
    assert not any(map(is_url, ["C://data", "run.zarr::a", "data/http://a", "a.h5::b://c"]))
