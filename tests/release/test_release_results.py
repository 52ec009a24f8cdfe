"""The release's results still open, serve and continue, and its jobs still give the same."""

import shutil
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
import pytest
import xarray as xr
from release_archives import STOPPED, files_in, groups
from release_jobs import CALCULATIONS, JOBS, MAIN, UNFINISHED, stored
from release_surface import figures, losses, run, written

import thermopiv

# Of a variable's largest value. Other processors round float32 differently.
TOLERANCE = 2e-4
# This one aligns its images and measures what is left. There, rounding decides the sign of a
# shift, and so which pixels at the edges count: 0.0001 px, and a strain of a millionth.
ALIGNED, ALIGNED_TOLERANCE, LEAST_STRAIN = "strain_defaults", 1e-3, 3e-6
RESUMABLE = [name for name, job in JOBS.items() if job.kind != "pack"]


def load(result, group="."):
    """As the manual opens it: planes and sections by their paths, the rest as a group."""
    if group.endswith("auxiliary"):
        return xr.open_zarr((result / group).parent, group="auxiliary", chunks=None).load()
    return xr.open_zarr(result / group, chunks=None).load()


def description(data):
    variables = {
        name: {"dims": one.dims, "shape": one.shape, "dtype": one.dtype, "attrs": one.attrs}
        for name, one in data.variables.items()
    }
    return {"attrs": data.attrs, "variables": variables, "coords": dict.fromkeys(data.coords)}


def assert_holds(then, now):
    """The result `now` has every group, variable, attribute and value of `then`."""
    assert set(groups(now)) >= set(groups(then))
    for group in groups(then):
        old, new = load(then, group), load(now, group)
        assert not losses(description(old), description(new), group)
        for name, variable in old.variables.items():
            values, place = variable.values, f"{group}/{name}"
            if values.dtype.kind != "f":
                np.testing.assert_array_equal(new[name].values, values, place)
                continue
            largest = np.abs(values[np.isfinite(values)]).max(initial=0)
            limit = TOLERANCE * largest
            if then.stem == ALIGNED:
                limit = max(ALIGNED_TOLERANCE * largest, LEAST_STRAIN)
            np.testing.assert_allclose(new[name].values, values, 0, limit, err_msg=place)


@contextmanager
def untouched(result):
    def state():
        return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files_in(result)}

    before = state()
    yield
    after = state()
    assert not [file for file in before | after if before.get(file) != after.get(file)]


def job_named(name):
    if name.endswith("_defaults") and not find_spec("thermopiv.backends.cpu._native"):
        pytest.skip('the release took the cpu back end for "auto", and it was not compiled')
    return JOBS[name]


@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_what_it_gave(root, name):
    # Its inputs are the release's: the stack, the reference, the calibration, the temperatures.
    job, output = job_named(name), f"fresh/{name}.zarr"
    if name == "strain_defaults":  # the default now refines; the release's patch still means this
        job = job.but(strain_window=7)
    run(*job.words(job.forms[0], output, root))
    assert_holds(root / stored(name), root / output)


def test_the_refined_strain_holds_the_releases_to_within_its_noise(root):
    job, output = job_named("strain_defaults"), "fresh/refined.zarr"
    run(*job.words(job.forms[0], output, root))
    old, new = load(root / stored("strain_defaults")), load(root / output)
    assert not losses(description(old), description(new), ".")
    limits = {"u": 0.03, "v": 0.03, "gauge_length": 0.03, "anisotropy_ratio": 0.06}
    for name, values in old.data_vars.items():
        np.testing.assert_allclose(new[name], values, 0, limits.get(name, 5e-4), err_msg=name)


def test_a_strain_that_the_release_began_is_finished_in_its_way(root):
    job, output = job_named("strain_defaults"), root / "begun.zarr"
    shutil.copytree(root / stored("strain_defaults"), output)
    for _ in range(2):  # the second time, it is the mended result that is mended
        next((output / "u").glob("c.*")).unlink()
        assert "earlier release" in run(*job.words("flags", output.name, root)).stdout
    assert_holds(root / stored("strain_defaults"), output)


@pytest.mark.parametrize("name", RESUMABLE)
def test_a_finished_job_is_the_same_job_however_it_is_written(root, name):
    """A rerun compares every setting, so each flag and key must arrive with its released value."""
    job, output = job_named(name), stored(name)
    if "markers" in job.keys:
        # Their digest holds on one kind of processor only, so compare.py checks the release's.
        output = f"fresh/{name}.zarr"
        run(*job.words("flags", output, root))
    with untouched(root / output):
        for form in job.forms:
            run(*job.words(form, output, root))
        for keys in job.spellings:
            run(*job.but(**keys).words(job.forms[-1], output, root))
        if name in MAIN and "file" in job.forms:
            run(*job.words("file", output, root), "--dry-run")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("stack", {}),
        ("piv_double", {"outlier_threshold": 3}),
        ("piv_rig", {"mask_polygons": [[[0, 0], [20, 0], [0, 20]]]}),
        ("calibration", {"planck_b": 1400}),
        ("temperature", {"humidity": 0.5}),
        ("heat_classic", {"radiating_sides": 2}),
        ("fringes", {"smoothing": 3}),
        ("strain", {"strain_window": 5}),
    ],
)
def test_another_job_replaces_a_result_only_with_overwrite(root, name, change):
    job, output = JOBS[name].but(**change), f"replaced/{name}.zarr"
    shutil.copytree(root / stored(name), root / output)
    words = job.words(job.forms[0], output, root)
    with untouched(root / output):
        run(*words, status=1)
    before = (root / output / "zarr.json").stat().st_mtime_ns
    run(*words, "--overwrite")
    assert (root / output / "zarr.json").stat().st_mtime_ns > before


def test_an_unfinished_run_continues(root, released):
    result, job = root / STOPPED, JOBS[UNFINISHED]
    assert load(result).attrs["complete"] is False
    run("report", result, "-o", "unfinished.html")
    words = job.words("flags", STOPPED, root)
    if thermopiv.__version__ != released["version"] and run(*words, status=None).exit_code == 1:
        pytest.skip("another version may refuse an unfinished result, as the manual says")
    done = result / "u/c.0.0.0"
    before = done.stat().st_mtime_ns
    run(*words)
    assert done.stat().st_mtime_ns == before, "the checkpoint was not used"
    assert not (result / ".thermopiv-run").exists()
    assert_holds(root / stored(UNFINISHED), result)


@pytest.mark.parametrize("name", MAIN)
def test_report_export_and_converge_take_a_stored_result(root, released, name):
    with untouched(root / stored(name)):
        assert not losses(released["written"][name], written(name, root / "written" / name))


@pytest.mark.parametrize("name", CALCULATIONS)
def test_a_calculation_prints_its_figures(root, released, name):
    printed = figures(run(*CALCULATIONS[name].words("file", None, root)).stdout)
    now = np.array([figure.replace(",", "") for figure in printed], float)
    for figure in released["figures"][name]:
        then = float(figure.replace(",", ""))
        assert np.isclose(now, then, rtol=1e-4, atol=0).any(), figure
    plots = {"radiator_sweep": "thrust.png", "radiator_defaults": "job-sweep.png"}
    assert name not in plots or (root / plots[name]).exists()
