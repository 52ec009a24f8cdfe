"""What the user is told when the GPU is missing, or gives wrong answers."""

import os
import sys
from importlib import import_module

import pytest
import tifffile
from click.testing import CliRunner

import gpus
import thermopiv
from emulator import Gpu
from emulator.machine import BUSY, NO_MEMORY
from recordings import WINDOWS, stack
from thermopiv import ThermopivWarning
from thermopiv.cli import main
from thermopiv.demo import selftest
from thermopiv.errors import BackendError
from thermopiv.velocimetry import selfcheck

pytestmark = [*gpus.EMULATED, pytest.mark.usefixtures("native")]


def used(backend):
    return thermopiv.piv(*stack(1), WINDOWS, backend=backend).backend


def test_the_self_check_runs_once_and_reaches_every_kernel(emulate):
    machine = emulate().machine
    assert selfcheck.choose_backend("auto").name == "cuda"
    sources = import_module("thermopiv.backends.cuda.sources")
    modules = set(sources.modules()) - {"thermal"}  # which has a check of its own
    every = {name for module in modules for name in sources.signatures(module)}
    launched = {call.name.partition("<")[0] for call in machine.calls("launch")}
    assert launched == {name.partition("<")[0] for name in every}
    assert set(sources.signatures("stages")) <= {call.name for call in machine.calls("launch")}
    machine.log.clear()
    assert used("cuda") == "cuda"
    assert len(machine.calls("wait")) == 3  # two counts, and the result


def test_a_gpu_that_is_slightly_wrong_is_not_used(emulate, monkeypatch):
    machine = emulate().machine
    correlation = import_module("thermopiv.backends.cuda.correlation")
    packed = correlation._packed

    def miscalibrated(axis):
        shape, weights = packed(axis)
        weights[2 * axis.fft_size] *= 0.9  # the first of the taper
        return shape, weights

    monkeypatch.setattr(correlation, "_packed", miscalibrated)
    with pytest.warns(ThermopivWarning, match=r"Not using the GPU.*self-check against cpu"):
        assert used("auto") == "cpu"
    machine.log.clear()
    with pytest.raises(BackendError, match=r"% of vectors within 0.001 px.*thermopiv doctor"):
        used("cuda")
    assert not machine.log

    monkeypatch.setattr(selfcheck, "_CASES", (("32,16", "uint16", 5, (61, 75)),))
    monkeypatch.setattr(selftest, "SHAPE", (64, 64))
    monkeypatch.setattr(selftest, "_SECONDS", 0)
    monkeypatch.setitem(selftest._PAIRS, "cuda", 1)
    result = CliRunner().invoke(main, ["doctor"], catch_exceptions=False)
    assert (result.exit_code, "DIFFERS" in result.output) == (1, True)


def test_a_compiler_error_reaches_the_user(emulate, monkeypatch):
    def refuse(**_):
        raise OSError("libnvrtc.so.13 was not found")

    monkeypatch.setattr(emulate().cupy, "RawModule", refuse)
    with pytest.warns(ThermopivWarning, match="libnvrtc"):
        assert used("auto") == "cpu"
    with pytest.raises(BackendError, match="libnvrtc"):
        used("cuda")


def test_no_cupy(emulate):
    emulate()
    sys.modules["cupy"] = None  # until the stand-in is taken out
    with pytest.raises(BackendError, match=r"needs CuPy.*pip install.*cuda13.*cuda12"):
        used("cuda")
    assert used("auto") == "cpu"


@pytest.mark.parametrize(
    ("machine", "words"),
    [({"driver": 0}, "no NVIDIA driver. Install"), ({"gpus": []}, "no GPU. Check nvidia-smi")],
    ids=["driver", "device"],
)
def test_no_driver_or_device(emulate, tmp_path, machine, words):
    emulate(**machine)
    for exposure, frames in zip("ab", stack(1, (64, 64)), strict=True):
        tifffile.imwrite(tmp_path / f"0{exposure}.tif", frames[0])
    command = ["piv", str(tmp_path), "-o", str(tmp_path / "r.zarr"), "--backend", "cuda"]
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert words in result.output
    assert result.exit_code == 1
    assert used("auto") == "cpu"


def test_a_driver_that_is_too_old(emulate):
    emulate(driver=12040)
    with pytest.warns(ThermopivWarning, match=r"driver does not work with this CuPy.*cuda12"):
        assert used("auto") == "cpu"


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    ("first", "words"),
    [
        ({"fault": BUSY}, r"GPU 0 does not start \(CUDA error 46\).*nvidia-smi"),
        ({"fault": NO_MEMORY}, r"GPU 0 does not start \(CUDA error 2\)"),
        ({"name": "V100", "capability": (7, 0)}, r"CUDA 13 does not support the V100.*cuda12"),
    ],
    ids=["busy", "full", "old"],
)
def test_a_gpu_that_does_not_start_leaves_the_others(emulate, first, words):
    machine = emulate(Gpu(**first), Gpu()).machine
    with pytest.warns(ThermopivWarning, match=f"Not using every GPU.*{words}"):
        assert used("auto") == "cuda"
    assert {call.stream.device_id for call in machine.log} == {1}
    emulate(Gpu(**first))
    with pytest.raises(BackendError, match=words):
        used("cuda")


@pytest.mark.usefixtures("unchecked")
def test_a_v100_works_with_cuda_12(emulate):
    emulate(Gpu(capability=(7, 0)), runtime=12090)
    assert used("cuda") == "cuda"


def test_a_gpu_that_fails_its_self_check_leaves_the_others(emulate, monkeypatch):
    def small_check(gpu, _host):
        gpu.minimum(stack(1)[0])

    monkeypatch.setattr(selfcheck, "_first_use", small_check)
    cuda = emulate(Gpu(), Gpu(memory=1000))
    for _ in range(2):
        with pytest.warns(ThermopivWarning, match=r"GPU 1 failed its self-check.*free memory"):
            assert used("cuda") == "cuda"
    assert {call.stream.device_id for call in cuda.machine.calls("launch")} == {0}


def test_the_real_cupy_with_no_gpu_in_sight():
    if os.environ.get("CUDA_VISIBLE_DEVICES") != "":
        pytest.skip("this run may use the GPUs")
    import_module("cupy")
    gpus.forget_backends()
    with pytest.raises(BackendError, match=r"found CuPy|does not work with this CuPy"):
        used("cuda")
