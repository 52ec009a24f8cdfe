import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from thermopiv.cli import main
from thermopiv.results import Store, Variable

VALUES = np.random.default_rng(0).normal(300, 0.5, (200, 4, 5)).astype(np.float32)


def converge(*arguments, status=0):
    result = CliRunner().invoke(main, ["converge", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def stored(name="temperature", units="K", values=VALUES, stop=200, length="m"):
    dims = ("frame", "y", "x")[: values.ndim]
    axes = {
        d: (0.01 * np.arange(n), {"units": length}) for d, n in zip(dims, values.shape, strict=True)
    }
    store = Store.create(
        Path("r.zarr"),
        "example",
        coordinates=axes,
        variables={name: Variable(dims, np.float32, {"units": units})},
        chunks={"frame": 50},
        attrs={},
    )
    store.write({name: values[:stop]})
    if stop == 200:
        store.finish({})


def table():
    with open("r-convergence.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_probe_with_units_reads_that_point():
    stored()
    said = converge("r.zarr", "--probe", "30 mm,0.01", "--tolerance", "0.1 degC")
    assert "Means settled to 0.1 K after" in said
    last = table()[-1]
    assert (last["x"], last["y"], last["samples"]) == ("0.03", "0.01", "200")
    assert float(last["mean"]) == pytest.approx(VALUES[:, 1, 3].mean(dtype=float), abs=1e-5)
    assert float(last["std"]) == pytest.approx(VALUES[:, 1, 3].std(ddof=1, dtype=float))


@pytest.mark.parametrize("values", [VALUES[:, 0], VALUES[:, 0, 0]])
def test_profiles_and_single_values_with_awkward_names(values):
    stored("=h$^$", "W/(m2 K)", values)
    assert "1 % of 2 W/(m2 K)" in converge("r.zarr", "--relative-to", "0.002 kW/m^2/K")
    assert table()[0]["variable"] == "'=h$^$"


def test_an_unfinished_result_counts_what_it_holds():
    stored(stop=100)
    said = converge("r.zarr")
    assert "is unfinished" in said
    assert "you have 100." in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--probe", "30,0"], "runs from 0 to 0.04"),
        (["--probe", "0"], "give x,y"),
        (["--probe", "0.01 mm,0"], "unit is px"),
        (["--variable", "w"], "not one of its series: temperature"),
        (["--tolerance", "0"], "above zero"),
        (["--tolerance", "x%"], "above 0"),
        (["--tolerance", "1 m"], "does not convert"),
        (["--variance-tolerance", "0.1"], "10%"),
        (["--plane", "a"], "has none"),
    ],
)
def test_wrong_usage(arguments, message):
    stored(length="px")
    assert message in converge("r.zarr", *arguments, status=2)


def test_bad_results_and_foreign_files():
    assert "does not exist" in converge("r.zarr", status=1)
    stored(values=VALUES[:, 0, 0])
    Path("r-convergence.csv").write_text("mine")
    assert "--overwrite" in converge("r.zarr", status=1)
    assert Path("r-convergence.csv").read_text() == "mine"
    converge("r.zarr", "--overwrite")
    converge("r.zarr")
    next(Path("r.zarr/temperature").rglob("*1")).write_bytes(b"damaged" * 9)
    assert "r.zarr is damaged" in converge("r.zarr", status=1)
