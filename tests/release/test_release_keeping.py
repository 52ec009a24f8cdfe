"""Results of every kind, as the release wrote them: moved, copied, damaged and mended."""

import json
import os
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from release_archives import groups, unpack
from release_jobs import JOBS, stored
from release_surface import run
from test_release_results import TOLERANCE, load, untouched

from thermopiv.results import digest, read_attributes
from thermopiv.results.opening import damage

KINDS = ["piv", "campaign", "calibration", "temperature", "heat", "fringes", "strain"]
SERIES = {"piv": "u", "campaign": "planes/near.zarr/u", "calibration": "planck_r", "heat": "h"}
SERIES |= {"stack": "frames", "temperature": "temperature", "fringes": "h", "strain": "u"}


def again(name, output=None, status=0):
    job = JOBS[name]
    return run(*job.words(job.forms[0], output or stored(name), Path.cwd()), status=status)


def assert_same(then, now):
    for group in groups(then):
        old, new = load(then, group), load(now, group)
        for name, values in old.data_vars.items():
            limit = TOLERANCE * np.nanmax(np.abs(values.values), initial=0)
            np.testing.assert_allclose(new[name], values, 0, limit, err_msg=name)


@pytest.fixture
def project(root, tmp_path):
    with chdir(unpack(tmp_path / "project")):
        yield tmp_path / "project"


def test_no_released_result_is_taken_for_damaged(root):
    assert [complaint for name in JOBS for complaint in damage(root / stored(name))] == []


@pytest.mark.slow
@pytest.mark.parametrize("how", ["moved", "copied", "copied and removed"])
def test_a_project_works_elsewhere(project, how):
    there = project.with_name("elsewhere")
    if how == "moved":
        project.rename(there)
    else:
        shutil.copytree(project, there, copy_function=shutil.copy)
    if how == "copied and removed":
        shutil.rmtree(project)
    os.chdir(there)
    for name in KINDS:
        with untouched(there / stored(name) / ("planes" if name == "campaign" else "")):
            done = again(name)
        assert ("only the names and sizes" in done.stderr) == (how == "copied and removed")
    run("converge", stored("heat"))


def test_another_recording_with_the_same_names_and_sizes_is_refused(project):
    shutil.copytree("in/pairs", "in/other", copy_function=shutil.copy)
    shutil.copy("in/other/1a.tif", "in/other/2a.tif")
    words = ["piv", "in/other", "-o", stored("piv_defaults")]
    assert "other contents" in run(*words, status=1).stderr
    shutil.rmtree("in/pairs")
    assert "different job" in run(*words, status=1).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", SERIES)
def test_a_lost_chunk_is_noticed_and_mended(project, root, name):
    chunk = next((project / stored(name) / SERIES[name]).glob("c.*"))
    chunk.unlink() if len(name) % 2 else chunk.write_bytes(chunk.read_bytes()[:-5])
    exported = run("export", stored(name), "-o", "e.nc", status=int(name != "campaign"))
    assert f"{chunk.parent.name}/{chunk.name} is missing or cut short" in exported.stderr
    again(name)
    assert damage(project / stored(name)) == []
    assert_same(root / stored(name), project / stored(name))


@pytest.mark.parametrize(
    ("lost", "reader"),
    [
        ("piv_rest.zarr/mean_u/c.0.0", "piv"),
        ("calibration.zarr/planck_o", "temperature"),
        ("temperature_defaults.zarr/mean_temperature/c.0.0", "heat_defaults"),
    ],
)
def test_a_job_refuses_a_result_that_has_lost_what_it_needs(project, lost, reader):
    lost = project / "stored" / lost
    shutil.rmtree(lost) if lost.is_dir() else lost.unlink()
    assert "Error: " in (said := again(reader, "new.zarr", status=1).stderr)
    assert "is damaged" in said.partition("Error: ")[2]


def test_a_report_of_what_is_left_says_what_is_lost(project):
    (project / stored("piv_long") / "u/c.1.0.0").unlink()
    for command in ("report", "converge"):
        assert "u/c.1.0.0 is missing" in run(command, stored("piv_long")).stderr
    assert "u/c.1.0.0 is missing" in Path("stored/piv_long-report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("piv_moving_masks", "pairs/2b.tif"),
        ("piv_ensemble", "series/3.tif"),
        ("campaign", "pairs/2b.tif"),
        ("temperature_matrices", "celsius/2.csv"),
        ("heat_unsteady", "celsius/2.csv"),
        ("fringes", "fringes/2.png"),
        ("strain", "speckles/2.png"),
    ],
)
def test_a_good_copy_of_a_damaged_file_repairs_the_result(project, name, file):
    file, output = project / "in" / file, project / "new.zarr"
    good = file.read_bytes()
    file.write_bytes(good[: len(good) // 2])
    assert "Warning" in again(name, "new.zarr").stderr
    with untouched(output):
        assert "finished already" in again(name, "new.zarr").stdout
    file.write_bytes(good)
    assert "can now be read" in again(name, "new.zarr").stdout
    assert "finished already" in again(name, "new.zarr").stdout
    assert_same(project / stored(name), output)


def test_a_fit_to_markers_may_differ_in_its_last_digits(project):
    metadata = project / stored("heat_maps") / "zarr.json"
    node = json.loads(metadata.read_bytes())
    fit = np.array(node["attributes"]["wall_to_image"]) * (1 + 1e-14)
    node["attributes"]["wall_to_image"] = fit.tolist()
    node["attributes"]["recipe"]["contents"]["table of markers"] = digest(fit)
    metadata.write_text(json.dumps(node))
    assert "finished already" in again("heat_maps").stdout
    markers = Path("in/markers.csv")
    markers.write_text(markers.read_text().replace("16,2,", "16.001,2,"))
    assert "markers has changed" in again("heat_maps", status=1).stderr


def test_profiles_that_the_release_had_no_fit_for_are_not_lost(project):
    result = project / stored("heat_maps")
    (result / "inverse_h/c.0").unlink()
    assert damage(result)
    node = json.loads((result / "zarr.json").read_bytes())
    node["attributes"] = read_attributes(result) | {"inverse_failure": "no fit"}
    (result / "zarr.json").write_text(json.dumps(node))
    assert damage(result) == []


def test_converge_says_that_a_stack_is_no_measurement(project):
    assert "grey levels" in run("converge", stored("stack")).stderr
