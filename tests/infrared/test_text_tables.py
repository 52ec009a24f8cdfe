import numpy as np
import pytest

from thermopiv import text_files
from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.tables import parse_matrix, read_table
from thermopiv.text_files import read_text

CLEAN = "temperature [°C],counts\n20.5,4571\n30,5132.5\n40,5906\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read_matrix(path):
    return parse_matrix(path, read_text(path)[0])


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return tmp_path / "t.csv"

    return save


def check(path):
    table = read_table(path)
    kelvin = table.numbers(table.require("temperature"), "K")
    np.testing.assert_allclose(kelvin, [293.65, 303.15, 313.15], atol=1e-9)
    assert table.numbers(table.require("Counts")).tolist() == [4571, 5132.5, 5906]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251", "cp850"]
)
def test_encodings(saved, encoding):
    check(saved(CLEAN, encoding))


@pytest.mark.parametrize(
    "text",
    [
        GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", "   "),
        GERMAN.replace("5132,5", "5.132,5"),
        "sep=;\n" + GERMAN,
        "Black body, 3 May;;\n;;\n" + GERMAN.replace("\n", ";\r\n;;\r\n"),
        "Run,3\n\n# by hand\n" + CLEAN.replace("\n", "\r") + "# end",
        CLEAN + CLEAN.split("\n")[0],
        CLEAN.replace("5132.5", '"5,132.5"'),
        CLEAN.replace(" [°C],counts", ",counts\n°C,-"),
        "counts,temperature\n4571,20.5 °C\n5132.5,303.15 K\n5906,104 degF",
        *(CLEAN.replace(" [°C]", unit) for unit in ("_C", " (deg C)", " / ºC", " in Celsius")),
    ],
)
def test_layouts(saved, text):
    check(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("temperature_C;counts\n20,5;4.571\n30;5.132\n40;5.906", r"line 2.*may be 4571 or 4\.571"),
        (GERMAN.replace("4571", "4.57.1"), "not a finite number"),
        (CLEAN.replace(" [°C]", ""), "it has no unit"),
        (CLEAN.replace("°C", "mm"), "does not convert"),
        (CLEAN.replace("20.5", "2O.5"), "line 2.*not a number"),
        (CLEAN.replace("20.5", "20,5"), "line 2 has 3 cells"),
        (CLEAN.replace(",5906", ""), "line 4.*empty"),
        (CLEAN.replace("counts", "temperature_K"), "has both"),
        (CLEAN.replace("20.5", "#REF!"), "line 2.*not a number"),
        (CLEAN + "Total,15609.5", "a summary"),
        ("", "no numbers"),
        ("PK\3\4\0\0" + "x" * 50, "not text"),
    ],
)
def test_what_is_open_or_wrong_is_a_message(saved, text, message):
    with pytest.raises(InputError, match=message):
        check(saved(text))


def test_names_in_an_unmarked_code_page_are_doubted(saved):
    with pytest.warns(ThermopivWarning, match="Windows-1252"):
        assert read_table(saved("name,x\nBögen,1", "cp1252")).texts(0) == ["Bögen"]


def test_a_huge_file_is_refused(saved, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="too large"):
        read_table(saved(CLEAN))


@pytest.mark.parametrize(
    "text",
    [
        "20.125,21,-3\n22,,24.5\n25,26,27",
        "File:;a.jpg\nEmissivity:;0,95\n\nFrame 1;20,125;21;-3\n;22;;24,5\n;25;26;27\n",
        "20,125\t21\t-3\t\r\n\r\n22\tNaN\t24,5\t\r\n\r\n25\t26\t27\t\r\n",
        ",0,1,2\n0,20.125,21,-3\n1,22,,24.5\n2,25,26,27",
        ",0.5,1,1.5\n4,20.125,21,-3\n6,22,,24.5\n8,25,26,27",
        "  20.125  21 -3\n  22  nan 24.5\n 25 26 27",
    ],
)
def test_matrices(saved, text):
    expected = [[20.125, 21, -3], [22, np.nan, 24.5], [25, 26, 27]]
    np.testing.assert_array_equal(read_matrix(saved(text)).values, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("7,8,9\n4,5,6\n7,8", "line 3 has 2 cells"),
        ("7,8,9\n4,x,6\n7,8,9", "line 2"),
        ("7,x,9\n4,5,6\n7,8,9", "line 1"),
        ("#DIV/0!,8,9\n4,5,6\n7,8,9", "line 1"),
    ],
)
def test_a_broken_matrix_is_a_message(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(text))
