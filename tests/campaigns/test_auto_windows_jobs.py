"""windows = "auto" in jobs: chosen once, shown, and kept."""

import re
import shutil

import numpy as np
import pytest

from rigs import load, record, run, thermopiv
from thermopiv.jobs.piv import plan
from thermopiv.velocimetry import schedule

AUTO = ("--windows", "auto", "--workers", 1)
CAMPAIGN = 'kind = "campaign"\noutput = "all.zarr"\nwindows = "auto"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(output):
    (line,) = set(re.findall(r"Windows: (\S+) \(chosen", output))
    return line


def plane(name, position):
    return f'[[plane]]\nname = "{name}"\ninputs = "{name}"\nposition = "{position} mm"\n'


def test_the_choice_is_shown_stored_and_never_made_again(monkeypatch):
    record("fast", 24)
    command = ("piv", "fast", "-o", "r.zarr", *AUTO)
    windows = shown(thermopiv(*command, "--dry-run", "--backend", "numpy"))
    with monkeypatch.context() as patch:
        patch.setattr(plan, "correlate_batch", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            thermopiv(*command)
    monkeypatch.delattr(schedule, "examine")
    assert shown(thermopiv(*command)) == windows
    assert abs(load("r.zarr").mean_u.median() - 24) < 0.05
    assert "finished already" in thermopiv(*command)
    assert "finished already" in thermopiv("piv", "fast", "-o", "r.zarr", "--windows", windows)


def test_a_reference_fixes_the_grid():
    record("rest", 1)
    record("flow", 4)
    thermopiv("piv", "rest", "-o", "rest.zarr", "--windows", "32,12,12")
    output = thermopiv("piv", "flow", "-o", "r.zarr", "--reference", "rest.zarr", *AUTO)
    assert "suits this flow badly" in output
    assert abs(load("r.zarr").mean_u.median() - 3) < 0.05


@pytest.mark.slow
def test_the_planes_of_a_campaign_share_one_schedule(monkeypatch):
    for name, u in (("slow", 2), ("fast", 24), ("late", 3)):
        record(name, u, pairs=1)
    text = CAMPAIGN + plane("slow", 1) + plane("fast", 2)
    windows = shown(run(text))
    np.testing.assert_allclose(load("all.zarr").mean_u.median(["y", "x"]), [2, 24], atol=0.05)
    monkeypatch.delattr(schedule, "examine")
    assert "finished already" in run(text)
    shutil.rmtree("all.zarr/planes/slow.zarr")
    assert shown(run(text + plane("late", 0))) == windows
    assert not any(one["resampled"] for one in load("all.zarr").planes)
