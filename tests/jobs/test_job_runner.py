import copy
import threading
import time
from dataclasses import dataclass

import numpy as np
import pytest

from thermopiv.convergence.moments import Moments
from thermopiv.execution.runner import BATCH_BYTES, Batch, run, split
from thermopiv.execution.threads import Threads


@dataclass
class Trail:
    items: list

    def merge(self, later):
        return Trail(self.items + later.items)


def singles(count):
    return [Batch(i, i + 1) for i in range(count)]


@pytest.mark.parametrize("count", [1, 2, 9, 64, 65, 1000])
@pytest.mark.parametrize("item_bytes", [1, 4_000_000, 10**9])
def test_batches_cover_the_items_in_equal_chunks(count, item_bytes):
    batches = split(count, item_bytes)
    assert [i for b in batches for i in range(b.start, b.stop)] == list(range(count))
    assert {len(b) for b in batches[:-1]} <= {len(batches[0])}
    assert len(batches[0]) == 1 or len(batches[0]) * item_bytes <= BATCH_BYTES


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_summaries_merge_in_order_whichever_finishes_first(workers):
    def task_for(batch):
        return lambda _: time.sleep(0.004 * (-batch.start % 3)) or Trail([batch.start])

    assert run(task_for, singles(25), Threads(workers)).items == list(range(25))


def test_a_slow_batch_holds_back_the_rest():
    started = []

    def task_for(batch):
        def task(_):
            started.append(batch.start)
            time.sleep(0.3 if batch.start == 0 else 0)
            return Trail([len(started)])

        return task

    started_during_the_first = run(task_for, singles(100), Threads(2)).items[0]
    assert 2 <= started_during_the_first <= 6


def test_batches_start_in_order():
    started = []
    run(lambda b: lambda _: started.append(b.start) or Trail([]), singles(30), Threads(1))
    assert started == list(range(30))


@pytest.mark.parametrize(
    ("count", "expected"), [(1, [4]), (2, [2, 2]), (4, [1] * 4), (5, [1, 1, 1, 1, 4])]
)
def test_spare_cores_go_to_the_tasks(count, expected):
    assert run(lambda _: lambda n: Trail([n]), singles(count), Threads(4)).items == expected


def test_a_failure_stops_the_run_and_leaves_nothing_running():
    other_started, finished = threading.Event(), []

    def task_for(batch):
        def task(_):
            if batch.start == 0:
                other_started.wait(5)
                raise KeyError("broken")
            other_started.set()
            time.sleep(0.1)
            finished.append(batch.start)
            return Trail([])

        return task

    with pytest.raises(KeyError, match="broken"):
        run(task_for, singles(50), Threads(2))
    assert 1 <= len(finished) < 6


@pytest.fixture
def samples():
    random = np.random.default_rng(1)
    u = 1e6 + random.normal(size=(50, 7))
    v = 0.5 * u + random.normal(size=u.shape)
    valid = random.random(u.shape) < 0.7
    valid[:, 0] = False
    valid[:, 1] = np.arange(50) == 33
    valid[:20, 2] = False
    u[~valid] = np.nan

    def task_for(batch):
        part = slice(batch.start, batch.stop)
        return lambda _: Moments.of({"u": u[part], "v": v[part]}, valid[part])

    return u, v, valid, task_for, split(50, BATCH_BYTES // 8)


def test_merged_moments_equal_numpy(samples):
    u, v, valid, task_for, batches = samples
    moments = run(task_for, batches, Threads(3))
    np.testing.assert_array_equal(moments.count, valid.sum(axis=0))
    assert np.isnan(moments.mean("u")[0])
    assert moments.mean("u")[1] == u[33, 1]
    assert np.isnan(moments.covariance("u", "v")[:2]).all()
    for i in range(2, 7):
        series = np.array([u[valid[:, i], i], v[valid[:, i], i]])
        found = [moments.covariance(*names)[i] for names in ("uu", "uv", "vv")]
        np.testing.assert_allclose(found, np.cov(series)[np.triu_indices(2)], rtol=1e-8)
        assert moments.mean("v")[i] == pytest.approx(series[1].mean(), rel=1e-14)


def test_a_run_continued_from_a_total_gives_the_same_bits(samples):
    *_, task_for, batches = samples
    totals = []
    whole = run(task_for, batches, Threads(1), lambda _, t: totals.append(copy.deepcopy(t)))
    continued = run(task_for, batches[3:], Threads(4), total=totals[2])
    np.testing.assert_array_equal(continued.covariance("u", "v"), whole.covariance("u", "v"))
    np.testing.assert_array_equal(continued.mean("u"), whole.mean("u"))
