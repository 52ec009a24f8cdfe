"""Sharing GPUs: among tasks, among threads, and with a caller's own CuPy arrays."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from threading import Barrier

import numpy as np
import pytest

import gpus
import thermopiv
from emulator import Gpu
from feeding import batches, check
from recordings import WINDOWS, assert_same_vectors, stack
from thermopiv.backends import best_host
from thermopiv.errors import InputError
from thermopiv.execution import runner
from thermopiv.jobs import protocol
from thermopiv.jobs.loading import load

pytestmark = [*gpus.EMULATED, pytest.mark.usefixtures("unchecked")]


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
