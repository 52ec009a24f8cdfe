"""The architecture page's two examples, added to a copy of the package and then used."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr

import docs_inputs
import thermopiv
from thermopiv.jobs.loading import pipelines

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
# Each example starts with a comment that names its file.
EXAMPLES = dict(re.findall(r"```py\n# ([\w/.]+).*?\n(.*?)```", PAGE, re.S))

pytestmark = pytest.mark.slow


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docs_inputs.particles("images")
    copy = shutil.copytree(Path(thermopiv.__file__).parent, tmp_path / "copy/thermopiv")
    shutil.copytree(pipelines(), copy / "pipelines", dirs_exist_ok=True)
    return copy


def python(*words, status=0):
    environment = {**os.environ, "PYTHONPATH": "copy"}
    done = subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def command(line, status=0):
    return python("-m", "thermopiv", *line.split(), status=status)


def insert(package, name, before):
    text = (package / name).read_text("utf-8")
    assert text.count(before) == 1
    (package / name).write_text(text.replace(before, EXAMPLES[name] + before), "utf-8")


def test_a_new_piv_setting_is_one_declaration(package):
    docs_inputs.thermopiv("piv images -o earlier.zarr")
    insert(package, "velocimetry/settings.py", "    max_passes: ")

    assert "--least-peak" in command("piv --help")
    assert '"least_peak"' in command("schema campaign")
    assert "| `least_peak` |" in command("schema")
    assert "--least-peak is 2;" in command("piv images -o r.zarr --least-peak 2", status=2)
    assert "finished already" in command("piv images -o earlier.zarr")
    refusal = command("piv images -o earlier.zarr --least-peak 0.3", status=1)
    assert "least_peak was 0.1 and is now 0.3" in refusal
    Path("job.toml").write_text('kind="piv"\ninputs="images"\noutput="r.zarr"\nleast_peak="30 %"')
    command("run job.toml")
    assert xr.open_zarr("r.zarr").attrs["settings"]["least_peak"] == 0.3
    reaches_the_algorithm = """
import thermopiv, thermopiv.velocimetry.multipass as m
m.plan_passes = lambda settings, _: exit(f"got {settings.least_peak}")
assert "least_peak" in thermopiv.piv.__doc__
thermopiv.piv(*thermopiv.open_stack("images")[:2], least_peak=0.4)
"""
    assert "got 0.4" in python("-c", reaches_the_algorithm, status=1)


def test_a_new_kind_is_one_folder_and_one_line(package):
    insert(package, "jobs/__init__.py", '    Kind("strain"')
    (package / "jobs/brightness").mkdir()
    for name, text in EXAMPLES.items():
        if name.startswith("jobs/brightness/"):
            (package / name).write_text(text)

    assert "brightness" in command("--help")
    assert "Disk: about" in command("brightness images -o b.zarr --dry-run")
    assert "Brightest:" in command("brightness images -o b.zarr --dark 10 --workers 2")
    frames = [tifffile.imread(f"images/{n}.tif") for n in range(1, 7)]
    np.testing.assert_allclose(xr.open_zarr("b.zarr").level, np.mean(frames, axis=(1, 2)) - 10)
    assert "dark was 10 and is now 0" in command("brightness images -o b.zarr", status=1)
    command("init brightness")
    text = Path("brightness.toml").read_text()
    for key, value in (("inputs", '"images"'), ("output", '"b.zarr"'), ("dark", "10")):
        text = re.sub(rf"# {key} = \S+", f"{key} = {value}", text)
    Path("brightness.toml").write_text(text)
    assert "finished already" in command("run brightness.toml")
    command("report b.zarr")
    assert "Brightest" in Path("b-report.html").read_text("utf-8")
    command("export b.zarr -o b.csv")
    assert "Too short" in command("converge b.zarr")
