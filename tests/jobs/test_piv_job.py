import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr

from piv_jobs import run_piv
from thermopiv import ThermopivError, ThermopivWarning
from thermopiv.backends import best_host
from thermopiv.backends.flags import Flag
from thermopiv.execution import resident, runner
from thermopiv.execution.threads import Threads
from thermopiv.jobs.piv.looking import look
from thermopiv.jobs.piv.reading import one_by_one, read_pairs
from thermopiv.jobs.piv.settings import Settings
from thermopiv.stacks import open_pairs
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.background import Pile
from thermopiv.velocimetry.repeats import are_copies

DEFAULTS = Settings(inputs="images", output="r.zarr")
SHAPE = (64, 96)
COUNT = 22
SHIFTS = np.random.default_rng(0).normal((2, -1), 0.5, (COUNT, 2))
DATA = Path(__file__).parents[3] / "shared" / "data" / "piv"

pytestmark = pytest.mark.filterwarnings("ignore:Running on the numpy back end")


def save(folder, pairs):
    folder.mkdir(exist_ok=True)
    for i, pair in enumerate(pairs):
        for exposure, image in zip("ab", pair, strict=True):
            tifffile.imwrite(folder / f"p{i}{exposure}.tif", image)
    return folder


@pytest.fixture(scope="module")
def frames():
    return np.array([particle_pair(flows.uniform(*s), SHAPE, i) for i, s in enumerate(SHIFTS)])


@pytest.fixture
def job(tmp_path, frames, monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 4)
    inputs = save(tmp_path / "images", frames)
    return {"inputs": inputs, "output": tmp_path / "r.zarr", "windows": (32, 32)}


def result_of(job, **keywords):
    run_piv(job, **keywords)
    return xr.open_zarr(job["output"]).load()


def test_vectors_follow_the_truth_and_statistics_equal_numpy(job, frames):
    result = result_of(job)
    valid = result.flag.values == 0
    u, v = (np.where(valid, result[name].values.astype(float), np.nan) for name in "uv")
    found = np.nanmedian([u, v], axis=(2, 3)).T
    np.testing.assert_allclose(found, SHIFTS, atol=0.1)

    du, dv = u - np.nanmean(u, axis=0), v - np.nanmean(v, axis=0)
    np.testing.assert_array_equal(result["count"], valid.sum(axis=0))
    np.testing.assert_allclose(result.mean_u, np.nanmean(u, axis=0), rtol=1e-13)
    np.testing.assert_allclose(result.mean_v, np.nanmean(v, axis=0), rtol=1e-13)
    for name, product in {"uu": du * du, "vv": dv * dv, "uv": du * dv}.items():
        expected = np.nansum(product, axis=0) / (valid.sum(axis=0) - 1)
        np.testing.assert_allclose(result[name], expected, atol=1e-13)

    assert all("units" in variable.attrs for variable in result.variables.values())
    assert result.complete is True
    assert result.settings["background"] == "min"
    assert result.settings["windows"] == [[32, 32], [32, 32]]
    assert Path(result.input_files[4]).name == "p2a.tif"
    stored = xr.open_zarr(job["output"], group="auxiliary").background
    np.testing.assert_array_equal(stored, frames.min(axis=0))


class Shipping:
    """Like a cluster at its worst: tasks travel as bytes, and run twice, last first, cold."""

    def execute(self, task_for, batches, take):
        summaries = {}
        for batch in [batches[0], *reversed(batches)]:
            parcel = pickle.dumps(task_for(batch))
            assert len(parcel) < SHAPE[0] * SHAPE[1], "a task carries pixels"
            resident._residents.clear()
            summaries[batch] = pickle.dumps(pickle.loads(parcel)(2))
        for batch in batches:
            take(batch, pickle.loads(summaries[batch]))


def test_the_result_is_the_same_bits_whoever_runs_the_tasks(job):
    first = result_of(job, executor=Threads(1))
    for executor in (Threads(4), Shipping()):
        xr.testing.assert_identical(result_of(job, executor=executor, overwrite=True), first)


def test_masked_vectors_count_neither_as_valid_nor_as_lost(job, tmp_path):
    mask = np.zeros(SHAPE, np.uint8)
    mask[:, :40] = 255
    tifffile.imwrite(tmp_path / "mask.tif", mask)
    result = result_of(dict(job, mask=tmp_path / "mask.tif"))
    hidden = result.sel(x=slice(None, 20))
    assert (hidden.flag & int(Flag.MASKED)).all()
    assert hidden.mean_u.isnull().all()
    assert result.valid_share > 0.9


def test_unreadable_pairs_are_flagged_and_harm_no_other(job):
    job = dict(job, background="none")
    sound = result_of(job)
    damaged = [1, 4, 5, 6, 7]  # part of one batch, and the whole of the next

    class Damaging(runner.Observer):
        def note(self, text):
            for i in damaged:
                (job["inputs"] / f"p{i}b.tif").write_bytes(b"II*\0")

    with pytest.warns(ThermopivWarning, match=r"(?s)5 of 22 pairs.*p1b\.tif"):
        result = result_of(job, overwrite=True, observer=Damaging())
    assert result.unreadable_pairs == damaged
    assert (result.flag[damaged] == int(Flag.UNREADABLE)).all()
    assert result.u[damaged].isnull().all()
    rest = sound.drop_sel(pair=damaged)
    np.testing.assert_array_equal(result.u.drop_sel(pair=damaged), rest.u)
    np.testing.assert_array_equal(result["count"], (rest.flag == 0).sum("pair"))


def test_a_lost_frame_costs_only_the_consecutive_pairs_that_share_it(tmp_path):
    for i in range(6):
        tifffile.imwrite(tmp_path / f"f{i}.tif", np.full((8, 8), i, np.uint8))
    pairs = open_pairs(tmp_path, "consecutive")
    (tmp_path / "f2.tif").write_bytes(b"II*")
    a, b, faults = read_pairs(pairs, best_host())
    assert (a[:, 0, 0].tolist(), b[:, 0, 0].tolist()) == ([0, 3, 4], [1, 4, 5])
    assert list(faults) == [1, 2]
    assert [(a[0, 0], b[0, 0]) for a, b in one_by_one(pairs)] == [(0, 1), (3, 4), (4, 5)]
    a, b, faults = read_pairs(pairs.subset(3, 5), best_host())
    assert (a[:, 0, 0].tolist(), b[:, 0, 0].tolist(), faults) == ([3, 4], [4, 5], {})


@pytest.mark.parametrize("method", ["min", "max", "mean"])
@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
def test_a_background_is_folded_frame_by_frame(method, dtype):
    frames = np.random.default_rng(1).integers(0, 60000, (5, 2, 3, 4)).astype(dtype)
    if dtype == "f4":
        frames[0, 0, 0] = frames[3, 1, 1] = np.nan
    pile, memory = Pile(method), np.empty_like(frames[0])
    for pair in frames:
        memory[:] = pair
        pile.add(*memory)
    np.testing.assert_allclose(pile.background(), getattr(np, f"nan{method}")(frames, 0), 1e-6)


@pytest.mark.parametrize("share", [0, 0.1, 0.14, 0.16, 0.3, 1])
@pytest.mark.parametrize("rows", [np.s_[:], np.s_[::4]])
def test_a_quick_look_for_copies_goes_by_the_share_of_changed_pixels(share, rows):
    a = np.arange(31 * 400).reshape(1, 31, 400)
    b = a.copy()
    b[:, rows, : round(400 * share)] += 1
    assert are_copies(a, b, 0.15).tolist() == [np.mean(a != b) < 0.15]


def test_an_interrupted_result_says_so_and_holds_no_false_vector(job):
    class Interrupting(runner.Observer):
        def advance(self, count):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_piv(dict(job, background="none"), executor=Threads(1), observer=Interrupting())
    result = xr.open_zarr(job["output"])
    assert result.complete is False
    assert result.u[0].notnull().any()
    assert (result.flag[-1] != 0).all()


def test_overwrite_waits_for_every_check(job, tmp_path):
    before = result_of(job)
    tifffile.imwrite(tmp_path / "small.tif", np.zeros((5, 5), np.uint8))
    one_pair = tuple(job["inputs"].glob("p0?.tif"))
    for change in (
        {"inputs": (tmp_path / "absent",)},
        {"mask": tmp_path / "small.tif"},
        {"windows": 128},
        {"backend": "abacus"},
        {"inputs": one_pair, "background": "min"},
    ):
        with pytest.raises(ThermopivError):
            run_piv(dict(job, **change), overwrite=True)
    xr.testing.assert_identical(xr.open_zarr(job["output"]).load(), before)


def test_the_minimum_is_chosen_only_where_it_holds_no_particles(tmp_path, frames):
    def choice(pairs, mask=None):
        return look(DEFAULTS, open_pairs(save(tmp_path / str(len(pairs)), pairs)), mask)[1]

    noise = np.random.default_rng(1).integers(0, 100, frames.shape, dtype=np.uint16)
    at_rest = frames[0, 0] + noise
    stagnant_left = np.where(np.arange(SHAPE[1]) < 36, at_rest, frames)
    glare = np.linspace(0, 3000, SHAPE[1]).astype(np.uint16)
    assert choice(frames + glare) == "min"
    assert choice(frames[:5]) == "none"
    assert choice(at_rest) == "none"
    assert choice(stagnant_left) == "none"
    assert choice(stagnant_left, np.broadcast_to(np.arange(SHAPE[1]) < 36, SHAPE)) == "min"


@pytest.mark.skipif(not (DATA / "vsj301").is_dir(), reason="the vsj301 images are not here")
def test_a_time_resolved_jet_moves_enough_for_the_minimum():
    assert look(DEFAULTS, open_pairs(DATA / "vsj301", "consecutive"), None)[1] == "min"
