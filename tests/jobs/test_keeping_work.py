"""What goes wrong around a run: disks, copies, other people's files, Windows, memory."""

import errno
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from click.testing import CliRunner
from test_piv_resume import BATCH, COUNT, After, bits, job, original, posix, stop, unbroken  # noqa: F401

import thermopiv
from piv_jobs import pairs_done, run_piv
from thermopiv import ThermopivError, ThermopivWarning, disk
from thermopiv.cli import main, messages
from thermopiv.execution.clusters import worker
from thermopiv.execution.threads import Threads
from thermopiv.results import arrays, inputs, read_attributes
from thermopiv.stacks import pack
from thermopiv.velocimetry.correlator import Correlator

# ruff: noqa: F811  (fixtures of another module)


def command(job, *more, status=0):
    words = ["piv", job["inputs"], "-o", job["output"], "--windows", "32,16", "--background", "min"]
    done = CliRunner().invoke(main, [*map(str, words), *more], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def test_a_run_stops_when_its_inputs_go_and_continues_when_they_are_back(job, unbroken, tmp_path):
    unplug = After(2, lambda: job["inputs"].rename(tmp_path / "away"))
    with pytest.raises(ThermopivError, match="Cannot reach"):
        run_piv(job, executor=Threads(1), observer=unplug)
    (tmp_path / "away").rename(job["inputs"])
    assert pairs_done(run_piv(job)) == COUNT - 2 * BATCH
    assert bits(job["output"]) == unbroken


def test_a_stack_that_loses_chunks_during_a_run_stops_it(job, unbroken, tmp_path):
    pack(job["inputs"], tmp_path / "s.zarr")
    job, chunk = dict(job, inputs=tmp_path / "s.zarr"), tmp_path / "s.zarr/frames/c.40.0.0"
    with pytest.raises(ThermopivError, match="vanished"):
        run_piv(job, Threads(1), After(1, lambda: chunk.rename(tmp_path / "away")))
    (tmp_path / "away").rename(chunk)
    run_piv(job)
    assert bits(job["output"]) == unbroken


def test_a_damaged_input_excuses_no_other_recording(job, tmp_path):
    frames = np.array(thermopiv.open_stack(job["inputs"]))
    pack(frames, tmp_path / "a.zarr")
    pack(frames[::-1], tmp_path / "b.zarr")
    (tmp_path / "a.zarr/frames/c.5.0.0").unlink()
    with pytest.warns(ThermopivWarning, match="could not be read"):
        run_piv(job, inputs=tmp_path / "a.zarr")
    with pytest.raises(ThermopivError, match="different job"):
        run_piv(job, inputs=tmp_path / "b.zarr")


@pytest.mark.parametrize("lost", ["x/c.0", "peak/zarr.json", "v"])
def test_an_unfinished_result_that_has_lost_its_layout_is_mended(job, unbroken, lost):
    stop(job)
    lost = job["output"] / lost
    shutil.rmtree(lost) if lost.is_dir() else lost.unlink()
    run_piv(job)
    assert bits(job["output"]) == unbroken


def test_the_dataset_that_run_gives_notices_a_lost_chunk(job):
    result = thermopiv.run({"kind": "piv", **job})
    (job["output"] / "v/c.2.0.0").unlink()
    assert result.v[0].notnull().any()
    with pytest.raises(ThermopivError, match=r"v/c\.2\.0\.0 is missing"):
        result.v.load()


@posix
def test_every_file_is_on_disk_before_the_result_is_complete(job, monkeypatch):
    forced = set()

    def fsync(file):
        if not (read_attributes(job["output"]) or {}).get("complete"):
            forced.add(os.fstat(file).st_ino)

    monkeypatch.setattr(os, "fsync", fsync)
    run_piv(job)
    assert {path.stat().st_ino for path in job["output"].rglob("*")} <= forced
    shutil.rmtree(job["output"])
    forced.clear()
    pack(job["inputs"], job["output"])
    assert {path.stat().st_ino for path in job["output"].rglob("c.*")} <= forced


@pytest.mark.parametrize("budget", [2**24, 2**12])
def test_a_copied_run_continues_unless_a_frame_differs(
    job, unbroken, tmp_path, monkeypatch, budget
):
    monkeypatch.setattr(inputs, "SAMPLED_BYTES", budget)
    stop(job)
    copy = {key: tmp_path / "copy" / f"new-{job[key].name}" for key in ("inputs", "output")}
    for key, path in copy.items():
        shutil.copytree(job[key], path, copy_function=shutil.copy)
    shutil.rmtree(job["inputs"])
    assert pairs_done(run_piv(job | copy)) == COUNT - 2 * BATCH
    assert bits(copy["output"]) == unbroken
    shutil.copy(copy["inputs"] / "p1a.tif", copy["inputs"] / "p7a.tif")
    with pytest.raises(ThermopivError, match=r"other contents: \S+p7a.tif\n"):
        run_piv(job | copy)


def test_overwrite_deletes_nothing_of_the_users(job):
    output = job["output"]
    output.mkdir()
    (output / ".DS_Store").touch()
    (output / "Thumbs.db").touch()
    run_piv(job)
    rows = xr.open_zarr(output).sizes["y"]
    zarr.create_array(output / "fits", data=np.ones(3), dimension_names=["k"])
    zarr.create_array(output / "misfit", data=np.ones(rows), dimension_names=["y"])
    zarr.create_group(output / "mine.zarr").create_array("pod", data=np.ones(3))
    (output / "v/notes.txt").write_text("mine")
    (output / "auxiliary/notes.txt").write_text("mine")
    shutil.copytree(output / "u", output / "u_before")
    for _ in range(2):
        run_piv(job, overwrite=True)
    assert (output / "u_before/c.0.0.0").exists()
    with pytest.warns(ThermopivWarning, match="set-aside"):
        run_piv(job, overwrite=True, windows=32, background="none")
    for kept in ("fits", "mine.zarr/pod", "set-aside/misfit"):
        assert zarr.open_array(output / kept)[:].all()
    assert len(list(output.rglob("notes.txt"))) == 2
    assert "auxiliary/background" not in arrays.own(output)


def test_pack_keeps_the_users_files_and_mends_only_its_own_recording(job, tmp_path):
    (stack := tmp_path / "s.zarr").mkdir()
    (stack / "desktop.ini").touch()
    pack(job["inputs"], stack)
    for name in (".notes", "frames/notes.txt"):
        (stack / name).write_text("mine")
    (stack / "frames/c.3.0.0").unlink()
    other = shutil.copytree(job["inputs"], tmp_path / "other")
    shutil.copy(other / "p5a.tif", other / "p0a.tif")
    with pytest.raises(ThermopivError, match="--overwrite"):
        pack(other, stack)
    np.testing.assert_array_equal(pack(job["inputs"], stack), thermopiv.open_stack(job["inputs"]))
    assert (stack / ".notes").exists()
    assert (stack / "frames/notes.txt").exists()


def test_a_busy_file_is_renamed_at_the_next_try(job, unbroken, tmp_path, monkeypatch):
    busy = set()

    def simulated(rename):
        def busy_at_first(source, target, **how):
            if source not in busy:
                busy.add(source)
                raise PermissionError(errno.EACCES, "used by another process")
            rename(source, target, **how)

        return busy_at_first

    monkeypatch.setattr(disk, "BUSY_SECONDS", (0,))
    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, simulated(getattr(os, name)))
    run_piv(job)
    assert bits(job["output"]) == unbroken
    for _ in range(2):
        pack(job["inputs"], tmp_path / "s.zarr", overwrite=True)
        words = ["export", str(job["output"]), "-o", str(tmp_path / "e.txt"), "--overwrite"]
        assert CliRunner().invoke(main, words).exit_code == 0
        (tmp_path / "e_txt/Thumbs.db").touch()


def test_windows_leaves_a_glob_of_many_files_to_its_setting(job, tmp_path, monkeypatch):
    for number in range(COUNT):
        mask = np.zeros((48, 64), np.uint8)
        mask[:, : 32 * (number % 2)] = 1
        tifffile.imwrite(tmp_path / f"mask{number}.tif", mask)
    simulated = type(os)("os")
    vars(simulated).update(vars(os), name="nt")
    monkeypatch.setattr("click.core.os", simulated)
    monkeypatch.chdir(tmp_path)
    for line in (
        "piv images/*.tif --mask mask*.tif --windows 16 -o r.zarr",
        "export *.zarr -o e.nc",
    ):
        monkeypatch.setattr(sys, "argv", ["thermopiv", *line.split()])
        main(standalone_mode=False)
        monkeypatch.setattr(messages, "os", simulated)
    masked = (xr.open_zarr("r.zarr").flag & 1).any(("x", "y"))
    assert masked.values.tolist() == [False, True] * (COUNT // 2)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_running_out_of_memory_is_a_message(job, unbroken, monkeypatch, error):
    def fail(*_, **__):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(Correlator, "__call__", fail)
        assert "not enough memory" in command(job, status=1).stderr
        patch.setattr(worker.pickle, "loads", lambda _: fail)
        assert "not enough memory" in str(worker.run_checked(thermopiv.__version__, {}, b"").error)
    command(job)
    assert bits(job["output"]) == unbroken


HANG_UP = """
import fcntl, os, signal, sys, termios, time
from thermopiv.cli import main
from thermopiv.execution import progress, runner
runner.LONGEST_BATCH = 4
signal.signal(signal.SIGHUP, getattr(signal, sys.argv.pop()))
master, terminal = os.openpty()
os.setsid()
fcntl.ioctl(terminal, termios.TIOCSCTTY, 0)
os.dup2(terminal, 1), os.dup2(terminal, 2)
begin = progress.Display.begin
def close(self, stage, *more):
    begin(self, stage, *more)
    if stage == "Vectors":
        os.close(master)
progress.Display.begin = close
main()
"""


@posix
@pytest.mark.slow
@pytest.mark.parametrize(("handler", "status"), [("SIG_DFL", 1), ("SIG_IGN", 0)])
def test_a_closed_terminal_stops_a_run_in_good_order_or_not_at_all(job, unbroken, handler, status):
    words = ["piv", job["inputs"], "-o", job["output"], "--windows", "32,16", "--background", "min"]
    assert subprocess.run([sys.executable, "-c", HANG_UP, *words, handler]).returncode == status
    assert not list(job["output"].rglob("lock"))
    assert pairs_done(run_piv(job)) == status * COUNT
    assert bits(job["output"]) == unbroken
