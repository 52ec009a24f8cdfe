import sys

import pytest

from thermopiv import ThermopivError, ThermopivWarning, backends


@pytest.fixture
def uncompiled(monkeypatch):
    monkeypatch.delitem(sys.modules, "thermopiv.backends.cpu.backend", raising=False)
    monkeypatch.setitem(sys.modules, "thermopiv.backends.cpu._native", None)
    backends._load.cache_clear()
    yield
    backends._load.cache_clear()


def test_auto_takes_the_best_instruction_set(native):
    assert backends.select("auto").instruction_set == native.instruction_sets()[0]
    assert native.instruction_sets()[-1] in ("baseline", "neon")


def test_without_the_module_auto_says_that_it_is_slow(uncompiled):
    with pytest.warns(ThermopivWarning, match="slow path.*compiler"):
        assert backends.select("auto").name == "numpy"


def test_without_the_module_cpu_says_how_to_get_it(uncompiled):
    with pytest.raises(ThermopivError, match=r"not compiled.*compiler.*reinstall"):
        backends.select("cpu")
