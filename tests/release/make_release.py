"""Makes `data/`. Run it only with an installation of fd7364b, the release:

PYTHONPATH=tests RELEASE/bin/python tests/release/make_release.py
"""

import json
import os
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import click
from release_archives import DATA, STOPPED, pack, set_times
from release_inputs import make_inputs
from release_jobs import CALCULATIONS, JOBS, MAIN, UNFINISHED, stored
from release_surface import PUBLIC, calls, figures, parameters, run, signature, written

import thermopiv
from thermopiv.cli import main
from thermopiv.results import checkpoints  # a module of the release, which may have moved since


def make_stopped(root):
    save = checkpoints.save

    def save_and_stop(store, stage, *progress):
        save(store, stage, *progress)
        if stage.lower() == "vectors":
            raise KeyboardInterrupt

    with patch.object(checkpoints, "save", save_and_stop):
        run(*JOBS[UNFINISHED].words("flags", STOPPED, root), "--workers", 1, status=1)
    assert [chunk.name for chunk in (root / STOPPED).glob("u/c.*")] == ["c.0.0.0"]


def make(root):
    (root / "in").mkdir()
    with chdir("in"):
        make_inputs()
    for name, job in JOBS.items():
        set_times(root)
        print(name, run(*job.words(job.forms[0], stored(name), root)).output)
    make_stopped(root)
    for picture in root.glob("stored/*.png"):
        picture.unlink()
    assert not list(root.rglob("lock")), "a lock names its host"
    for folder in ("in", "stored", "unfinished"):
        pack(root, folder)

    commands = ["", *main.list_commands(click.Context(main))]
    paths = [f"{module}.{name}" for module, names in PUBLIC.items() for name in names]
    printed = {name: run(*job.words("file", None, root)) for name, job in CALCULATIONS.items()}
    return {
        "version": thermopiv.__version__,
        "all": thermopiv.__all__,
        "commands": {name: parameters(name) for name in commands},
        "signatures": {path: signature(path) for path in paths},
        "calls": calls(),
        "written": {name: written(name, root / "written" / name) for name in MAIN},
        "figures": {name: figures(done.stdout) for name, done in printed.items()},
    }


def as_json(value, indent=""):
    """With a line for each flag, keyword or variable."""
    if not (isinstance(value, dict) and any(isinstance(v, dict) for v in value.values())):
        return json.dumps(value)
    lines = [f'{indent} "{key}": {as_json(item, indent + " ")}' for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    DATA.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        surface = make(Path.cwd())
    (DATA / "surface.json").write_text(as_json(surface) + "\n")
