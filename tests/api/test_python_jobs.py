"""`run`, `converge`, `temperature` and `strain`, against the truth and against the commands."""

import sys
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

import docs_inputs
import thermopiv
from thermopiv import ThermopivError
from thermopiv.cli import main
from thermopiv.execution import runner
from thermopiv.report import figures
from thermopiv.synthetic.camera import Camera
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.interferogram import plate_interferogram
from thermopiv.synthetic.particles import particle_pair
from thermopiv.synthetic.plate import Plate, record
from thermopiv.synthetic.speckle import speckle_frames

PIV = {"kind": "piv", "inputs": "images", "output": "p.zarr"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "render", lambda *_: figures.MARK.encode())


@pytest.fixture
def _images():
    docs_inputs.particles("images")  # of a shift by 3 and -2 px


@pytest.mark.usefixtures("_images")
def test_run_takes_a_dict_or_a_file_and_gives_the_opened_result(capsys):
    keys = PIV | {"dt": "500 us", "scale": np.float64(5e-5), "windows": (32, 16)}
    result = thermopiv.run(keys | {"output": Path("p.zarr")})
    assert isinstance(result.u.data, da.Array)
    assert float(result.mean_u.mean()) == pytest.approx(0.3, abs=0.005)
    assert capsys.readouterr() == ("", "")

    Path("jobs").mkdir()
    text = (
        'kind="piv"\ninputs="../images"\noutput="../p.zarr"\ndt=5e-4\nscale=5e-5\nwindows=[32,16]'
    )
    Path("jobs/p.toml").write_text(text)
    xr.testing.assert_identical(thermopiv.run("jobs/p.toml", progress=True), result)
    assert "finished already" in capsys.readouterr().out
    with pytest.raises(ThermopivError, match="different job"):
        thermopiv.run(PIV)
    assert thermopiv.run(PIV, overwrite=True, dry_run=True) is None
    assert "1.tif + 2.tif" in capsys.readouterr().out
    again = thermopiv.run(PIV, overwrite=True, backend="numpy", workers=1)
    assert (again.backend, again.u.units) == ("numpy", "px")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"overlp": 0.5}, "no key overlp. Did you mean overlap"),
        ({"output": "gs://lab/p.zarr"}, "a URL"),
        ({"kind": "pvi"}, "choose from piv"),
        ({"cluster": {"schedular": "local"}}, r"\[cluster\]: there is no key schedular"),
        ({"inputs": np.zeros((2, 64, 64))}, "knows its frames by their path"),
        ({"inputs": thermopiv.open_stack(np.zeros((2, 64, 64)))}, "or an open stack"),
    ],
)
def test_a_fault_in_a_dict_is_named(change, message):
    with pytest.raises(ThermopivError, match=message):
        thermopiv.run(PIV | change)


def test_an_exchanger_gives_its_figures():
    docs_inputs.thermopiv("init double_pipe")
    assert float(thermopiv.run("double_pipe.toml").ua) == pytest.approx(76.11337)


@pytest.mark.usefixtures("_images")
def test_a_notebook_gets_a_bar_that_fills(monkeypatch, capsys):
    drawn = []

    def display(line, raw, display_id):
        drawn.append(line["text/html"])
        return SimpleNamespace(update=lambda line, raw: drawn.append(line["text/html"]))

    kernel = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", kernel)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    thermopiv.run(PIV)
    assert '<progress value="0" max="3">' in drawn[0]
    assert '<progress value="3" max="3"></progress> 3/3 pairs' in drawn[-1]
    assert "Valid vectors" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.usefixtures("_images")
def test_a_client_runs_a_job_and_a_lazy_field_and_stays_open(monkeypatch):
    from distributed import Client, get_task_stream

    monkeypatch.setattr(runner, "LONGEST_BATCH", 1)
    frames = thermopiv.open_stack("images").to_dask()
    expected = thermopiv.run(PIV | {"output": "threads.zarr"}).load()
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=2, **places) as client:
        with get_task_stream(client) as stream:
            result = thermopiv.run(PIV, scheduler=client)
        assert sum("thermopiv" in str(task["key"]) for task in stream.data) >= 3
        xr.testing.assert_equal(result.compute(), expected)
        field = thermopiv.piv(frames[::2], frames[1::2], compute=False)
        field.to_zarr("lazy.zarr", zarr_format=2)
    np.testing.assert_array_equal(xr.open_zarr("lazy.zarr").u, expected.u)


@pytest.mark.slow
def test_a_cluster_writes_each_batch_before_it_correlates_many_more(monkeypatch):
    from distributed import Client, SchedulerPlugin, get_task_stream

    queued = set()

    class Queue(SchedulerPlugin):
        def transition(self, key, start, finish, *_, **__):
            if finish == "queued" and key[0].startswith("piv-"):
                queued.add(key)

    monkeypatch.setattr(runner, "LONGEST_BATCH", 1)
    pair = particle_pair(uniform(2, -1), (48, 48), 0)
    a, b = (thermopiv.open_stack(np.repeat([image], 40, axis=0)) for image in pair)
    field = thermopiv.piv(a, b, (16,), mask=np.eye(48), background="min", compute=False)
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        Client(n_workers=2, threads_per_worker=1, **places) as client,
        get_task_stream(client) as stream,
    ):
        client.cluster.scheduler.add_plugin(Queue())
        field.to_zarr("lazy.zarr", zarr_format=2)
    # The order below can come right by luck. Only the scheduler's queue makes sure of it.
    assert len(queued) >= 30
    names = [task["key"][0] for task in stream.data]
    correlated = np.cumsum([name.startswith("piv-") for name in names])
    written = np.cumsum([name.startswith("store") for name in names]) / len(field.data_vars)
    assert correlated[-1] == written[-1] == 40
    assert max(correlated - written) <= 10


def noisy_field(count, sigma):
    values = np.random.default_rng(0).normal(1, sigma, (2, count, 6, 7))
    dims, axes = ("pair", "y", "x"), {"y": np.arange(6.0), "x": np.arange(7.0)}
    variables = {name: (dims, v, {"units": "m/s"}) for name, v in zip("uv", values, strict=True)}
    return xr.Dataset(variables, {name: (name, at, {"units": "m"}) for name, at in axes.items()})


def test_converge_needs_as_many_samples_as_theory_says():
    field = noisy_field(2000, sigma=0.2)
    study = thermopiv.converge(field.chunk(pair=300), tolerance="5 mm/s", probes=[(2, 3)])
    assert float(study.samples_for_mean.median()) == pytest.approx((1.96 * 40) ** 2, rel=0.25)
    assert (study.verdict, study.samples, study.tolerance) == ("not enough", 2000, 0.005)
    assert (study.probe_x.item(), study.probe_y.item()) == (2, 3)
    assert study.running_mean_u[0, -1] == pytest.approx(field.u.sel(x=2, y=3).mean())
    assert study.running_mean_low_u[0, -1] < 1 < study.running_mean_high_u[0, -1]
    assert all("units" in variable.attrs for variable in study.data_vars.values())
    assert thermopiv.converge(field, tolerance="5 %").verdict == "enough"
    with pytest.raises(ThermopivError, match="no series"):
        thermopiv.converge(field.isel(pair=0))


def test_converge_says_of_a_result_what_the_command_says():
    docs_inputs.MAKERS["heat.zarr"]("h.zarr")
    docs_inputs.MAKERS["thermopiv-demo/wake.zarr"]("c/c.zarr")
    for path in ("h.zarr", "source.zarr", "c/c.zarr"):
        said = CliRunner().invoke(main, ["converge", path]).output
        for given in (path, xr.open_zarr(path)):
            assert thermopiv.converge(given).headline in said


def test_temperature_recovers_the_scene_from_arrays():
    camera, bodies = Camera.make((24, 32)), []
    for kelvin in (290, 300, 310, 320):
        tifffile.imwrite(f"{kelvin}.tif", camera.record(kelvin, 16))
        bodies.append({"temperature": kelvin, "inputs": f"{kelvin}.tif"})
    calibration = thermopiv.run({"kind": "calibrate", "black_body": bodies, "output": "c.zarr"})
    rows, columns = np.indices((24, 32))
    truth, emissivity = 300 + rows / 2, 0.7 + columns / 160
    counts = camera.record(truth, 12, emissivity=emissivity, reflected_temperature=295)
    scene = {"emissivity": emissivity, "reflected_temperature": 295}
    frames = xr.DataArray(counts, {"shot": 100 + np.arange(12)}, ("shot", "y", "x")).chunk(shot=5)
    before = set(Path().rglob("*"))

    result = thermopiv.temperature(frames, calibration=calibration, dt="20 ms", **scene)
    assert float(abs(result.mean_temperature - truth).median()) < 0.03
    assert result.sel(shot=103).time == pytest.approx(0.06)
    assert result.settings["emissivity_map"] == "an array"
    one = thermopiv.temperature(counts[3], calibration="c.zarr", **scene)
    np.testing.assert_array_equal(one.temperature, result.temperature[3])
    assert set(Path().rglob("*")) == before
    with pytest.raises(ThermopivError, match="no calibration"):
        thermopiv.temperature(counts)


def test_strain_recovers_a_known_stretch():
    pulls = [lambda x, y, step=step: (64 + (x - 64) / 1.02**step, y) for step in range(3)]
    frames = speckle_frames(pulls, (96, 128))
    mask = np.indices((96, 128))[0] < 8
    result = thermopiv.strain(list(frames), mask=mask, scale="10 px/mm")
    np.testing.assert_allclose(result.true_strain, np.log(1.02) * np.arange(3), atol=5e-4)
    assert (result.flag[0, 0] != 0).all()
    lazy = thermopiv.strain(
        da.from_array(np.array(frames), (1, -1, -1)), mask=mask, pixel_size=1e-4
    )
    xr.testing.assert_equal(lazy, result)
    with pytest.raises(ThermopivError, match="strain_window is 4"):
        thermopiv.strain(frames, strain_window=4)


def test_heat_transfer_and_fringes_stream_a_lazy_array(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 4)
    plate = Plate((20, 30), 2.5e-3, conductance=0.01)
    frames = record(plate.solve(25.0), 10).astype("f4")
    stated = {"uncertainties": {"heat_flux": "2 %"}}
    streamed = thermopiv.heat_transfer(
        da.from_array(frames, (3, -1, 15)), **plate.keywords, **stated
    )
    whole = thermopiv.heat_transfer(frames, **plate.keywords, uncertainties={"heat_flux": 13})
    xr.testing.assert_allclose(streamed, whole, rtol=1e-3, atol=1e-2)
    labelled = xr.DataArray(frames, {"shot": np.arange(10) + 5}, ("shot", "y", "x"))
    unsteady = thermopiv.heat_transfer(
        labelled, **plate.keywords, heat_capacity=95, frame_interval=0.1
    )
    assert unsteady.sel(shot=7).time == pytest.approx(0.2)

    scenes = [plate_interferogram(seed=seed, shape=(24, 320), band=12) for seed in range(2)]
    images, rig = np.array([scene.image for scene in scenes]), scenes[0].keywords
    xr.testing.assert_identical(
        thermopiv.fringes(da.from_array(images, (1, -1, -1)), **rig),
        thermopiv.fringes(images, **rig),
    )
