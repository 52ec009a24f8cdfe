"""Streams, memory and several GPUs: what the host asks for, and that the vectors stay right."""

import gc
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import import_module
from itertools import groupby
from threading import Barrier

import numpy as np
import pytest

import gpus
import thermopiv
from emulator import Gpu
from recordings import WINDOWS, assert_same_vectors, stack
from thermopiv.backends import best_host, select
from thermopiv.backends.stages import Stage
from thermopiv.errors import BackendError, InputError
from thermopiv.execution import runner
from thermopiv.jobs import protocol
from thermopiv.jobs.loading import load
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

pytestmark = [*gpus.EMULATED, pytest.mark.usefixtures("unchecked")]


def check(pairs, windows=WINDOWS, frames=None):
    host = stack(pairs)
    actual = thermopiv.piv(*(frames or host), windows, backend="cuda")
    assert_same_vectors(actual, thermopiv.piv(*host, windows, backend=best_host().name))


def batches(cuda):
    """The pairs in each batch that ran to its end, from the size of its flags."""
    results = [call for call in cuda.machine.calls("download") if call.name == "pinned"]
    results.sort(key=lambda call: id(call.stream))  # two threads' calls interleave
    return sorted((call.size // 20 for call in results[1::3]), reverse=True)


def on_one_thread(cuda, monkeypatch):
    monkeypatch.setattr(import_module("thermopiv.backends.cuda.backend"), "_FEEDERS", 1)
    return cuda


def peak_memory(emulate, monkeypatch, pairs):
    """Of a batch of this many pairs: a stack is split among three lanes."""
    gpu = Gpu()
    on_one_thread(emulate(gpu), monkeypatch)
    check(3 * pairs)
    return gpu.most_used


def test_only_counts_and_results_return_to_the_host(emulate):
    cuda = emulate()
    check(1, (32, 24, 16, 16))
    kinds = [call.kind for call in cuda.machine.log if call.kind != "upload"]
    assert kinds.count("launch") > 20
    assert kinds.count("wait") == 3
    # Two counts; then four values and the flags on a grid of 4 x 5, and two more counts.
    assert [call.size for call in cuda.machine.calls("download")] == [4, 4, 20 * 4 * 4, 20, 8]


def test_the_refinement_never_returns_to_the_host(emulate):
    cuda = emulate()
    thermopiv.piv(*stack(1), (32, 24, 16), backend="cuda", refine=True, uncertainty=True)
    log = [call for call in cuda.machine.log if call.kind != "upload"]
    start = max(n for n, call in enumerate(log) if call.name.endswith("::bin_image"))
    runs = [kind for kind, _ in groupby(call.kind for call in log[start:])]
    assert runs == ["launch", "download", "wait"]
    assert sum("::stage<" in call.name for call in log[start:]) > 20


def test_a_refined_pair_does_not_depend_on_its_batch(emulate):
    emulate()
    a, b = stack(5).astype(np.float32)
    a[1], b[3] = np.nan, 7
    mask = np.zeros(a.shape[1:], bool)
    mask[:14, 30:] = True
    settings = PivSettings(windows=WINDOWS, refine=True, uncertainty=True)
    correlator = Correlator(settings, mask.shape, select("cuda"), mask)
    together = correlator(a, b).arrays  # as two, two and one
    assert np.mean(together["flag"][::2] == 0) > 0.5
    for pair in (0, 2):
        for name, alone in correlator(a[pair : pair + 1], b[pair : pair + 1]).arrays.items():
            np.testing.assert_array_equal(together[name][pair], alone[0], err_msg=name)


def test_a_frame_beyond_the_stages_indices_is_refused(emulate, monkeypatch):
    emulate()
    operations = import_module("thermopiv.backends.cuda.operations")
    monkeypatch.setattr(operations, "_MOST_FLOATS", stack(1).size - 1)
    with pytest.raises(ValueError, match="too large"):
        thermopiv.piv(*stack(1), WINDOWS, backend="cuda", refine=True)


def test_two_streams_overlap_through_pinned_buffers(emulate, monkeypatch):
    cuda = on_one_thread(emulate(), monkeypatch)
    check(4)
    log = cuda.machine.log
    results = [n for n, call in enumerate(log) if (call.kind, call.name) == ("download", "pinned")]
    queued = {log[n].stream for n in results}
    assert len(queued) == 2
    assert all(stream.ptr for stream in queued)
    meanwhile = log[results[0] : results[-1]]
    assert log[results[0]].stream not in {call.stream for call in meanwhile if call.kind == "wait"}
    uploads = cuda.machine.calls("upload")
    assert [call.size for call in uploads].count(stack(4)[0, :2].nbytes) == 4  # still 16 bit
    assert {call.name for call in uploads} == {"pinned"}
    assert len(results) == 2 * 3


def test_the_next_batch_starts_while_one_waits_for_its_counts(emulate):
    both = Barrier(2, timeout=20)

    def work(_, a, b):
        both.wait()
        return (a,)

    emulate().backend.run(work, *stack(4), lambda *_: None)


def test_a_search_that_finds_nothing_brings_no_vectors_to_the_host(emulate):
    cuda, (a, b) = emulate(), stack(1, (96, 128)).copy()
    b[:, 20:70, 40:90] = b[:, 69:19:-1, 40:90]
    field = thermopiv.piv(a, b, (48, 24, 16), backend="cuda")
    assert f"thermopiv::stage<{Stage.KEEP_HIGHER:d}>" in {c.name for c in cuda.machine.log}
    waited = [call.size for call in cuda.machine.calls("download") if call.name == "pageable"]
    assert max(waited) < field.flag.size  # a byte for each of the checked pass's windows


def test_a_stream_waits_for_tables_that_another_uploads(emulate):
    cuda = emulate()
    tables, table = cuda.backend.devices[0].tables, np.arange(3)
    for _ in range(2):
        with cuda.cupy.cuda.Stream(non_blocking=True) as stream:
            (uploaded,) = tables.of(table, lambda: (table,))
    assert list(uploaded.get(stream)) == [0, 1, 2]
    assert len(cuda.machine.calls("upload")) == 1


def test_the_fft_route_on_two_streams(emulate):
    cuda = emulate()
    cuda.backend.devices[0].launch.shared_limit = 45 << 10  # just enough for `prepare`
    import_module("thermopiv.backends.cuda.correlation")._TILE_BYTES_AT_ONCE = 3 * 8 * 96 * 64
    a, b = stack(4, (70, 150))
    windows = ((96, 64),)
    expected = thermopiv.piv(a, b, windows, backend=best_host().name)
    assert_same_vectors(thermopiv.piv(a, b, windows, backend="cuda"), expected)
    assert len({call.stream for call in cuda.machine.calls("fft")}) == 2
    assert len(cuda.machine.calls("fft")) == 8  # two batches, two parts, two transforms


def ensemble_of(frames, backend):
    return thermopiv.piv(*frames, (16, 16), ensemble=True, backend=backend)


def test_an_ensemble_keeps_its_total_on_the_device_whatever_the_batches(emulate):
    cuda = emulate()
    frames = np.tile(stack(4), (1, 2, 1, 1))
    field = ensemble_of(frames, "cuda")
    assert_same_vectors(field, ensemble_of(frames, best_host().name))
    adding = [call for call in cuda.machine.calls("launch") if "add_fused" in call.name]
    assert len({call.stream for call in adding}) > 1
    totals = [call.size for call in cuda.machine.calls("download") if call.size > 10_000]
    assert totals == [20 * 4 * (17 * 17 + 8), 20 * 4 * (13 * 13 + 8)]
    emulate(largest_pinned=10 << 10)
    assert ensemble_of(frames, "cuda").identical(field)


def test_a_stream_waits_for_the_batch_that_another_adds(emulate):
    cuda = emulate()
    totals = import_module("thermopiv.backends.cuda.totals")
    order = []

    def add(_operations, a, _b, _total):
        cuda.cupy.cuda.get_current_stream()._defer(lambda: order.append(a))

    total = totals.RunningTotal(add, (3,))
    for batch in range(2):
        with cuda.cupy.cuda.Stream(non_blocking=True) as stream:
            total.add(cuda.backend.devices[0], slice(None), batch, None)
    stream.synchronize()
    assert order == [0, 1]


def test_a_batch_that_runs_out_of_memory_is_added_to_an_ensemble_once(emulate, monkeypatch):
    cuda = emulate()
    correlation = import_module("thermopiv.backends.cuda.correlation")
    monkeypatch.setattr(correlation, "fused_block", lambda *_: correlation.Block(0, 0, 2**30))
    transforms, turns = cuda.backend.devices[0].transforms, iter(range(1000))
    fft2 = transforms.fft2

    def failing(values):
        if next(turns) in (2, 16):  # in each pass, after the first pair of a batch
            raise cuda.cupy.cuda.memory.OutOfMemoryError(0, 0)
        return fft2(values)

    monkeypatch.setattr(transforms, "fft2", failing)
    assert_same_vectors(ensemble_of(stack(5), "cuda"), ensemble_of(stack(5), best_host().name))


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


def test_a_job_gives_each_task_to_one_gpu_and_the_same_bits_on_any(emulate, tmp_path, monkeypatch):
    monkeypatch.setattr("thermopiv.execution.runner.LONGEST_BATCH", 1)
    monkeypatch.setattr("thermopiv.execution.runner._FEWEST_JOINED_TASKS", 2)
    np.save(tmp_path / "frames.npy", np.concatenate(stack(7).swapaxes(0, 1)))
    job = {"kind": "piv", "inputs": tmp_path / "frames.npy", "windows": WINDOWS}
    results = []
    for count in (1, 2):
        cuda = emulate(*(Gpu() for _ in range(count)))
        output = {"output": tmp_path / f"{count}.zarr"}
        results.append(thermopiv.run(job | output, backend="cuda", workers=count).load())
        assert batches(cuda) == [3, 3, 1]
        assert len({call.stream.device_id for call in cuda.machine.calls("launch")}) == count
    assert results[0].equals(results[1])
    assert results[0].u.encoding["chunks"][0] == 3
    assert_same_vectors(results[0], thermopiv.piv(*stack(7), WINDOWS, backend=best_host().name))


def test_a_result_begun_in_single_batches_is_continued_in_joined_ones(
    emulate, tmp_path, monkeypatch
):
    class Stopping(runner.Observer):
        def advance(self, count):
            raise KeyboardInterrupt

    cuda = emulate()
    monkeypatch.setattr(runner, "LONGEST_BATCH", 1)
    np.save(tmp_path / "frames.npy", np.concatenate(stack(5).swapaxes(0, 1)))
    job = {"inputs": tmp_path / "frames.npy", "output": tmp_path / "r.zarr", "windows": WINDOWS}
    job |= {"kind": "piv", "backend": "cuda", "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        protocol.run(*load(job), Stopping())
    monkeypatch.setattr(runner, "_FEWEST_JOINED_TASKS", 1)
    cuda.machine.log.clear()
    result = thermopiv.run(job).load()
    assert batches(cuda) == [3, 1]
    assert_same_vectors(result, thermopiv.piv(*stack(5), WINDOWS, backend=best_host().name))
    np.testing.assert_array_equal(result["count"], (result.flag == 0).sum("pair"))


def test_threads_share_one_gpu(emulate):
    emulate()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(check, (3, 4, 5)))


def test_two_gpus_share_a_stack(emulate, monkeypatch):
    cuda = emulate(Gpu(), Gpu())
    import_module("thermopiv.backends.cuda.backend")._PIXELS_A_GPU = stack(6)[0].size
    kind, abreast = type(cuda.backend.devices[0]), Barrier(2, timeout=20)
    start = kind._start
    # Each batch starts only beside one on the other GPU, so neither can take them all.
    monkeypatch.setattr(kind, "_start", lambda *batch: (abreast.wait(), start(*batch))[1])
    check(12)
    assert batches(cuda) == [2] * 6
    assert {call.stream.device_id for call in cuda.machine.calls("launch")} == {0, 1}
    frames = stack(12)[0]
    np.testing.assert_array_equal(cuda.backend.minimum(frames), frames.min(axis=0))


def test_single_pairs_take_the_gpus_in_turn(emulate):
    cuda = emulate(Gpu(), Gpu())
    for _ in range(3):
        check(1)
    assert [call.stream.device_id for call in cuda.machine.calls("wait")[::3]] == [0, 1, 0]


def test_cupy_arrays_stay_on_their_gpu_and_the_current_one_is_kept(emulate):
    cuda = emulate(Gpu(), Gpu(), Gpu())
    runtime = cuda.cupy.cuda.runtime
    runtime.setDevice(1)
    frames = stack(2, (130, 70))  # larger than the samples that the checks bring to the host
    a, b = map(cuda.cupy.asarray, frames)
    runtime.setDevice(2)
    cuda.machine.log.clear()
    field = thermopiv.piv(a, b, WINDOWS, backend="cuda")
    assert_same_vectors(field, thermopiv.piv(*frames, WINDOWS, backend=best_host().name))
    assert runtime.getDevice() == 2
    assert {call.stream.device_id for call in cuda.machine.log} == {1}
    moved = cuda.machine.calls("upload") + cuda.machine.calls("download")
    assert max(call.size for call in moved) < a[0].nbytes
    with pytest.raises(InputError, match=r"GPUs \[1, 2\]; copy them to one"):
        check(2, frames=(a, cuda.cupy.asarray(frames[1])))


def test_the_lanes_wait_for_cupy_arrays(emulate):
    """Not through `piv`, whose checks have waited already."""
    cuda, frames = emulate(Gpu()), stack(3)[0]
    backend = cuda.backend
    with cuda.cupy.cuda.Stream(non_blocking=True):
        lowest = backend.minimum(cuda.cupy.asarray(frames), frames[0].copy())
    np.testing.assert_array_equal(lowest, frames.min(axis=0))


def test_dark_particles_in_cupy_arrays_are_inverted(emulate):
    cuda = emulate(Gpu())
    check(2, frames=[cuda.cupy.asarray(~frames) for frames in stack(2)])
