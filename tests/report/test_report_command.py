import json
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure

from thermopiv.cli import main
from thermopiv.demo import wake as demo
from thermopiv.jobs.piv import locking
from thermopiv.report import figures
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import particle_pair

AWKWARD = "<i>$^$&"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def thermopiv(*arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def record(pairs):
    Path(AWKWARD).mkdir()
    for pair in range(pairs):
        for exposure, image in zip(
            "ab", particle_pair(uniform(3.3, -1.7), (96, 128), pair), strict=True
        ):
            tifffile.imwrite(f"{AWKWARD}/{pair}{exposure}.tif", image)


def mark_unfinished(result):
    file = Path(result, "zarr.json")
    metadata = json.loads(file.read_text())
    metadata["attributes"]["complete"] = False
    file.write_text(json.dumps(metadata))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_one_masked_pair_gives_a_self_contained_page_with_text_kept_as_text():
    record(1)
    tifffile.imwrite("mask.tif", (np.indices((96, 128))[1] < 40).astype(np.uint8))
    thermopiv("piv", AWKWARD, "-o", f"{AWKWARD}.zarr", "--mask", "mask.tif")
    thermopiv("report", f"{AWKWARD}.zarr")
    page = Page(f"{AWKWARD}-report.html")
    assert f"{AWKWARD}.zarr" in page.text
    assert "i" not in page.tags
    assert "Too short to judge" in page.text
    assert page.tags.count("img") == 4
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)


def test_unreadable_pairs_pixels_and_guards():
    record(3)
    Path(AWKWARD, "1b.tif").write_bytes(b"II*\0")
    flags = ("--dt", "2 ms", "--scale", "0.1 mm", "--y-up")
    CliRunner().invoke(main, ["piv", AWKWARD, "-o", "r.zarr", *flags])
    data = xr.open_zarr("r.zarr", chunks=None)
    medians = [np.median(locking.pixels(data, name)) for name in "uv"]
    assert medians == pytest.approx([3.3, -1.7], abs=0.03)

    Path("r.html").write_text("mine")
    assert "--overwrite" in thermopiv("report", "r.zarr", "-o", "r.html", status=1)
    assert Path("r.html").read_text() == "mine"
    thermopiv("report", "r.zarr", "-o", "r.html", "--overwrite")
    assert "1 of 3 pairs could not be read" in Page("r.html").text

    mark_unfinished("r.zarr")
    assert "unfinished" in thermopiv("report", "r.zarr", "-o", "r.html")
    assert "This result is unfinished" in Page("r.html").text
    assert "not a thermopiv result" in thermopiv("report", AWKWARD, status=1)


@pytest.mark.parametrize("y_down", [True, False])
def test_maps_follow_the_direction_of_y(y_down):
    field = xr.DataArray(np.eye(2), {"y": [0.0, 1.0], "x": [0.0, 1.0]})
    axes = Figure().subplots()
    figures.draw_map(axes, field, "", y_down)
    assert axes.yaxis_inverted() == y_down


def test_the_demo_is_accurate_reruns_and_reports(monkeypatch):
    monkeypatch.setattr(demo, "PAIRS", 2)
    monkeypatch.setattr(demo, "PLANES", {name: demo.PLANES[name] for name in ("middle", "far")})
    with monkeypatch.context() as first_run:
        first_run.setattr(figures, "render", lambda draw, height: figures.MARK.encode())
        thermopiv("demo", ".")
    tifffile.imwrite("images/far/mine.tif", np.ones((3, 3), np.uint8))
    said = thermopiv("demo", ".")
    assert 0 < float(re.search(r"one vector: +(\S+) px", said)[1]) < 0.2
    assert Path("images/far/mine.tif").exists()
    assert "Mean u / Ub across the planes" in Page("wake-report.html").text

    monkeypatch.setattr(figures, "render", lambda draw, height: b"")
    shutil.rmtree("wake.zarr/planes/far.zarr")
    mark_unfinished("wake.zarr")
    thermopiv("report", "wake.zarr")
    assert "not started" in Page("wake-report.html").text
    said = thermopiv("converge", "wake.zarr")
    assert "Planes not started: far" in said
    assert "Plane middle, z = 0 mm: too short" in said


@pytest.mark.parametrize("name", ["images/far/wake_001a.tif", "wake-report.html", "wake.zarr"])
def test_the_demo_replaces_nothing_that_it_did_not_make(name):
    Path("images/far").mkdir(parents=True)
    if name.endswith("zarr"):
        record(1)
        thermopiv("piv", AWKWARD, "-o", name)
    else:
        tifffile.imwrite(name, np.ones((3, 3), np.uint8))
    before = sorted(Path().rglob("*"))
    assert "the demo did not make it" in thermopiv("demo", ".", status=1)
    assert sorted(Path().rglob("*")) == before
