import json

import pytest
from matplotlib.figure import Figure
from release_archives import DATA, unpack

from thermopiv.velocimetry import plan


@pytest.fixture(scope="session")
def released():
    """The release's own description of its commands, functions and printed figures."""
    return json.loads((DATA / "surface.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("release").resolve())


@pytest.fixture(scope="module")
def root(unpacked):
    """The current folder, with the release's inputs and results in it."""
    save = Figure.savefig
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(unpacked)
        # Figures are built but saved blank, since rendering is slow.
        patch.setattr(Figure, "savefig", lambda _, *to, **how: save(Figure((1, 1)), *to, **how))
        # As the release deformed, so that all else is held to its very numbers.
        patch.setattr(plan, "STRIPS", (1, 1))
        forget_plans()
        yield unpacked
    forget_plans()


def forget_plans():
    plan.plan_passes.cache_clear()
    plan.plan_retries.cache_clear()
