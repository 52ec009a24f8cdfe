"""The order of what is typed, and series that are pooled."""

import random
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import thermopiv
from thermopiv import ThermopivWarning, open_stack
from thermopiv.cli import main
from thermopiv.errors import InputError
from thermopiv.stacks import open_pairs
from thermopiv.stacks.pooling import first_exposures, recordings


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(text):
    names = [f"{name}.tif" for name in text.split()]
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(name, np.zeros((8, 8), "u1"))
    return names


def stems(names):
    return " ".join(name.removesuffix(".tif") for name in names)


@pytest.mark.parametrize(
    ("typed", "used"),
    [
        ("im1 im10 im2", "im1 im2 im10"),
        ("IM_1 IM_3 im_10 im_2", "IM_1 im_2 IM_3 im_10"),  # by bytes
        ("f_10_a f_1_a f_2_a", "f_1_a f_2_a f_10_a"),
        ("img_10 img_1 img_2 img", "img img_1 img_2 img_10"),  # glibc's en_US
        ("r1_1 r1_10 r1_2 r10_1 r2_1", "r1_1 r1_2 r1_10 r2_1 r10_1"),  # Unicode's
        ("10a 10b 1a 1b 2a 2b", "1a 1b 2a 2b 10a 10b"),
    ],
)
def test_a_shells_order_gives_way_to_the_numbers_without_a_word(typed, used):
    stack = open_stack(files(typed))
    assert (stems(stack.names), stack.notes) == (used, ())


@pytest.mark.parametrize(
    ("typed", "used"),
    [
        ("Reference Load_1 Load_2", None),
        ("Reference load_1 load_2", None),
        ("start middle end", None),
        ("load_1 unload_1 load_2 unload_2", None),
        ("ref load_1 load_10 load_2", "ref load_1 load_2 load_10"),
        ("ref load_10 load_5", "ref load_5 load_10"),
    ],
)
def test_a_typed_order_holds(typed, used):
    stack = open_stack(files(typed))
    assert stems(stack.names) == (used or typed)
    assert "as given" in stack.notes[0]


@pytest.mark.parametrize("typed", ["s_10 s_5 s_0", "s_3 s_1 s_2 s_4", "s_2 s_1"])
def test_an_order_against_the_numbers_holds_and_is_said(typed):
    with pytest.warns(ThermopivWarning, match="in the order given"):
        assert stems(open_stack(files(typed)).names) == typed


def test_an_unsorted_listing_is_sorted_and_said():
    names = files(" ".join(f"f{n}" for n in range(30)))
    with pytest.warns(ThermopivWarning, match="order of their names"):
        assert list(open_stack(random.Random(0).sample(names, 30)).names) == names


def test_folders_keep_their_order():
    files("hot/1 hot/2 cold/1 cold/2 warm/1")
    assert stems(open_stack(["hot", "warm", "cold"]).names) == "hot/1 hot/2 warm/1 cold/1 cold/2"


@pytest.mark.parametrize("typed", ["second first", "x_b x_a", "f_2 f_1"])
def test_two_frames_pair_as_typed(typed):
    with pytest.warns(ThermopivWarning, match="order given"):
        assert stems(open_pairs(files(typed)).names(0)) == typed


def test_more_frames_pair_by_name_unless_the_order_is_asked_for():
    names = files("f_4 f_3 f_2 f_1")
    with pytest.warns(ThermopivWarning, match="--pair-by order"):
        assert stems(open_pairs(names).names(0)) == "f_1 f_2"
    with pytest.warns(ThermopivWarning, match="order given"):
        assert stems(open_pairs(names, pair_by="order").names(0)) == "f_4 f_3"
    pairs = open_pairs(files("1a 2a 1b 2b"))  # as *a.tif *b.tif gives
    assert stems(pairs.stack.names) == "1a 1b 2a 2b"


def numbered(*forms, count=4):
    return [form.format(n) + ".tif" for form in forms for n in range(1, count + 1)]


def paged(*names):
    return [f"{name}.tif[{page}]" for name in names for page in range(4)]


@pytest.mark.parametrize(
    "names",
    [
        numbered("run1_{:04}", "run2_{:04}"),
        numbered("run1_{:04}", "run2_1{:03}"),
        numbered("Re5000_{:04}", "Re9000_1{:03}"),
        numbered("hot_{}", "cold_{}"),
        numbered("{:04}_cam1", "{:04}_cam2"),
        numbered("{:04}_0", "{:04}_1"),
        numbered("1/{}", "2/{}"),
        numbered("x1.5_{}", "x2.5_{}"),
        numbered("20240101_120000_{:04}", "20240101_130000_{:04}"),
        numbered("run1_{:04}", "run2_{:04}", count=1),
        paged("hot", "cold"),
        paged("run1", "run2"),
        paged("cam_1", "cam_2"),
        paged("plane_001", "plane_002"),
        paged("Re_5000", "Re_9000"),
        paged("a/rec", "b/rec"),
    ],
    ids=lambda names: names[-1],
)
def test_two_series(names):
    assert len(recordings(names)) == 2


@pytest.mark.parametrize(
    "names",
    [
        numbered("A{:03}a", "A{:03}b"),
        numbered("A{:06}_1", "A{:06}_2", count=70),
        numbered("test_{:02}_1", "test_{:02}_2"),
        numbered("a_{}", "b_{}"),
        numbered("A/{}", "B/{}"),
        numbered("pair{}/a", "pair{}/b"),
        numbered("test_{}"),
        numbered("frame{0}_load{0}00"),
        numbered("20240101_120059_{}00", "20240101_120100_{}00"),
        numbered("2024-01-01T23-59-0{}", "2024-01-02T00-00-0{}"),
        numbered("11.59.0{} AM", "12.00.0{} PM"),
        numbered("t0.{}s", "t1.{}s", "t{}0s"),
        numbered("100CANON/IMG_0{:03}", "101CANON/IMG_1{:03}"),
        paged("rec_0001", "rec_0002"),
        paged("run_001", "run_002"),
        paged("run1", "run1@0001"),
        paged("movie_part1", "movie_part2"),
        paged("x_Pos0.ome", "x_Pos0_1.ome"),
        paged("ir_2024-01-01_12-00-00", "ir_2024-01-01_12-07-31"),
        paged("run_a", "run_b"),
        [f"B{n}.im7[{page}]" for n in (1, 2, 5) for page in (0, 1)],
    ],
    ids=lambda names: names[-1],
)
def test_one_recording(names):
    assert len(recordings(first_exposures(names))) == 1


@pytest.mark.parametrize("kind", ["piv", "strain", "temperature", "heat", "fringes", "pack"])
def test_every_command_says_that_it_pools(kind):
    image = np.random.default_rng(0).uniform(300, 310, (96, 96)).astype("f4")
    for name in numbered("run1_{:04}", "run2_{:04}"):
        tifffile.imwrite(name, image)
    if kind == "pack":
        assert "2 series" in CliRunner().invoke(main, ["pack", ".", "-o", "o.zarr"]).output
        return
    keys = {
        "temperature": {"unit": "K"},
        "heat": {"unit": "K", "pixel_size": 1e-3, "heat_flux": 500, "fluid_temperature": 290}
        | {"ambient_temperature": 290, "emissivity": 0.9, "conductance": 0},
        "fringes": {"pixel_size": 1e-4, "path_length": 0.3, "wavelength": 633e-9}
        | {"reference_temperature": 293, "wall_temperature": 320, "fluid_temperature": 293},
    }.get(kind, {})
    job = {"kind": kind, "inputs": "*.tif", "output": "o.zarr", **keys}
    with warnings.catch_warnings(record=True) as said, suppress(InputError):  # it has no fringes
        warnings.simplefilter("always")
        thermopiv.run(job, dry_run=True)
    assert any("2 series, which start at run1_000" in str(one.message) for one in said)
