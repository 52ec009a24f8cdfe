"""The release's commands, flags, functions and keywords are all still there."""

import numpy as np
import pytest
from release_jobs import CALCULATIONS, JOBS
from release_surface import calls, losses, parameters, run, signature

import thermopiv

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def check_parameter(then, now, place):
    assert now["values"] == then["values"], place
    assert now["repeats"] >= then["repeats"], place
    assert now["required"] <= then["required"], place
    assert set(now["choices"]) >= set(then["choices"]), place


def test_commands_keep_their_arguments_and_flags(released):
    for name, then in released["commands"].items():
        now = parameters(name)
        assert not then["flags"].keys() - now["flags"].keys(), name
        assert len(now["arguments"]) >= len(then["arguments"]), name
        for flag, entry in then["flags"].items():
            check_parameter(entry, now["flags"][flag], f"{name} {flag}")
        for old, new in zip(then["arguments"], now["arguments"], strict=False):
            check_parameter(old, new, f"an argument of {name}")
        added = now["arguments"][len(then["arguments"]) :] + [
            entry
            for entry in now["flags"].values()
            if not then["flags"].keys() & set(entry["spellings"])
        ]
        assert not any(entry["required"] for entry in added), name


def test_the_jobs_use_every_flag_of_the_measuring_commands(released, tmp_path):
    elsewhere = {"--help", "--workers", "--scheduler", "--overwrite"}  # in test_release_flags.py
    by_flags = [job for job in JOBS.values() if "flags" in job.forms]
    for kind in {job.kind for job in by_flags}:
        lines = [job.words("flags", "out", tmp_path) for job in by_flags if job.kind == kind]
        used = elsewhere.union(*lines)
        for flag, entry in released["commands"][kind]["flags"].items():
            assert used & set(entry["spellings"]), f"{kind} {flag}"


def test_functions_keep_their_arguments(released):
    for path, then in released["signatures"].items():
        now = signature(path)
        for name, old in then.items():
            place = f"{path}: {name}"
            if old["kind"].startswith("VAR_"):
                assert old["kind"] in [new["kind"] for new in now.values()], place
                continue
            assert name in now, place
            assert now[name]["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD"), place
            if old["kind"] in _POSITIONAL:
                assert now[name]["position"] == old["position"], place
            if old["default"] is not None:
                assert now[name]["default"] == old["default"], place
        for name in now.keys() - then.keys():
            optional = now[name]["default"] is not None or now[name]["kind"].startswith("VAR_")
            assert optional, f"{path} now requires {name}"


def test_the_package_keeps_its_names(released):
    assert set(thermopiv.__all__) >= set(released["all"])
    assert issubclass(thermopiv.ThermopivError, Exception)
    assert issubclass(thermopiv.ThermopivWarning, UserWarning)
    assert callable(thermopiv.exchangers.orifice)
    assert thermopiv.__version__ in run("--version").stdout


def test_functions_return_what_they_did(root, released):
    assert not losses(released["calls"], calls())


@pytest.mark.parametrize("path", ["in/pairs", "in/pairs/*.tif", "stored/stack.zarr"])
def test_a_stack_has_its_documented_attributes(root, path):
    stack = thermopiv.open_stack(path)
    assert (len(stack), stack.shape, stack.dtype) == (6, (64, 80), np.uint8)
    assert list(stack.names) == [f"{number}{mark}.tif" for number in "123" for mark in "ab"]
    np.testing.assert_array_equal(stack[-1], thermopiv.open_stack("in/pairs/3b.tif")[0])
    assert isinstance(stack[0], np.ndarray)
    assert stack[0].shape == stack.shape


def test_init_writes_each_kind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind in {job.kind for job in (JOBS | CALCULATIONS).values() if "file" in job.forms}:
        run("init", kind)
        assert f'kind = "{kind}"' in (tmp_path / f"{kind}.toml").read_text(encoding="utf-8")
    run("init", "slurm")
    run("init", "piv", "mine.toml")
    assert (tmp_path / "slurm.sh").exists()
    assert (tmp_path / "mine.toml").exists()
