"""The flags and keys that no result records, each by its effect."""

import json

import numpy as np
import pytest
import xarray as xr
from release_jobs import JOBS, Job, stored
from release_surface import read_csv, run

REST = JOBS["piv_rest"]
QUEUE = {
    "interface": "lo",
    "jobs": 37,
    "cores": 6,
    "memory": "16 GiB",
    "walltime": "2 h",
    "wait": "30 min",
    "queue": "short",
    "account": "lab7",
    "logs": "queue-logs",
    "directives": ["--qos=long"],
    "setup": ["module load cuda", "ulimit -c 0"],
}
BARE = {"interface": "lo", "memory": 2**32, "walltime": 5400, "wait": 60, "setup": "module purge"}


@pytest.mark.parametrize(
    ("cluster", "expected"),
    [
        (
            {"scheduler": "slurm", **QUEUE, "gpus": 2},
            "37|--cpus-per-task=6|--mem=16G|-t 02:00:00|-p short|-A lab7|queue-logs|--qos=long"
            "|--gres=gpu:2|module load cuda\nulimit -c 0|--interface lo",
        ),
        ({"scheduler": "PBS", **BARE}, "#PBS|ncpus=8:mem=4096mb|walltime=01:30:00|module purge"),
        ({"scheduler": "slurm", "interface": "lo"}, "--cpus-per-task=8|--mem=8G|-t 01:00:00"),
        ({"scheduler": "local", "wait": "2 min"}, ""),
    ],
    ids=["slurm", "pbs", "defaults", "local"],
)
def test_a_cluster_table_reaches_the_job_script(root, cluster, expected):
    words = REST.but(cluster=cluster).words("file", "queued.zarr", root)
    printed = run(*words, "--dry-run").stdout
    assert not [part for part in expected.split("|") if part not in printed]
    assert not (root / "queued.zarr").exists()


@pytest.fixture(scope="module")
def scheduler(root):
    from dask import config
    from distributed import LocalCluster

    here = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "n_workers": 1}
    web = {"dashboard_address": "127.0.0.1:0"}
    quiet = {"dashboard": False, **web}
    with (
        config.set({"distributed.worker.profile.enabled": False}),  # it can crash CPython
        LocalCluster(**here, **web, threads_per_worker=1, scheduler_kwargs=quiet) as cluster,
    ):
        (root / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
        yield cluster.scheduler


@pytest.mark.parametrize(
    "name", ["piv_double", "temperature_maps", "heat_classic", "fringes_defaults", "strain"]
)
def test_a_command_takes_a_scheduler(root, scheduler, name):
    before = scheduler.n_tasks
    words = JOBS[name].words("flags", f"dask/{name}.zarr", root)
    run(*words, "--scheduler", scheduler.address, "--workers", 1)
    assert scheduler.n_tasks > before


@pytest.mark.parametrize("where", ["address", "file", "flag"])
def test_a_job_file_takes_a_scheduler(root, scheduler, where):
    before, job, flags = scheduler.n_tasks, REST, ["--scheduler", "scheduler.json"]
    if where != "flag":
        named = scheduler.address if where == "address" else "scheduler.json"
        job, flags = REST.but(cluster={"scheduler": named, "wait": 20}), []
    run(*job.words("file", f"dask/{where}.zarr", root), *flags, "--workers", 1)
    assert scheduler.n_tasks > before


def test_the_backend_flag_of_run_replaces_the_key(root):
    run(*REST.but(backend="cpu").words("file", stored("piv_rest"), root), "--backend", "numpy")


def test_calibrate_takes_workers(root):
    run(*JOBS["calibration"].words("flags", stored("calibration"), root), "--workers", 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_file_from_windows_runs_from_any_folder(root, encoding):
    text = REST.toml("../" + stored("piv_rest")).replace("in/rest", r"..\in\rest")
    (file := root / encoding / "rest.toml").parent.mkdir()
    file.write_text(text, encoding=encoding, newline="\r\n")
    run("run", file)


def test_a_plane_takes_every_key_of_piv(root):
    for name in ("piv", "piv_rig", "piv_ensemble", "piv_double"):
        keys = {key: value for key, value in JOBS[name].keys.items() if key != "format_version"}
        top = {"backend": keys.pop("backend")}
        own = {"inputs": keys.pop("inputs"), "position": keys.pop("position", 0)}
        for shared, plane in ((top, own | keys), (top | keys, own)):
            job = Job("campaign", {**shared, "plane": [plane]})
            run(*job.words("file", "planned.zarr", root), "--dry-run")


def test_sections_may_be_in_pixels(root):
    plane = {"inputs": "in/rest", "position": 0}
    job = Job("campaign", {"windows": 32, "plane": [plane], "sections": {"x": "40 px"}})
    run(*job.words("file", "pixels.zarr", root))
    assert xr.open_zarr("pixels.zarr/sections/x.zarr").x.values.tolist() == [40]


@pytest.mark.parametrize(
    ("name", "key", "value"), [("piv", "dt", "3 kg"), ("heat", "filter", "x"), ("piv", "what", 1)]
)
def test_wrong_usage_has_status_2(root, name, key, value):
    for form in ("flags", "file"):
        run(*JOBS[name].but(**{key: value}).words(form, "wrong.zarr", root), status=2)


def test_export_selects_and_turns(root):
    result = xr.open_zarr(stored("piv"))
    line = ["export", stored("piv"), "-o", "part.out", "--format", "csv"]
    run(*line, "--pairs", "1:2", "--variable", "v,peak", "--y-down")
    rows = read_csv("part.out")
    v = np.array([row["v [m/s]"] for row in rows], np.float32)
    np.testing.assert_array_equal(v, -result.v.values[1, ::-1].ravel())
    assert "u [m/s]" not in rows[0]
    run(*line, "--statistics", status=1)
    run(*line, "--statistics", "--y-up", "--overwrite")
    mean = np.array([row["mean_v [m/s]"] for row in read_csv("part.out")], result.mean_v.dtype)
    np.testing.assert_array_equal(mean, result.mean_v.values.ravel())


@pytest.mark.parametrize("suffix", ["dat", "pvd", "vtr", "csv", "txt"])
def test_export_knows_a_format_by_its_suffix(root, suffix):
    run("export", stored("piv"), "--output", f"one.{suffix}", "--frames", 0)
    assert (root / f"one.{suffix}").stat().st_size


def test_converge_takes_probes_and_tolerances(root):
    (root / "probes.csv").write_text("x [px],y [px]\n23,15\n")
    (root / "probed.csv").write_text("another program's")
    line = ["converge", stored("piv_long"), "-o", "probed", "--variable", "v", "--probe", "7,7"]
    line += ["--probes", "probes.csv", "--tolerance", "3%", "--relative-to", "4 px"]
    line += ["--variance-tolerance", "17%"]
    run(*line, status=1)
    printed = run(*line, "--overwrite").stdout
    assert all(part in printed for part in ("3 %", "4 px", "17 %")), printed
    probed = {(row["variable"], float(row["x"]), float(row["y"])) for row in read_csv("probed.csv")}
    assert probed == {("v", 7.5, 7.5), ("v", 23.5, 15.5)}

    run("converge", stored("campaign"), "--plane", "near", "-o", "near")
    assert {row["plane"] for row in read_csv("near.csv")} == {"near"}


def test_report_shows_heat_beside_the_flow(root):
    (page := root / "beside.html").write_text("another program's")
    line = ["report", stored("heat"), "--piv", stored("piv"), "-o", page]
    run(*line, status=1)
    run(*line, "--overwrite")
    assert "piv.zarr" in page.read_text(encoding="utf-8")
