import io
import re
import subprocess
import sys
import warnings

import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

from thermopiv import ThermopivWarning
from thermopiv.cli import main
from thermopiv.cli.messages import PlainGroup
from thermopiv.demo import selftest, throughput
from thermopiv.execution import progress
from thermopiv.synthetic.flows import uniform
from thermopiv.synthetic.particles import particle_pair

HEAVY = """av CoolProp cupy dask distributed fluids h5py ht matplotlib netCDF4 numpy pandas PIL pint
pydantic rich scipy skimage tifffile xarray zarr"""
PIV = ("piv", "images", "-o", "r.zarr")


def thermopiv(*arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "images"
    folder.mkdir()
    for i in range(2):
        for exposure, image in zip("ab", particle_pair(uniform(3, -2), (96, 128), i), strict=True):
            tifffile.imwrite(folder / f"[bold]{i}{exposure}.tif", image)
    return folder


@pytest.mark.parametrize("words", [["-c", "import thermopiv"], ["-m", "thermopiv", "--help"]])
def test_starting_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)[\w.]*$", done.stderr, re.M))
    assert "thermopiv" in loaded
    assert not loaded & set(HEAVY.split())


def test_a_piv_job_starts_without_scipys_slow_parts():
    command = [sys.executable, "-X", "importtime", "-c", "import thermopiv.jobs.piv.plan"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "scipy.sparse" in imported
    assert "scipy.special" not in imported  # which ndimage and fft bring: write scipy.fft.rfft


def test_the_list_of_commands_cuts_no_summary_short():
    listed = CliRunner().invoke(main, ["--help"], terminal_width=78).output.split("Commands:")[1]
    assert "doctor" in listed
    assert "..." not in listed


def test_piv_tells_what_it_did():
    output = thermopiv(*PIV)
    for part in ("[bold]0a.tif + [bold]0b.tif", "Background: none", "2/2 pairs", "pairs/s"):
        assert part in output
    assert re.search(r"Valid vectors: +(9\d|100)\.\d %\nBack end: .+\nResult: +r\.zarr", output)
    assert "\x1b" not in output


def test_units_and_axes_reach_the_result():
    flags = ["--dt", "500 us", "--scale", "20 px/mm", "--y-up", "--origin", "0,95"]
    thermopiv(*PIV, *flags, "--windows", "64x32,32", "--roi", "16,0,112,96", "--spline-order", "3")
    result = xr.open_zarr("r.zarr").load()
    assert float(result.mean_u.median()) == pytest.approx(0.3, abs=0.005)
    assert float(result.mean_v.median()) == pytest.approx(0.2, abs=0.005)
    assert 16 * 5e-5 < result.x.min() < result.x.max() < 128 * 5e-5
    assert 0 < result.y[0] < result.y[-1] < 96 * 5e-5
    assert result.uu.units in ("m2/s2", "m2 s-2")
    assert result.settings["windows"] == [[64, 32], [32, 32]]
    assert result.settings["spline_order"] == 3


@pytest.mark.parametrize(
    ("flags", "status", "named"),
    [
        (["--dt", "3 mm"], 2, "--dt"),
        (["--windows", "31"], 2, "windows"),
        (["--overlap", "50"], 2, "overlap"),
        (["--roi", "1,2,x"], 2, "--roi"),
        (["--workers", "0"], 2, "--workers"),
        (["--mask", "absent.png"], 1, "absent.png"),
        (["-o", "images", "--overwrite"], 1, "not a thermopiv result"),
    ],
)
def test_bad_input_is_a_short_message_before_any_work(tmp_path, flags, status, named):
    before = set(tmp_path.rglob("*"))
    assert named in thermopiv(*PIV, *flags, status=status).splitlines()[-1]
    assert set(tmp_path.rglob("*")) == before


def test_a_packed_stack_gives_the_same_vectors_and_is_never_replaced_by_them():
    assert "4 of 128 x 96 px" in thermopiv("pack", "images", "-o", "s.zarr")
    assert "stack" in thermopiv("piv", "images", "-o", "s.zarr", "--overwrite", status=1)
    thermopiv(*PIV)
    from_files = xr.open_zarr("r.zarr").load()
    assert "--overwrite" in thermopiv("piv", "s.zarr", "-o", "r.zarr", status=1)
    thermopiv("piv", "s.zarr", "-o", "r.zarr", "--overwrite")
    xr.testing.assert_equal(xr.open_zarr("r.zarr"), from_files)


def test_a_warning_is_printed_once_and_plainly():
    group = PlainGroup()

    @group.command()
    def twice():
        for _ in range(2):
            warnings.warn("Look [again].", ThermopivWarning, stacklevel=1)

    assert CliRunner().invoke(group, ["twice"]).stderr == "Warning: Look [again].\n"


def test_a_log_gets_an_occasional_line(monkeypatch, capsys):
    clock = iter(range(1000))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with progress.Display() as display:
        display.begin("Vectors", 200, "pairs")
        for _ in range(100):
            display.advance(2)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 10
    assert lines[0] == "Vectors: 20/200 pairs, 2.0 pairs/s, 1 min 30 s left"


def test_a_terminal_gets_a_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress.Display() as display:
        display.begin("[red]", 4, "pairs")
        display.advance(1)
    assert re.search(r"\[red\].*━.*1/4 pairs, .* left", terminal.getvalue())


def test_doctor_checks_each_back_end(monkeypatch):
    monkeypatch.setattr(selftest, "SHAPE", (128, 128))
    monkeypatch.setattr(selftest, "_SECONDS", 0)
    assert re.search(r"numpy +works: .*\n +error 0\.0\d+ px.* pairs/s", thermopiv("doctor"))
    monkeypatch.setattr(selftest, "uniform", lambda u, v: uniform(u + 1, v))
    assert "WRONG" in thermopiv("doctor", status=1)


@pytest.mark.slow
def test_doctor_times_a_job_and_leaves_nothing_behind(images, monkeypatch):
    for module in (selftest, throughput):
        monkeypatch.setattr(module, "SHAPE", (96, 96))
        monkeypatch.setattr(module, "_SECONDS", 0)
    monkeypatch.setattr(throughput, "_MOST_PAIRS", 4)
    before = sorted(images.iterdir())
    output = thermopiv("doctor", "--benchmark", "--folder", "images")
    assert re.search(
        r"\ndisk +reads \d+ MB/s(?s:.*)\nnumpy +\S+ pairs/s.*\n.*\n.* limits it", output
    )
    assert sorted(images.iterdir()) == before
    monkeypatch.setattr(throughput, "SHAPE", (10**7, 10**7))
    assert "Make room, or give another --folder" in thermopiv("doctor", "--benchmark", status=1)


@pytest.mark.parametrize(
    ("read", "alone", "cached", "vectors", "on_gpu", "limit"),
    [
        (40, 15, 17, 16, False, "disk"),
        (4, 15, 17, 16, False, "device"),
        (1, 1, 3, 2, False, "host"),
        (0.2, 0.5, 0.8, 0.55, True, "device"),
        (0.2, 0.5, 0.9, 0.8, True, "host"),  # the GPU idles for three eighths of the vectors
        (2, 0.5, 0.9, 0.8, True, "disk"),
    ],
)
def test_what_limits_a_job(read, alone, cached, vectors, on_gpu, limit):
    assert throughput.Times(read, alone, cached, vectors).limit(on_gpu) == limit
