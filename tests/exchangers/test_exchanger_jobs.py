import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from PIL import Image

from thermopiv.cli import main
from thermopiv.jobs.loading import pipelines

PIPE = (pipelines() / "double_pipe.toml").read_text(encoding="utf-8")
DUCT = (pipelines() / "ducted_radiator.toml").read_text()


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def thermopiv(*arguments, status=0):
    result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def run(text, *flags, status=0):
    Path("job.toml").write_text(text, encoding="utf-8")
    return thermopiv("run", "job.toml", *flags, status=status)


def row(output, label):
    return re.search(rf"(?m)^  {re.escape(label)}  +(.*)$", output)[1]


def test_the_shipped_double_pipe_prints_the_worked_case():
    output = thermopiv("run", pipelines() / "double_pipe.toml")
    assert row(output, "UA") == "76.11337 W/K"
    assert row(output, "NTU") == "2.323454"
    assert row(output, "Von Mises stress") == "200.1104 MPa"
    assert "21.05200 degC" in output
    assert "Warning" not in output
    assert "inner h: schmidt" in run(PIPE.replace("# coil_radius", "coil_radius"))


def test_the_shipped_duct_draws_its_sweep_and_spares_a_users_file():
    plot = Path("job-sweep.png")
    assert row(run(DUCT, "--dry-run"), "Heat") == "155105 W"
    assert not plot.exists()
    plot.write_text("mine")
    assert "--overwrite" in run(DUCT, status=1)
    assert plot.read_text() == "mine"
    output = run(DUCT, "--overwrite")
    assert "Warning" not in output
    with Image.open(plot) as image:
        assert np.asarray(image).std() > 10
    defaults = re.sub(r"(?m)^# (?=(?!j )\w+ = )", "", DUCT)
    assert row(run(defaults, "--dry-run"), "Core depth") == row(output, "Core depth")


def test_h_and_its_uncertainty_come_from_a_zone_of_a_heat_result():
    np.savetxt("wall.csv", np.full((24, 24), 310.0), delimiter=",")
    run("""
        kind = "heat"
        inputs = "wall.csv"
        unit = "K"
        output = "heat.zarr"
        pixel_size = "1 mm/px"
        heat_flux = 650
        fluid_temperature = 300
        ambient_temperature = 310
        emissivity = 0.9
        conductance = 0.001
        uncertainties = { heat_flux = "4 %" }
    """)
    name = str(xr.open_zarr("heat.zarr", chunks=None).zone.values[0])
    source = f'h = {{ result = "heat.zarr", zone = "{name}" }}'
    duct = re.sub(r'(?m)^h = "auto"\nh_unc.*', source, DUCT)
    output = run(duct, "--dry-run")
    assert row(output, "h") == "65.0000 +/- 2.6 W/(m2 K)"
    assert "+/-" in row(output, "Net thrust (below zero is drag)")
    assert f"zone {name} of" in output
    assert "+/-" in row(run(PIPE.replace('h = "boehm"', source)), "UA")
    assert "no zone 'ribs'" in run(duct.replace(f'"{name}"', '"ribs"'), status=2)
    assert "does not exist" in run(duct.replace("heat.zarr", "none.zarr"), status=1)


@pytest.mark.parametrize("unit", ["W/m2K", "W/(m2 K)", "W/m^2/K"])
def test_h_as_a_number(unit):
    assert "1234.000 W/(m2 K)" in run(PIPE.replace('h = "boehm"', f'h = "1234 {unit}"'))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PIPE, '"20 degC"', '"18 degC"', "temperature cross"),
        (PIPE, '"boehm"', '"bohm"', "Did you mean boehm?"),
        (PIPE, '"10 mm"', '"5 mm"', "larger than the one before"),
        (PIPE, '"2 L/min"', '"2 kg/s"', "[annulus]: volume_flow"),
        (DUCT, '"50 m/s"', '"500 m/s"', "choked nozzle"),
        (DUCT, "0.30", "30", "[engine]: efficiency"),
        (DUCT, "last = 16", "last = 2", "[sweep]: first and last"),
    ],
    ids=range(7),
)
def test_a_fault_names_the_file_and_the_cause(text, old, new, message):
    output = run(text.replace(old, new), status=2)
    assert "job.toml" in output
    assert message in output


def test_the_manuals_python_runs(capsys):
    page = (Path(__file__).parents[2] / "docs" / "exchangers.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert len(capsys.readouterr().out.splitlines()) == 3
