"""Device memory, pinned memory and lanes: how much is taken, and that all is given back."""

import gc
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import import_module

import numpy as np
import pytest

import gpus
import thermopiv
from emulator import Gpu
from feeding import batches, check, on_one_thread
from recordings import stack
from thermopiv.errors import BackendError

pytestmark = [*gpus.EMULATED, pytest.mark.usefixtures("unchecked")]


def peak_memory(emulate, monkeypatch, pairs):
    """Of a batch of this many pairs: a stack is split among three lanes."""
    gpu = Gpu()
    on_one_thread(emulate(gpu), monkeypatch)
    check(3 * pairs)
    return gpu.most_used


@pytest.mark.parametrize("limit", ["memory", "pool_limit"])
def test_the_batch_size_comes_from_free_memory(emulate, limit):
    gpu = Gpu(**{limit: 1_650_000})
    cuda = emulate(gpu)
    check(9)
    assert batches(cuda) == [2, 2, 2, 2, 1]
    assert gpu.refusals == 0


def test_the_memory_estimate_holds_for_the_largest_job(emulate):
    gpu = Gpu()
    emulate(gpu)
    a, b = stack(1, (256, 256)).astype(np.float32)
    thermopiv.piv(a, b, backend="cuda", refine=True, uncertainty=True, normalize_contrast=True)
    estimate = import_module("thermopiv.backends.cuda.backend")._PIV_BYTES_A_PIXEL * a.size
    assert 0.7 * estimate < gpu.most_used <= estimate


def test_running_out_of_memory_halves_the_batch(emulate, monkeypatch):
    gpu = Gpu(taken_unseen=Gpu.memory - peak_memory(emulate, monkeypatch, 2))
    cuda = on_one_thread(emulate(gpu), monkeypatch)
    check(24)
    assert batches(cuda) == [2] * 12
    assert gpu.refusals == 2  # at 8 and at 4


def test_running_out_of_pinned_memory_halves_the_batch(emulate):
    cuda = emulate(largest_pinned=16 << 10)
    check(12)
    assert batches(cuda) == [2] * 6


def test_too_little_memory_for_one_pair_says_so_and_passes(emulate):
    gpu = Gpu(name="T4", taken_unseen=Gpu.memory - 30_000)
    emulate(gpu)
    with pytest.raises(BackendError, match=r"T4 has too little free memory.*cpu back end"):
        check(4)
    gpu.taken_unseen = 0
    check(4)


def test_a_job_leaves_no_memory_behind(emulate):
    gpu = Gpu()
    emulate(gpu)
    held = []
    for _ in range(2):
        check(2)
        gc.collect()
        held.append(gpu.used)
    assert held[1] == held[0] < stack(1).nbytes


def test_an_error_in_a_batch_frees_the_lanes(emulate):
    backend = emulate().backend

    def fail(*_):
        raise KeyboardInterrupt

    for work, deliver in ((fail, None), (lambda _, a, b: (a,), fail)):
        with pytest.raises(KeyboardInterrupt):
            backend.run(work, *stack(6), deliver)
        assert backend.devices[0].free_lanes == 3
    check(6)


def echo(_, a, b):
    return (a,)


def test_a_lane_is_free_again_before_its_results_are_delivered(emulate):
    backend, (a, b) = emulate().backend, stack(1)
    free = []

    def deliver(_, outputs):
        free.append(backend.devices[0].free_lanes)
        for _ in range(3):  # as other threads would, on every lane
            backend.run(echo, b, a, lambda *_: None)
        np.testing.assert_array_equal(outputs[0], a)

    backend.run(echo, a, b, deliver)
    assert free == [3]


def test_frames_read_into_pinned_memory_go_whole_to_one_gpu_with_no_copy(emulate, monkeypatch):
    cuda, frames = emulate(Gpu(), Gpu()), stack(6)
    staged = cuda.backend.staging(frames.shape, frames.dtype)
    staged[:] = frames
    monkeypatch.setattr("thermopiv.backends.cuda.pinned.filled", None)
    check(6, frames=tuple(staged))
    assert batches(cuda) == [6]
    del staged
    gc.collect()
    assert cuda.machine.pinned == 0


def test_pinned_frames_are_bounded_however_many_threads_read(emulate):
    cuda, frames = emulate(), stack(3)
    import_module("thermopiv.backends.cuda.backend")._WAITING_BYTES = 2 << 16
    backend = cuda.backend
    lent = [backend.staging((1 << 15,), frames.dtype) for _ in range(4)]
    assert [one is not None for one in lent] == [True, True, False, False]
    check(3)  # with no room, a batch is copied once it has a lane

    # With every lane busy, a reader waits for room instead.
    lanes = [backend.devices[0]._lanes.get() for _ in range(3)]
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(backend.staging, (1 << 15,), frames.dtype)
        assert not wait([waiting], timeout=0.05).done
        lent.clear()
        try:
            assert waiting.result(timeout=20) is not None
        finally:
            backend.devices[0]._lanes.put(lanes[0])
