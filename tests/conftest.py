"""What every test shares: hypothesis's profiles, and which back ends are there."""

import os
import re
from importlib import import_module
from importlib.util import find_spec

import pytest
from hypothesis import HealthCheck, Phase, settings

NATIVE = "thermopiv.backends.cpu._native"

# The same examples on every run, and no clock. For more: pytest --hypothesis-profile thorough
settings.register_profile(
    "quick",
    max_examples=10,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=150)
settings.register_profile(
    "unshrunk", settings.get_profile("quick"), phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("quick")


def pytest_configure(config):
    # Other tests expect "auto" to be a host back end, on any machine.
    if not re.search(r"(?<!not )\bgpu\b", config.getoption("markexpr")):
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    if find_spec(NATIVE):
        return
    if os.environ.get("THERMOPIV_STRICT_BUILD") == "1":
        raise pytest.UsageError(f"THERMOPIV_STRICT_BUILD is set, but {NATIVE} was not compiled.")
    config.addinivalue_line("filterwarnings", "ignore:Running on the numpy back end")


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("thermopiv.stacks.reach.RETRY_SECONDS", (0, 0))


@pytest.fixture(scope="session")
def native():
    if not find_spec(NATIVE):
        pytest.skip("the cpu back end was not compiled")
    return import_module(NATIVE)


@pytest.fixture(params=["cpu", "numpy"])
def backend(request):
    """The name of each back end."""
    if request.param == "cpu":
        request.getfixturevalue("native")
    return request.param
