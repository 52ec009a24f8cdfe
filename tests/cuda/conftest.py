from contextlib import ExitStack

import pytest

import gpus


@pytest.fixture
def emulate():
    """Call it to put the emulator in CuPy's place for the rest of the test."""
    with ExitStack() as stack:
        yield lambda *devices, **settings: stack.enter_context(gpus.emulated(*devices, **settings))


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=gpus.EMULATED),
        pytest.param("gpu", marks=pytest.mark.gpu),
    ]
)
def cuda(request):
    """For tests that run unchanged on the emulator and on hardware."""
    with gpus.real() if request.param == "gpu" else gpus.emulated() as found:
        yield found


@pytest.fixture
def unchecked(monkeypatch):
    """Every emulated machine is new, and would spend a second on its self-check."""
    monkeypatch.setattr("thermopiv.velocimetry.selfcheck._first_use", lambda gpu, host: None)
