import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from PIL import Image

from thermopiv.cli import main
from thermopiv.execution import runner
from thermopiv.jobs.strain import tasks
from thermopiv.synthetic.speckle import Tension, speckle_frames

FRAMES = speckle_frames([Tension(0.05 * n, 0, 1, (64, 40)) for n in (0, 1, 2, 3)], (80, 128))


def thermopiv(*words, status=0):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def _images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("images").mkdir()
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(f"images/{number}.png")


def test_a_stopped_run_continues_and_bridges_an_unreadable_frame(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 3)
    Path("images/2.png").write_bytes(Path("images/2.png").read_bytes()[:900])
    words = ("strain", "images", "-o", "s.zarr", "--scale", "10 px/mm")
    words += ("--extensometer", "34,40,94,40")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "accumulate", interrupt)
        thermopiv(*words, status=1)
    said = thermopiv(*words)
    assert "4 of 4 frames were done" in said
    assert "2.png" in said
    data = xr.open_zarr("s.zarr", chunks=None)
    lengths = 0.006 * np.array([1, 1.05, np.nan, 1.15])
    assert data.gauge_length.values == pytest.approx(lengths, rel=1e-3, nan_ok=True)
    assert (data.flag[2] & 16).all()
    assert data.u[2].isnull().all()
    assert float(abs(data.u[-1] - 0.15 * (data.x - 0.0064)).max()) < 2e-5
    thermopiv("export", "s.zarr", "-o", "gauge.csv", "--variable", "gauge_length,true_strain")
    assert "true_strain" in Path("gauge.csv").read_text()


def test_the_example_job_with_every_key_and_its_report():
    thermopiv("init", "strain")
    text = re.sub(r"(?m)^# (?=(?!extensometer)\w+ = )", "", Path("strain.toml").read_text())
    Path("strain.toml").write_text(text.replace("0, 0, 96, 64", "8, 0, 112, 80"))
    Image.fromarray(np.zeros_like(FRAMES[0])).save("mask.png")
    thermopiv("run", "strain.toml")
    data = xr.open_zarr("strain.zarr", chunks=None)
    assert float(data.engineering_strain[-1]) == pytest.approx(0.15, abs=1e-3)
    assert float(data.time[-1]) == 1.5
    thermopiv("report", "strain.zarr")
    assert Path("strain-report.html").read_text().count("<img") == 2


def test_a_blank_frame_is_reported():
    Image.fromarray(np.zeros_like(FRAMES[0])).save("images/1.png")
    assert "lost after frame 0" in thermopiv("strain", "images/[01].png", "-o", "s.zarr")
    assert xr.open_zarr("s.zarr", chunks=None).true_major[1:].isnull().all()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("images/0.png", 1, "two or more"),
        ("images --extensometer 1,1,50,50", 2, "cannot be followed"),
        ("images --extensometer 1,1", 2, "four numbers"),
        ("images --windows 128", 2, "smaller windows"),
        ("images --strain-window 4", 2, "odd number"),
        ("images --roi 9,9,20,20", 2, "fits within"),
    ],
)
def test_bad_input_writes_nothing(words, status, message):
    assert message in thermopiv("strain", *words.split(), "-o", "s.zarr", status=status)
    assert not Path("s.zarr").exists()
