"""The emulator gives CUDA's results, and catches the faults that it is there to catch."""

import os
import subprocess
import sys

import numpy as np
import pytest

import gpus
import probes
from emulator import ORDERS, EmulatorError, build
from probes import launch

pytestmark = gpus.EMULATED


def test_blocks_and_threads_run_in_the_order_asked_for(emulate):
    turns = {}
    for order in ORDERS:
        cupy = emulate(order=order).cupy
        out = cupy.empty(2 * 3 * 4 * 40, np.int32)
        launch("take_turns", cupy.asarray([0], np.int32), out, grid=(2, 3, 4), threads=40)
        turns[order] = out.get()
    every = list(range(960))
    assert list(turns["forward"]) == list(turns["reverse"][::-1]) == every
    assert sorted(turns["shuffled"]) == every
    blocks = turns["shuffled"].reshape(-1, 40)
    for sequence in (blocks[:, 0], blocks[0, :32]):
        assert 0.2 < np.mean(np.diff(sequence) > 0) < 0.8


@pytest.mark.parametrize("portable", [False, True])
def test_shuffles_votes_and_atomics(emulate, portable):
    cupy = emulate(portable=portable).cupy
    extremes, out = cupy.asarray([99, 0, -58], np.int32), cupy.empty((8, 64), np.int32)
    launch("cooperate", extremes, out)
    me = np.arange(64)
    shuffled = me ^ 5, np.where(me % 32 < 29, me + 3, me), np.where(me % 32 > 2, me - 3, me)
    np.testing.assert_array_equal(out.get(), np.broadcast_arrays(*shuffled, me & ~15, 22, 1, 0, 0))
    assert list(extremes.get()) == [7, 63, 42]


@pytest.mark.parametrize(("order", "apart"), [("forward", 32), ("reverse", -32), ("shuffled", 1)])
def test_a_missing_barrier_reads_garbage(emulate, order, apart):
    out = emulate(order=order).cupy.empty(64, np.int32)
    for wait in (1, 0):  # in this order, so that stale values would hide the fault
        launch("pass_on", apart, wait, out, shared=256)
        assert np.isin(out.get(), range(64)).all() == wait


@pytest.mark.parametrize(
    ("how", "words"),
    [(0, "thread 40 at the end"), (1, "barrier diverges"), (2, "shuffle at"), (3, "shuffle at")],
)
def test_divergence_is_named(emulate, how, words):
    stream = emulate().cupy.cuda.get_current_stream()
    launch("diverge", how)
    with pytest.raises(EmulatorError, match=words):
        stream.synchronize()
    assert probes.reach("shared", 0, write=True) == 1  # and the next launch is unharmed


@pytest.mark.parametrize("memory", ["shared", "device"])
def test_new_memory_is_garbage(emulate, memory):
    emulate()
    assert probes.reach(memory, 24, write=True) == 1
    assert abs(probes.reach(memory, 24).view(np.float32)) == 7e7


@pytest.mark.parametrize(("memory", "place"), [("shared", 25), ("device", 25), ("device", -1)])
def test_a_stray_write_is_caught(emulate, memory, place):
    emulate()
    with pytest.raises(EmulatorError, match="a write"):
        probes.reach(memory, place, write=True)


@pytest.mark.parametrize(("memory", "place"), [("shared", -1), ("shared", 25), ("device", 25)])
def test_the_sanitizer_catches_a_read_one_place_out(memory, place):
    def runtime(name):
        command = [build.COMPILER, f"-print-file-name={name}"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    preload = f"{runtime('libasan.so')} {runtime('libstdc++.so')}"
    environment = {**os.environ, "LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, probes.__file__, memory, "0", "24", str(place)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.stdout.split()[::2] == ["0", "24"], done.stderr
    assert "ERROR: AddressSanitizer" in done.stderr
    assert "in reach(" in done.stderr


def test_a_launch_that_cuda_would_misread_or_refuse(emulate):
    emulate()
    with pytest.raises(EmulatorError, match="takes i4, and was given i8"):
        launch("diverge", np.int64(9))
    with pytest.raises(EmulatorError, match="not granted"):
        launch("diverge", 9, shared=49 << 10)
    with pytest.raises(EmulatorError, match="cannot launch"):
        launch("diverge", 9, grid=(1, 65536))


def test_static_shared_memory_is_refused():
    with pytest.raises(EmulatorError, match="only `extern __shared__"):
        build.library("__global__ void k() { __shared__ int tile[4]; }", ("k",), False)
