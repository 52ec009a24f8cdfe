"""`thermopiv fringes` and what follows it, run as a user would."""

import base64
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from PIL import Image

from thermopiv.cli import main
from thermopiv.execution import runner
from thermopiv.interferometry import radiosity, theory
from thermopiv.jobs.fringes import plan as job
from thermopiv.jobs.fringes import tasks
from thermopiv.report import figures
from thermopiv.synthetic.interferogram import plate_interferogram

RIG = (
    '--pixel-size "0.16 mm/px" --path-length 220mm --wavelength "632.8 nm" '
    '--reference-temperature "22.4 degC" --fluid-temperature 295.55 --wall-temperature "39.05 °C"'
)
BALANCE = (
    "--channel-gap 20mm --power 10W --plate-size 229mm,127mm --emissivity 0.9 "
    "--facing-temperature 25degC"
)


def scene(seed=0, **more):
    small = {"shape": (32, 160), "pixel_size": 1.6e-4, "band": 12, "speckle": 0.05}
    return plate_interferogram(seed=seed, start=0.04, ray_bending=True, **small | more)


def save(name, image):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(image).save(name)


def thermopiv(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _no_drawing(monkeypatch):
    monkeypatch.setattr(job.report, "detected", lambda *_: figures.MARK.encode())


def test_a_stack_with_bad_images_goes_through_to_the_report(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 2)
    truth = scene(wall="right")
    save("run/0.png", np.full_like(truth.image, 90))
    for seed in (1, 2, 4):
        save(f"run/{seed}.png", scene(seed, wall="right").image)
    Path("run/3.png").write_bytes(Path("run/1.png").read_bytes()[:400])
    said = thermopiv(
        f"fringes run -o a.zarr {RIG} {BALANCE} --channel-height 13cm --heated-sides 2"
    )
    for part in ("at the right", "2 of 5 images", "image 0: 0.png", "3.png", "5.12 mm of a wall"):
        assert part in said

    data = xr.open_zarr("a.zarr").load()
    assert data.lost_images == [0, 3]
    assert data.flag[[0, 3]].values.tolist() == [[64] * 32, [128] * 32]
    assert data.temperature[[0, 3]].isnull().all()
    np.testing.assert_allclose(data.mean_h, truth.h, rtol=0.03)
    assert np.nanmean(abs(data.mean_temperature.values - truth.temperature)) < 0.3
    np.testing.assert_allclose(data.std_h, data.h[[1, 2, 4]].std("image", ddof=1), atol=1e-5)
    channel = theory.channel(0.02, 0.13, 312.2, 295.55)
    np.testing.assert_allclose(data.mean_nusselt, channel.nusselt_of(data.mean_h), rtol=1e-5)
    assert data.correlation["h"] == pytest.approx(channel.h)
    plate = {"width": 0.229, "height": 0.127, "gap": 0.02, "emissivity": 0.9}
    radiated = radiosity.plate_radiation(
        **plate, wall_temperature=312.2, facing_temperature=298.15, ambient_temperature=295.55
    )
    assert data.balance["h"] == pytest.approx((5 - radiated) / (0.229 * 0.127 * 16.65))
    assert f"{100 * (float(data.average_h.mean()) / channel.h - 1):+.1f} %" in said

    thermopiv("report a.zarr")
    page = Path("a-report.html").read_text()
    assert base64.b64encode(Path("a-detected.png").read_bytes()).decode() in page
    assert all(part in page for part in ("be read: 0, 3.", "Energy balance", "Elenbaas"))
    thermopiv("export a.zarr -o h.csv --variable mean_h")
    exported = np.loadtxt("h.csv", delimiter=",", skiprows=1, usecols=1)
    np.testing.assert_allclose(exported, data.mean_h)
    monkeypatch.setattr(figures, "render", lambda *_: b"")
    assert "3 images" in thermopiv("converge a.zarr")


@pytest.mark.usefixtures("_no_drawing")
def test_a_stopped_run_continues_and_another_job_is_refused(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 1)
    monkeypatch.setattr(job, "_CHECKPOINT_SECONDS", 0)
    for seed in range(2):
        save(f"{seed}.png", scene(seed).image)
    line, read_batch = f"fringes . -o a.zarr {RIG} --workers 1", tasks.read_batch

    def stopping(context, stack, start, threads):
        if start:
            raise KeyboardInterrupt
        return read_batch(*pickle.loads(pickle.dumps((context, stack))), start, threads)

    monkeypatch.setattr(tasks, "read_batch", stopping)
    assert "unfinished" in thermopiv(line, 1)
    monkeypatch.setattr(tasks, "read_batch", read_batch)
    thermopiv(line)
    data = xr.open_zarr("a.zarr").load()
    assert (data["count"] == 2).all()
    np.testing.assert_allclose(data.mean_h, data.h.mean("image"), rtol=1e-6)
    assert "2 of 2" in thermopiv(line)  # its own picture is no input
    assert "wall_temperature was 312.2" in thermopiv(f"{line} --wall-temperature 313", 1)


@pytest.mark.usefixtures("_no_drawing")
def test_the_job_file_runs_with_every_key_in_its_comments():
    truth = scene(shape=(96, 320), pixel_size=8e-5, carrier=(0.0, 0.2))
    save("images/hot.png", truth.image)
    save("images/cold.png", truth.reference)
    thermopiv("init fringes")
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", Path("fringes.toml").read_text())
    Path("fringes.toml").write_text(text.replace("cold.png", "images/cold.png"))
    thermopiv("run fringes.toml")
    data = xr.open_zarr("fringes.zarr").load()
    assert (data.route, data.sizes["image"]) == ("carrier", 1)
    assert np.nanmean(abs(data.mean_temperature.values - truth.temperature)) < 0.1


def test_no_fringes_is_an_error_and_nothing_is_replaced():
    for seed in range(2):
        save(f"run/{seed}.png", scene(seed, contrast=0).image)
    assert "None of the 2 images has fringes" in thermopiv(f"fringes run -o a.zarr {RIG}", 1)
    assert not Path("a.zarr").exists()
    save("a-detected.png", scene().image)
    assert "did not make it" in thermopiv(f"fringes run -o a.zarr {RIG}", 1)
    assert "replace the input" in thermopiv(f"fringes *.png -o a.zarr {RIG} --overwrite", 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--wall-temperature 39", "--wall-temperature is 39 K, which looks like degrees Celsius"),
        ("--wavelength 632.8", "--wavelength is 632.8"),
        ("--length -1mm", "--length is"),
        ("--channel-gap 20", "--channel-gap is '20'"),
        ("--channel-height 130mm", "needs --channel-gap"),
        ("--power 5W --channel-gap 6mm", "needs --plate-size, --emissivity, --facing-temperature"),
        (f"{BALANCE} --facing-temperature 25", "--facing-temperature is '25'"),
        (f"{BALANCE} --facing-temperature 25,5degC", "Give 1 or 9 values"),
        (f"{BALANCE} --plate-size 2,127mm", "each of the values its unit"),
    ],
)
def test_a_wrong_setting_is_named(flags, message):
    assert message in thermopiv(f"fringes run -o a.zarr {RIG} {flags}", 2)
