"""NVIDIA's own compiler on every kernel, for each supported architecture."""

import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import cases
import gpus
from emulator import Gpu, build
from nvrtc_build import (
    CUPY_OPTIONS,
    REGISTERS_A_BLOCK,
    SHARED_LIMITS,
    instances,
    resources,
)
from thermopiv.backends import usable_cores
from thermopiv.backends.cuda import sources
from thermopiv.backends.interface import FFT_SIZES, Conditioning

pytestmark = [pytest.mark.nvrtc, pytest.mark.slow, gpus.ON_LINUX]


@pytest.mark.parametrize("module", sources.modules())
def test_compiles_and_stays_in_registers(module):
    from thermopiv.backends.cuda.launcher import THREADS

    def build_for(turn, architecture):
        names = instances(module)
        if module == "fused":  # benchmarks/gpu_resources.py builds each for all
            names = names[turn :: len(SHARED_LIMITS)]
        return resources(sources.source(module), names, sources.OPTIONS, architecture)

    with ThreadPoolExecutor(usable_cores()) as pool:
        built = list(pool.map(build_for, itertools.count(), SHARED_LIMITS))
    for architecture, found in zip(SHARED_LIMITS, built, strict=True):
        for name, used in found.items():
            where = f"{name} on sm_{architecture}"
            assert 0 < used.registers * THREADS <= REGISTERS_A_BLOCK, where
            assert used.spilled_bytes == used.stack_bytes == 0, where
            assert used.static_shared_bytes == 0, where  # the launcher counts dynamic bytes alone


@pytest.mark.parametrize("module", sources.modules())
def test_no_kernel_escapes_the_loader(module):
    kernels = {name.partition("<")[0] for name in sources.signatures(module)}
    assert len(kernels) == sources.source(module).count("__global__") > 0


@pytest.mark.parametrize("architecture", SHARED_LIMITS, ids="sm_{}".format)
def test_shared_memory_of_each_launch_fits(emulate, monkeypatch, architecture):
    """The real host code chooses each launch; the stand-in refuses one that does not fit."""
    limit, library = SHARED_LIMITS[architecture], build.library

    def one_size(code, names, portable):  # nothing runs, so one instance may stand for all
        return library(code, tuple(re.sub(r"<\d+, \d+>", "<16, 16>", n) for n in names), portable)

    monkeypatch.setattr(build, "library", one_size)
    cuda = emulate(Gpu(shared_limit=limit))
    module = import_module("thermopiv.backends.cuda.operations")
    operations = module.CudaOperations(cuda.backend.devices[0])
    frames, warped = (cuda.cupy.empty((*n, 256, 256), np.float32) for n in ((1,), (1, 2)))
    operations.prepare(frames, frames, Conditioning(None, None, np.zeros((2, 4), np.float32)))
    for sizes in itertools.product(FFT_SIZES, repeat=2):
        operations.correlate(warped, *(cases.windows(256, size, 1) for size in sizes))
    assert 0.7 * limit < max(call.shared for call in cuda.machine.calls("launch")) <= limit


def test_the_options_are_those_that_cupy_adds():
    compiler = Path(import_module("cupy.cuda.compiler").__file__).read_text("utf-8")
    assert all(f"options += ('{option}',)" in compiler for option in CUPY_OPTIONS)


def test_a_spill_and_static_shared_memory_are_seen():
    code = """__global__ void __launch_bounds__(1024, 2) crowded(volatile float* data) {
        __shared__ volatile float tile[10];
        float held[80];
        for (int k = 0; k < 80; ++k) held[k] = data[k];
        for (int k = 0; k < 80; ++k) data[k] = held[79 - k] + tile[threadIdx.x];
    }"""
    used = resources(code.replace("for (", '_Pragma("unroll") for ('), ["crowded"], [], 80)
    assert used["crowded"].spilled_bytes > 0
    assert used["crowded"].static_shared_bytes == 40
