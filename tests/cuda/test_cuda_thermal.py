"""The infrared operations' host code: batches, several GPUs, and the check on first use."""

from importlib import import_module

import numpy as np
import pytest

import gpus
from emulator import Gpu
from thermopiv import ThermopivWarning, backends
from thermopiv.errors import BackendError
from thermopiv.thermography import selfcheck

pytestmark = [*gpus.EMULATED, pytest.mark.usefixtures("native")]


def test_the_self_check_runs_once_and_reaches_every_kernel_instance(emulate):
    machine = emulate().machine
    assert selfcheck.choose_backend("auto").name == "cuda"
    every = import_module("thermopiv.backends.cuda.sources").signatures("thermal")
    assert {call.name for call in machine.calls("launch")} == set(every)
    machine.log.clear()
    assert selfcheck.choose_backend("cuda").name == "cuda"
    assert not machine.log


def test_a_gpu_that_is_slightly_wrong_is_not_used(emulate, monkeypatch):
    emulate()
    module = import_module("thermopiv.backends.cuda.thermal")
    here = module._here

    def spoilt(array, dtype):
        is_table = isinstance(array, np.ndarray) and dtype is np.float64
        return here(array * 1.0001 if is_table else array, dtype)

    monkeypatch.setattr(module, "_here", spoilt)
    with pytest.warns(ThermopivWarning, match="Not using the GPU.*temperature from uint8"):
        assert selfcheck.choose_backend("auto").name == "cpu"
    with pytest.raises(BackendError, match="thermopiv doctor"):
        selfcheck.choose_backend("cuda")


def test_small_batches_on_two_gpus_keep_each_frames_conditions(emulate, monkeypatch):
    cuda = emulate(Gpu(), Gpu())
    module = import_module("thermopiv.backends.cuda.thermal_batches")
    monkeypatch.setattr(module, "_LARGEST_BATCH_PIXELS", 1)
    agreements = list(selfcheck.compare(cuda.backend, backends.select("numpy"), (7, 6, 11)))
    assert [str(agreement) for agreement in agreements if not agreement.passed] == []
    assert len(cuda.machine.calls("launch")) >= 7 * len(agreements)


def test_long_taps_on_a_wide_frame_fit_the_smallest_shared_memory(emulate):
    cuda = emulate(Gpu(shared_limit=48 << 10))
    taps = np.full(301, 1 / 301)
    found = cuda.backend.thermal.laplacian(np.ones((1, 1, 7000)), taps, taps, 301, 602)
    np.testing.assert_allclose(found[0, 0, 150:-150], 3, rtol=1e-4)
