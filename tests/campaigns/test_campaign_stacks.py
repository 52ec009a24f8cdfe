import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from rigs import SHAPE, load, record, run, stamps
from thermopiv.jobs import protocol
from thermopiv.results.lock import locked

HEAD = """kind = "campaign"
output = "c.zarr"
windows = [32, 16]
scale = "0.1 mm/px"
dt = "1 ms"
diameter = "10 mm"
"""
HIGH = '[[plane]]\ninputs = "high"\nposition = "10 mm"\ndt = "2 ms"\nmask = "mask.png"\n'
LOW = '[[plane]]\ninputs = "low"\nposition = "-2 mm"\nname = "wall"\n'
JOB = HEAD + HIGH + LOW


@pytest.fixture(autouse=True)
def planes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record("low", 1)
    record("high", 3)
    mask = np.zeros(SHAPE, np.uint8)
    mask[:, :32] = 1
    Image.fromarray(mask).save("mask.png")


def stop_before(monkeypatch, name):
    real = protocol.run

    def stopping(kind, job, *more):
        if job.output.stem == name:
            raise KeyboardInterrupt
        return real(kind, job, *more)

    monkeypatch.setattr(protocol, "run", stopping)


def test_planes_stack_along_z_and_are_cut_across():
    run(JOB + '[sections]\nx = ["8 mm", "3.3 mm"]\ny = "4.75 mm"')
    stack = load("c.zarr")
    assert (stack.attrs["thermopiv_kind"], stack.attrs["complete"]) == ("campaign", True)
    assert stack.z.values.tolist() == [-0.002, 0.01]
    np.testing.assert_allclose(stack.coords["z_scaled"], [-0.2, 1])
    np.testing.assert_allclose(stack.mean_u.median(["y", "x"]), [0.1, 0.15], rtol=0.03)
    assert np.isnan(stack.mean_u[:, 4, 0]).values.tolist() == [False, True]
    assert [plane["name"] for plane in stack.attrs["planes"]] == ["wall", "z10mm"]
    for plane in stack.attrs["planes"]:
        own = load(Path("c.zarr", plane["path"])).drop_dims("pair")
        assert set(own.data_vars) == set(stack.data_vars)
        for name in own.data_vars:
            np.testing.assert_array_equal(stack[name].sel(z=plane["position"]), own[name])
            assert stack[name].units == own[name].units

    across = load(Path("c.zarr", stack.attrs["sections"]["x"]["path"]))
    np.testing.assert_allclose(across.mean_u, stack.mean_u.interp(x=[0.0033, 0.008]))
    on_a_row = load("c.zarr/sections/y.zarr")
    np.testing.assert_array_equal(on_a_row.uv, stack.uv.sel(y=[0.00475], method="nearest"))


def test_a_plane_on_another_grid_is_interpolated():
    assert "z10mm had to be interpolated" in run(HEAD + HIGH + "origin = [20, 3]\n" + LOW)
    stack, own = load("c.zarr"), load("c.zarr/planes/z10mm.zarr")
    np.testing.assert_allclose(stack.mean_v[1], own.mean_v.interp(y=stack.y).interp(x=stack.x))
    assert (stack["count"][1, :, -1] == 0).all()


def test_a_stopped_campaign_continues_and_a_finished_one_rests(monkeypatch):
    run(JOB.replace("c.zarr", "unbroken.zarr"))
    with monkeypatch.context() as patch:
        stop_before(patch, "z10mm")
        run(JOB, status=1)
    assert load("c.zarr").attrs["complete"] is False
    first = stamps("c.zarr/planes/wall.zarr")
    run(JOB)
    assert stamps("c.zarr/planes/wall.zarr") == first
    xr.testing.assert_identical(load("c.zarr"), load("unbroken.zarr"))

    finished = stamps("c.zarr")
    run(JOB, "--scheduler", "no-cluster-is-needed")
    assert "Plane z10mm" in (output := run(JOB.replace("2 ms", "3 ms"), status=1))
    assert "dt was 0.002 and is now 0.003" in output
    assert stamps("c.zarr") == finished


def test_planes_and_sections_can_change_without_repeating_the_rest():
    run(HEAD + HIGH + '[sections]\nx = "5 mm"')
    high = stamps("c.zarr/planes/z10mm.zarr")
    run(JOB)
    assert load("c.zarr").sizes["z"] == 2
    assert not Path("c.zarr/sections/x.zarr").exists()
    shutil.rmtree("c.zarr/planes/wall.zarr")
    run(JOB + 'dt = "0.5 ms"')
    assert float(load("c.zarr").mean_u[0].median()) == pytest.approx(0.2, rel=0.03)
    assert stamps("c.zarr/planes/z10mm.zarr") == high


def test_an_overwrite_that_stopped_continues_without_the_flag(monkeypatch):
    run(JOB)
    changed = JOB.replace("0.1 mm/px", "0.2 mm/px")
    with monkeypatch.context() as patch:
        stop_before(patch, "z10mm")
        run(changed, "--overwrite", status=1)
    first = stamps("c.zarr/planes/wall.zarr")
    run(changed)
    assert stamps("c.zarr/planes/wall.zarr") == first
    np.testing.assert_allclose(load("c.zarr").mean_u.median(["y", "x"]), [0.2, 0.3], rtol=0.03)


def test_two_runs_cannot_write_one_campaign():
    with locked(Path("c.zarr")):
        assert "Another run" in run(JOB, status=1)


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        (JOB.replace('"high"', '"nowhere"'), 1, "Plane z10mm: "),
        (JOB.replace("mask.png", "lost.png"), 1, "Plane z10mm: Cannot read the mask"),
        (HEAD + HIGH + 'reference = "low"\n' + LOW, 1, "Plane z10mm: The reference"),
        (JOB.replace("c.zarr", "low"), 1, "never replaced"),
        (JOB + "postion = 1", 2, "[[plane]] 2: there is no key postion. Did you mean position?"),
        (JOB.replace("-2 mm", "1 cm"), 2, "z10mm has this position too"),
        (JOB.replace('"low"', '"high"'), 2, "z10mm has these inputs too"),
        (JOB.replace("wall", "../wall"), 2, "it names a folder"),
        (JOB.replace('dt = "1 ms"', ""), 2, "z10mm has dt and plane wall has not"),
        (JOB + '[sections]\nx = "1 m"', 2, "outside the vectors"),
        (HEAD + LOW.replace("[[plane]]", "[plane]"), 2, "[[plane]]"),
        (HEAD, 2, "no [[plane]]"),
    ],
)
def test_every_plane_is_checked_before_any_work(text, status, message):
    assert message in run(text, status=status)
    assert not Path("c.zarr").exists()
