import multiprocessing
import os
import pickle
import re
import shutil
import signal
import sys
from itertools import count

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

from piv_jobs import pairs_done, run_piv
from thermopiv import ThermopivError, ThermopivWarning
from thermopiv.cli import main
from thermopiv.execution import progress, resume, runner
from thermopiv.execution.threads import Threads
from thermopiv.jobs import protocol
from thermopiv.jobs.loading import load
from thermopiv.results import read_attributes
from thermopiv.stacks import pack
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

SHAPE, COUNT, BATCH = (48, 64), 22, 4
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def job_in(folder):
    places = {"inputs": folder / "images", "output": folder / "r.zarr"}
    return places | {"windows": (32, 16), "background": "min"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    (folder / "images").mkdir()
    for i in range(COUNT):
        pair = particle_pair(flows.uniform(1 + i / 10, -1), SHAPE, i)
        for exposure, image in zip("ab", pair, strict=True):
            tifffile.imwrite(folder / "images" / f"p{i}{exposure}.tif", image)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "LONGEST_BATCH", BATCH)
        run_piv(job_in(folder))
        yield folder


@pytest.fixture(scope="module")
def unbroken(original):
    return bits(original / "r.zarr")


@pytest.fixture
def job(original, tmp_path):
    shutil.copytree(original / "images", tmp_path / "images")
    return job_in(tmp_path)


def bits(path):
    """Every chunk, of the background too. Nothing else may be left."""
    assert read_attributes(path)["complete"]
    files = [file for file in path.rglob("*") if file.is_file() and file.name != "zarr.json"]
    return {file.relative_to(path): file.read_bytes() for file in files}


def times(path):
    return {file: file.stat().st_mtime_ns for file in path.rglob("*") if file.is_file()}


def interrupt():
    raise KeyboardInterrupt


class After(runner.Observer):
    """Acts once so many batches of a stage are done, and notes what each stage had to do."""

    def __init__(self, batches=0, act=interrupt, stage="Vectors"):
        self.left, self.act, self.stage, self.totals = batches, act, stage, {}

    def begin(self, stage, total, unit):
        self.totals[stage] = total

    def advance(self, count):
        self.left -= self.stage in self.totals
        if self.left == 0 and self.stage in self.totals:
            self.act()


def stop(job, batches=2, stage="Vectors", **keywords):
    with pytest.raises(KeyboardInterrupt, match="run the same command again"):
        run_piv(job, executor=Threads(1), observer=After(batches, stage=stage), **keywords)


def test_a_rerun_does_only_what_is_left_and_then_nothing(job, unbroken):
    stop(job)
    assert xr.open_zarr(job["output"]).complete is False
    first = (job["output"] / "u" / "c.1.0.0").stat().st_ino
    outcome = run_piv(job, executor=Threads(3), observer=(seen := After()))
    assert seen.totals == {"Vectors": COUNT - 2 * BATCH}
    assert pairs_done(outcome) == COUNT - 2 * BATCH
    assert (job["output"] / "u" / "c.1.0.0").stat().st_ino == first
    assert bits(job["output"]) == unbroken

    before = times(job["output"])
    again = run_piv(job, executor=runner.OnDemand(pytest.fail))
    assert not again.processed
    assert again.text == re.sub(r"Speed:.*\n", "", outcome.text)
    assert times(job["output"]) == before


def test_the_background_pass_continues_too(job, unbroken):
    stop(job, 3, "Background")
    run_piv(job, observer=(seen := After()))
    assert seen.totals == {"Background": COUNT - 3 * BATCH, "Vectors": COUNT}
    assert bits(job["output"]) == unbroken


def killed_at(job, moment, workers, overwrite):
    """Dies just before its `moment`th change to a file or folder."""
    runner.LONGEST_BATCH, events = BATCH, count()

    def hook(event, arguments):
        changes = event in ("os.rename", "os.remove", "os.rmdir", "os.truncate")
        if changes and next(events) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    run_piv(job, executor=Threads(workers), overwrite=overwrite)


@posix
def test_kill_9_at_any_moment_costs_no_bit(job, unbroken):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["thermopiv.jobs.piv.plan", "xarray", "pytest"])
    random, kills = np.random.default_rng(4), 0
    for workers, moment in enumerate([1, *random.integers(2, 70, 6)]):
        arguments = (job, moment, 1 + workers % 3, workers == 4)
        process = context.Process(target=killed_at, args=arguments)
        process.start()
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL)
        kills += process.exitcode != 0
        if process.exitcode == 0 or workers in (3, 6):
            run_piv(job, executor=Threads(4))
            assert bits(job["output"]) == unbroken
    assert kills >= 4


@pytest.mark.parametrize("lost", ["u/c.1.0.0", ".thermopiv-run/vectors.npz"])
def test_work_lost_to_a_power_cut_is_done_again(job, unbroken, lost):
    stop(job)
    (job["output"] / lost).write_bytes(b"")
    assert pairs_done(run_piv(job)) == COUNT
    assert bits(job["output"]) == unbroken


@pytest.mark.parametrize("finished", [False, True])
def test_a_different_job_is_refused_by_name(job, original, tmp_path, finished, native):
    mask, other = tmp_path / "mask.tif", tmp_path / "other.tif"
    tifffile.imwrite(mask, np.eye(*SHAPE, dtype=np.uint8))
    tifffile.imwrite(other, np.eye(*SHAPE, 1, dtype=np.uint8))
    job = dict(job, mask=mask)
    run_piv(job) if finished else stop(job)
    before = times(job["output"])

    def refused(named, **change):
        with pytest.raises(ThermopivError, match=f"(?s){named}.*--overwrite"):
            run_piv(dict(job, **change))

    refused("windows was 32x32,16x16 and is now 32x32", windows=32)
    refused("dt was not set and is now 0.5", dt=0.5)
    refused("background was min and is now none", background="none")
    refused("backend was cpu and is now numpy", backend="numpy")
    refused("position was not set", position=0.0)
    refused("the mask has changed", mask=other)
    refused("the mask is left out", mask=None)
    refused("the reference is new", reference=original / "r.zarr")
    images = job["inputs"]
    rest = tuple(file for file in images.iterdir() if not file.name.startswith("p21"))
    refused(r"no longer among the inputs: \S+p21a.tif and 1 more", inputs=rest)
    shutil.copytree(images, tmp_path / "other")
    for file in (tmp_path / "other").iterdir():
        tifffile.imwrite(file, tifffile.imread(file)[::-1])
    refused("new among the inputs", inputs=(tmp_path / "other",))

    (tmp_path / "link").symlink_to(images)
    same = dict(job, inputs=tmp_path / "link", mask=mask.rename(tmp_path / "moved.tif"))
    if finished:
        assert pairs_done(run_piv(same)) == 0
    job = same
    os.utime(images / "p3a.tif", (1, 1))
    refused(r"another modification time: \S+p3a.tif")
    with (images / "p4b.tif").open("ab") as file:
        file.write(b"\0")
    refused(r"another size: \S+p4b.tif")
    assert times(job["output"]) == before


def test_a_repacked_stack_and_another_version_are_refused(job, tmp_path, monkeypatch):
    pack(job["inputs"], tmp_path / "s.zarr")
    job = dict(job, inputs=(tmp_path / "s.zarr",))
    stop(job)
    os.utime(tmp_path / "s.zarr" / "frames" / "c.9.0.0")
    monkeypatch.setattr(resume, "__version__", "99")
    with pytest.raises(ThermopivError, match=r"(?s)modification time.*thermopiv was .* now 99"):
        run_piv(job)


def test_overwrite_forgets_the_checkpoints(job, unbroken):
    stop(dict(job, dt=2), 4)
    stop(job, 1, "Background", overwrite=True)
    assert pairs_done(run_piv(job)) == COUNT
    assert bits(job["output"]) == unbroken


def test_a_second_run_is_refused_and_harms_nothing(job, unbroken):
    def intrude():
        for overwrite in (False, True):
            with pytest.raises(ThermopivError, match="Another run"):
                run_piv(job, overwrite=overwrite)

    run_piv(job, observer=After(2, intrude))
    assert bits(job["output"]) == unbroken


def test_a_task_that_outlives_its_run_cannot_write(job, unbroken):
    strays = []

    class Keeping(Threads):
        def execute(self, task_for, batches, take):
            strays.append(pickle.dumps(task_for(batches[0])))
            super().execute(task_for, batches, take)

    def wake():
        with pytest.raises(ThermopivError, match="taken it over"):
            pickle.loads(strays[-1])(1)

    run_piv(dict(job, dt=2), executor=Keeping(1))
    pickle.loads(strays[-1]).args[0].ticket.drafts.mkdir(parents=True)  # as kill -9 leaves it
    run_piv(job, overwrite=True, observer=After(2, wake))
    assert bits(job["output"]) == unbroken


@posix
@pytest.mark.parametrize(("stage", "batches"), [("Background", 1), ("Vectors", 2), ("Vectors", 6)])
def test_a_full_disk_is_a_message_and_the_run_can_continue(job, unbroken, stage, batches):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    fill = After(
        batches, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1])), stage
    )
    try:
        with pytest.raises(ThermopivError, match=r"cannot be written.*Make room.*to continue"):
            run_piv(job, executor=Threads(1), observer=fill)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    done = min(batches * BATCH, COUNT) if stage == "Vectors" else 0
    # Only the first and the last checkpoint are sure to have been written before the disk filled.
    saved = done if done == COUNT else min(done, BATCH)
    assert COUNT - done <= pairs_done(run_piv(job)) <= COUNT - saved
    assert bits(job["output"]) == unbroken


def test_unreadable_pairs_are_remembered(job):
    file = job["inputs"] / "p1b.tif"
    file.write_bytes(file.read_bytes()[:1000])
    stop(job)
    for _ in range(2):
        with pytest.warns(ThermopivWarning, match=r"pair 1: .*p1b\.tif"):
            assert "22 (1 unreadable)" in run_piv(job).text
        assert read_attributes(job["output"])["unreadable_pairs"] == [1]


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_command_and_says_how_to_continue(job, unbroken, monkeypatch, number):
    command = ["piv", str(job["inputs"]), "-o", str(job["output"]), "--windows", "32,16"]
    command += ["--background", "min"]
    handler = signal.getsignal(number)
    with monkeypatch.context() as patch:
        patch.setattr(progress.Display, "advance", lambda *_: os.kill(os.getpid(), number))
        stopped = CliRunner().invoke(main, command, catch_exceptions=False)
    assert stopped.exit_code == 1
    assert re.search("is unfinished. To continue, run the same command again.$", stopped.stderr)
    assert signal.getsignal(number) == handler
    assert "Speed" in CliRunner().invoke(main, command).stdout
    assert bits(job["output"]) == unbroken
    again = CliRunner().invoke(main, command)
    assert again.exit_code == 0
    assert re.search(r"finished already.*\n\nPairs: +22\nValid vectors", again.stdout)


@posix
def test_a_signal_waits_until_the_layout_is_written(job, monkeypatch):
    monkeypatch.setattr(resume, "versions", lambda: signal.raise_signal(signal.SIGTERM) or {})
    with pytest.raises(KeyboardInterrupt, match="To continue"):
        run_piv(job)
    assert xr.open_zarr(job["output"]).u.isnull().all()


def test_the_preview_writes_nothing_and_knows_the_size(job, unbroken):
    plan = protocol.check(*load({"kind": "piv", **job}))
    assert not job["output"].exists()
    assert re.search(rf"(?s){COUNT} pairs.*p0a.tif \+ p0b.tif", plan.notes[0])
    assert 0.5 < sum(map(len, unbroken.values())) / plan.disk_bytes < 1
