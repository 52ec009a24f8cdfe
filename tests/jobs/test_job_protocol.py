"""What holds for every kind of job alike, since one `run` and one declaration serve them all."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

import docs_inputs
from thermopiv.cli import main
from thermopiv.jobs import KINDS
from thermopiv.jobs.loading import pipelines
from thermopiv.report import figures
from thermopiv.results import Recipe
from thermopiv.synthetic.camera import Camera

# For each kind: what makes its input, its keys, and a change that makes it another job.
JOBS = {
    "piv": (docs_inputs.particles, {"inputs": "in"}, {"overlap": 0.25}),
    "strain": (docs_inputs.MAKERS["strain.md", "images"], {"inputs": "in"}, {"strain_window": 5}),
    "temperature": (docs_inputs.MAKERS["run.seq"], {"inputs": "in.seq"}, {"emissivity": 0.5}),
    "calibrate": (docs_inputs.MAKERS["black_bodies.csv"], {"table": "in.csv"}, {"fit_f": True}),
    "heat": (
        docs_inputs.MAKERS["wall.zarr"],
        {"inputs": "in.zarr", "scale": "1 mm", "heat_flux": 650, "fluid_temperature": 295}
        | {"ambient_temperature": 295, "emissivity": 0.95, "conductance": 0.6},
        {"back_loss": 2},
    ),
    "fringes": (
        docs_inputs.MAKERS["fringes.md", "images"],
        {"inputs": "in", "scale": "0.08 mm", "path_length": 0.22, "wavelength": "632.8 nm"}
        | {"reference_temperature": 295.55, "fluid_temperature": 295.55, "wall_temperature": 312.2},
        {"no_ray_bending": True},
    ),
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "render", lambda *_: figures.MARK.encode())


def thermopiv(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def prepared(kind):
    make, keys, _ = JOBS[kind]
    make(keys.get("inputs") or keys["table"])
    return {"kind": kind, "output": "r.zarr", **keys}


def run(keys, flags="", status=0):
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    Path("job.toml").write_text("\n".join(lines))
    return thermopiv(f"run job.toml {flags}", status)


def command(keys, status=0):
    words = [keys["kind"], keys.get("inputs") or keys["table"]]
    for key, value in keys.items():
        if key not in ("kind", "inputs", "table") and value is not None:
            words.append(f"--{key.replace('_', '-')}={value}")
    return thermopiv(shlex.join(words), status)


def files():
    return {path: path.stat().st_mtime_ns for path in Path().rglob("*") if path.name != "job.toml"}


def test_every_kind_with_a_command_is_tried_here():
    assert JOBS.keys() == {name for name, kind in KINDS.items() if kind.command}


@pytest.mark.parametrize("kind", JOBS)
def test_a_dry_run_writes_nothing_and_refuses_what_the_run_refuses(kind):
    keys = prepared(kind)
    before = files()
    assert re.search(r"Disk: about [\d.]+ \w*B in", run(keys, "--dry-run"))
    assert files() == before
    assert "Result:" in run(keys)
    assert "finished already" in command(keys)

    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("mine")
    faults = [(JOBS[kind][2], "", "different job"), ({"output": "mine"}, "", "never replaced")]
    if kind not in ("calibrate", "fringes"):
        faults += [({}, "--backend cuda --overwrite", "cuda back end")]
    before = files()
    for change, flags, message in faults:
        refusal = run(keys | change, flags, status=1).splitlines()[-1]
        assert message in (said := run(keys | change, f"{flags} --dry-run", status=1))
        assert said.splitlines()[-1] == refusal
    assert files() == before


@pytest.mark.parametrize("kind", JOBS)
def test_a_url_is_no_place_to_write(kind):
    keys = prepared(kind) | {"output": "s3://lab/r.zarr"}
    before = files()
    assert "--output is s3://lab/r.zarr, a URL" in command(keys, status=2)
    assert "job.toml: output is s3://lab/r.zarr, a URL" in run(keys, status=2)
    assert files() == before


@pytest.mark.parametrize("name", ["pack", "export", "report", "converge"])
def test_nor_is_it_for_the_other_commands(name):
    assert "a URL" in thermopiv(f"{name} in -o memory://lab/r.csv", status=2)
    assert not files()


@pytest.mark.parametrize("kind", ["piv", "strain", "temperature", "heat"])
def test_the_three_names_of_the_time_are_one_setting(kind):
    more = {"piv": {"pairing": "consecutive"}, "heat": {"heat_capacity": 95}}.get(kind, {})
    keys = prepared(kind) | more
    command(keys | {"dt": "20 ms"})
    settings = xr.open_zarr("r.zarr").attrs["settings"]
    stored = {"heat": "frame_interval", "temperature": "frame_rate"}.get(kind, "dt")
    assert settings[stored] == (50 if stored == "frame_rate" else 0.02)
    for spelling in ({"dt": 0.02}, {"frame_interval": "20 ms"}, {"frame_rate": "0.05 kHz"}):
        assert "finished already" in command(keys | spelling)
        assert "finished already" in run(keys | spelling)
    assert "different job" in run(keys | {"frame_rate": 25}, status=1)
    assert "--dt and --frame-rate are one" in command(keys | {"dt": 1, "frame_rate": 1}, status=2)
    assert "--frame-rate is '3 ms'" in command(keys | {"frame_rate": "3 ms"}, status=2)


@pytest.mark.parametrize("kind", ["piv", "strain", "heat", "fringes"])
def test_the_two_names_of_the_scale_are_one_setting(kind):
    keys = prepared(kind) | {"scale": "0.08 mm/px"}
    command(keys)
    keys |= {"scale": None, "pixel_size": "12.5 px/mm"}
    assert "finished already" in command(keys)
    assert "finished already" in run(keys)


def test_a_frame_rate_is_not_silently_taken_for_a_pulse_separation():
    keys = prepared("piv") | {"frame_rate": "15 Hz"}
    assert "double pulse" in command(keys)
    assert "gap of 2" in command(keys | {"pairing": "consecutive", "gap": 2}, status=2)


def test_a_planes_spelling_takes_the_place_of_the_shared_one():
    docs_inputs.particles("in")
    shared = 'kind = "campaign"\noutput = "c.zarr"\ndt = 1\npixel_size = 1\npreset = "fine"\n'
    plane = 'inputs = "in"\nposition = 0\nframe_interval = 2\nscale = 3\npreset = "fast"'
    Path("job.toml").write_text(f"{shared}[[plane]]\n{plane}")
    thermopiv("run job.toml")
    settings = xr.open_zarr("c.zarr/planes/z0mm.zarr").attrs["settings"]
    assert [settings[name] for name in ("dt", "scale", "overlap", "denoise")] == [2, 3, 0.5, False]


@pytest.mark.parametrize("typed", ["22,4 degC", "22.4 C", "22.4°C", "72.32 F", "295.55"])
def test_every_kind_reads_a_temperature_alike(typed):
    for kind, key in (
        ("heat", "ambient_temperature"),
        ("temperature", "air_temperature"),
        ("calibrate", "reflected_temperature"),
        ("fringes", "fluid_temperature"),
    ):
        job = KINDS[kind].Settings(**JOBS[kind][1] | {"output": "r.zarr", key: typed})
        assert getattr(job, key) == 295.55


def test_a_recipe_fills_a_missing_key_with_its_default():
    stored = Recipe({"old": 1}, [], {}).attrs

    def differences(**settings):
        return Recipe({"old": 1, **settings}, [], {}, {"new": "auto"}).differences(stored, Path())

    assert differences(new="auto") == []
    assert differences(new="dark") == ["new was auto and is now dark"]
    assert differences(old=1 + 1e-9) == ["old was 1 and is now 1.000000001"]


def test_black_bodies_in_a_job_file_give_what_the_flags_give():
    camera, flags, tables = Camera.make((16, 24)), "", ""
    for celsius in (20, 30, 40, 50):
        tifffile.imwrite(f"{celsius}.tif", camera.record(celsius + 273.15, 8))
        flags += f' --black-body "{celsius} degC" {celsius}.tif'
        tables += f'[[black_body]]\ntemperature = "{celsius} C"\ninputs = "{celsius}.tif"\n'
    Path("job.toml").write_text(f'kind = "calibrate"\noutput = "c.zarr"\n{tables}')
    thermopiv("run job.toml")
    np.testing.assert_allclose(xr.open_zarr("c.zarr").residual, 0, atol=0.02)
    assert "finished already" in thermopiv(f"calibrate -o c.zarr {flags}")


@pytest.mark.parametrize("kind", KINDS)
def test_the_schema_takes_each_example_and_refuses_faults(kind):
    validator = jsonschema.Draft202012Validator(json.loads(thermopiv(f"schema {kind}")))
    validator.check_schema(validator.schema)
    text = (pipelines() / f"{kind}.toml").read_text("utf-8")
    keys = tomllib.loads(text)
    validator.validate(keys)
    if kind not in ("double_pipe", "ducted_radiator"):  # whose comments offer alternatives
        validator.validate(tomllib.loads(re.sub(r"(?m)^# (?=\w+ = |\[)", "", text)))
    for fault in ({"overlp": 0.5}, {"overwrite": True}, {"cluster": {"scheduler": 1}}):
        assert not validator.is_valid(keys | fault)
    for name in validator.schema["required"]:
        assert not validator.is_valid({key: keys[key] for key in keys if key != name})


def test_the_schema_has_units_ranges_defaults_and_aliases():
    keys = json.loads(thermopiv("schema heat"))["properties"]
    assert (keys["back_loss"]["x-unit"], keys["back_loss"]["minimum"]) == ("W/(m2 K)", 0)
    assert (keys["filter"]["default"], keys["filter"]["enum"]) == (
        "adaptive",
        ["adaptive", "classic"],
    )
    assert keys["pixel_size"]["x-alias-of"] == "scale"


@pytest.mark.filterwarnings("ignore::thermopiv.ThermopivWarning")
def test_warnings_are_stored_and_head_the_report_as_text():
    docs_inputs.particles("in")
    last = sorted(Path("in").iterdir())[-1]
    last.write_bytes(last.read_bytes()[:300])
    for file in list(Path("in").iterdir()):
        file.rename(file.with_name(f"<b>{file.name}"))
    run({"kind": "piv", "inputs": "in", "output": "r.zarr", "background": "min"})
    before, after = xr.open_zarr("r.zarr").attrs["warnings"]
    assert "may hold particles" in before
    assert "could not be read" in after
    thermopiv("report r.zarr")
    page = Path("r-report.html").read_text()
    assert page.index(before) < page.index("could not be read") < page.index("<section")
    assert "<b>" not in page
