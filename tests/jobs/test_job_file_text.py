"""Job files and tables of probes, as Windows saves them and people type them."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from thermopiv.errors import InputError, SettingError, ThermopivWarning
from thermopiv.jobs.converge import read_probes
from thermopiv.settings import text
from thermopiv.settings.source import Source
from thermopiv.settings.units import pixel_size, to_si


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(content, encoding="utf-8"):
    (file := Path("job.toml")).write_bytes(content.encode(encoding))
    return text.parse(file)


def path(typed):
    return Source(file=Path("job.toml")).path(typed, "it")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_every_encoding_gives_the_same_values(encoding, end):
    table = job(end.join(["# Größe", 'dt\xa0= "350 µs"', 'air = "22,4 °C"']), encoding)
    assert (to_si(table["dt"], "s", "dt"), to_si(table["air"], "K", "air")) == (350e-6, 295.55)


def test_a_guessed_letter_is_pointed_out():
    with pytest.warns(ThermopivWarning, match="Größe"):
        job('output = "Größe.zarr"', "cp1252")


@pytest.mark.parametrize(
    "typed",
    [r'"data\new\1"', r'"data\\new\\1"', r"'data\new\1'", r'"data\new\1\"', r'".\data/new\1"'],
)
def test_backslashes_separate_folders(typed):
    table = job(f'one = {typed} # a "note"\nmany = [{typed}, "b\\tif"]')
    assert path(table["one"]) == Path("data/new/1").resolve()
    assert tuple(map(path, table["many"])) == (path(table["one"]), Path("b/tif").resolve())


def test_real_escapes_are_kept():
    table = job('dt = "1 \\u00b5s"\nsetup = ["a\\nb", # it\'s\n "echo \\"x\\", y"]')
    assert table == {"dt": "1 µs", "setup": ["a\nb", 'echo "x", y']}


@pytest.mark.skipif(os.name == "nt", reason="drives exist on Windows")
@pytest.mark.parametrize("place", [r"D:\runs\a.zarr", "D:/a.zarr", r"\\server\runs"])
def test_another_machines_path_is_refused(place):
    with pytest.raises(SettingError, match="Windows machine"):
        path(job(f'output = "{place}"')["output"])


@pytest.mark.parametrize(
    ("line", "cure"),
    [("overlap = 0,5", "a point"), ("dt = “1 s”", "straight"), ("y_up = True", "lower case")],
)
def test_bad_toml_shows_the_line_and_its_cure(line, cure):
    with pytest.raises(SettingError, match=f"{line}.*{cure}"):
        job(f'kind = "piv"\n{line}\n')


def test_the_size_is_limited():
    assert job("a = 1\n".ljust(text.MAX_BYTES, "#")) == {"a": 1}
    with pytest.raises(SettingError, match="over 4 MB"):
        job("#" * (text.MAX_BYTES + 1))


def test_unit_spellings_and_decimal_commas():
    for unit in ("°C", "ºC", "℃", "° C", "deg C", "degC", "Celsius"):
        assert to_si(f"\N{MINUS SIGN}1,5 {unit}", "K", "it") == 271.65
    assert to_si("1500 mK", "K", "it") == 1.5
    assert pixel_size("0,050 mm/px", "it") == 5e-5
    for unclear in ("1,500 us", "1.500,5 us", "1,2,3 us"):
        with pytest.raises(SettingError, match="thousands"):
            to_si(unclear, "s", "it")


def probes(content, unit):
    Path("probes.csv").write_text(content, "utf-16")
    axes = {dim: (dim, [0], {"units": unit}) for dim in "yx"}
    series = xr.DataArray(np.zeros((1, 1, 1)), axes, ("pair", "y", "x"))
    return read_probes(Path("probes.csv"), series)


def test_probes_come_by_name_and_unit():
    read = probes("Probes\nname;Y [Mm];X [CM]\nA;2,5;1\n\nB;4;3\n", "m")
    np.testing.assert_allclose(read, [(0.01, 0.0025), (0.03, 0.004)])
    assert probes("x [px],y\n10,20\n", "px") == [(10, 20)]
    for content, unit in (("x,y\n1 mm,2 mm\n", "px"), ("x [px],y [px]\n1,2\n", "m")):
        with pytest.raises(InputError, match="Convert"):
            probes(content, unit)
