"""Every export, read back by a reader that shares no code with its writer."""

import csv
import re
import shutil
import tracemalloc
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from thermopiv.cli import main
from thermopiv.results import Store, Variable
from thermopiv.results.exports import matlab, selection
from thermopiv.synthetic.particles import particle_pair

SPIN = 0.03  # radians a pair, clockwise in the image
SUFFIXES = [".nc", ".mat", ".dat", ".pvd", ".csv", ".txt"]


def thermopiv(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One vortex, processed with y down and with y up about the same origin."""
    folder = tmp_path_factory.mktemp("vortex")
    (folder / "in").mkdir()
    for n in range(3):
        pair = particle_pair(lambda x, y: (-SPIN * (y - 40), SPIN * (x - 56)), (80, 112), n)
        for side, image in zip("ab", pair, strict=True):
            tifffile.imwrite(folder / f"in/{n}{side}.tif", image)
    mask = np.zeros((80, 112), np.uint8)
    mask[:20, :30] = 255
    tifffile.imwrite(folder / "mask.tif", mask)
    for name, axes in (("down", []), ("up", ["--y-up", "--origin=0,0"])):
        thermopiv(
            *("piv", folder / "in", "-o", folder / name, "--mask", folder / "mask.tif", *axes),
            *("--windows=32,16", "--dt=1 ms", "--scale=0.1 mm", "--background=none"),
            *("--bulk-velocity=0.2 m/s", "--diameter=5 mm"),
        )
    return folder


def stored(path):
    return xr.open_zarr(path, chunks=None).load()


def gridded(columns):
    """Rows of points, x fastest, as arrays on (map, y, x)."""
    x, y = np.unique(columns["x"]), np.unique(columns["y"])
    maps = {name: np.reshape(values, (-1, len(y), len(x))) for name, values in columns.items()}
    return {**maps, "x": maps["x"][0, 0], "y": maps["y"][0, :, 0]}


def stacked(maps):
    both = {name: np.concatenate([one[name] for one in maps]) for name in maps[0]}
    return {**both, "x": maps[0]["x"], "y": maps[0]["y"]}


def read_netcdf(path):
    with xr.open_dataset(path) as data:
        return {name: array.values for name, array in data.variables.items()}


def read_matlab(path):
    arrays = {n: v for n, v in loadmat(path).items() if n[0] != "_"}
    arrays = {n: np.moveaxis(v, 2, 0) if v.ndim == 3 else v for n, v in arrays.items()}
    return {**arrays, "x": arrays["x"][:, 0], "y": arrays["y"][:, 0]}


def read_tecplot(path):
    lines = path.read_text().splitlines()
    names = re.findall(r'"(\w+)', lines[1])
    rows = np.loadtxt([line for line in lines if line[0] in "-0123456789"])
    sizes = re.findall(r"I=(\d+), J=(\d+), K=(\d+)", "".join(lines))
    assert np.array(sizes, int).prod(1).sum() == len(rows)
    columns = dict(zip(names, rows.T, strict=True))
    for bit, name in re.findall(r"(\d+) (\w+)", lines[3].partition(":")[2]):
        assert np.isfinite(columns[name]).all()
        columns[name][columns["missing"].astype(int) & int(bit) > 0] = np.nan
    return gridded(columns)


def listed(path):
    return [path.parent / entry.get("file") for entry in ElementTree.parse(path).iter("DataSet")]


def read_vtr(path):
    head, _, rest = path.read_bytes().partition(b'<AppendedData encoding="raw">')
    raw, arrays = rest[rest.index(b"_") + 1 :], {}
    for tag in ElementTree.fromstring(head + b"</VTKFile>").iter("DataArray"):
        start = int(tag.get("offset")) + 8
        size = int.from_bytes(raw[start - 8 : start], "little")
        arrays[tag.get("Name")] = np.frombuffer(raw[start : start + size], tag.get("type").lower())
    x, y, z = (arrays.pop(axis) for axis in "xyz")
    maps = {n: v.reshape(len(z), len(y), len(x), -1) for n, v in arrays.items()}
    maps = {n: v[..., 0] if v.shape[-1] == 1 else v for n, v in maps.items()}
    return {**maps, "x": x, "y": y, "z": z}


def read_csv(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    columns = {h.split()[0]: c for h, c in zip(header, zip(*rows, strict=True), strict=True)}
    return gridded({n: np.array(c, float) for n, c in columns.items() if n != "y_direction"})


def texts(path):
    return [path] if path.exists() else sorted(path.with_name(f"{path.stem}_txt").iterdir())


def read_openpiv(path):
    rows = np.concatenate([np.loadtxt(file) for file in texts(path)])
    return gridded(dict(zip(("x", "y", "u", "v", "flag"), rows.T, strict=True)))


READERS = {
    ".nc": read_netcdf,
    ".mat": read_matlab,
    ".dat": read_tecplot,
    ".pvd": lambda path: stacked([read_vtr(file) for file in listed(path)]),
    ".csv": read_csv,
    ".txt": read_openpiv,
}


def exported(result, suffix, *flags):
    thermopiv("export", result, "-o", f"out{suffix}", *flags)
    return READERS[suffix](Path(f"out{suffix}"))


def assert_same(read, truth, names):
    for name in names:
        values = np.reshape(read[name], truth[name].shape).astype(truth[name].dtype)
        assert_array_equal(values, truth[name].values, name)


def assert_turns_clockwise(read, direction):
    dv, du = np.gradient(read["v"], read["x"], axis=2), np.gradient(read["u"], read["y"], axis=1)
    on_screen = np.nanmedian(dv - du) * (1 if direction == "down" else -1)
    assert on_screen == pytest.approx(2 * SPIN / 1e-3, rel=0.05)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("source", ["down", "up"])
@pytest.mark.parametrize("direction", ["down", "up"])
def test_the_values_survive_and_the_vortex_turns_one_way(runs, suffix, source, direction):
    read = exported(runs / source, suffix, *[f"--y-{direction}"] * (source != direction))
    truth = stored(runs / direction)
    assert truth.u.isnull().any()
    assert_same(read, truth, ["x", "y", "u", "v", "flag"] + ["peak"] * (suffix != ".txt"))
    assert_turns_clockwise(read, direction)


@pytest.mark.parametrize("suffix", SUFFIXES[:-1])
def test_turned_statistics_are_those_of_a_run_with_y_up(runs, suffix):
    read, truth = exported(runs / "down", suffix, "--statistics", "--y-up"), stored(runs / "up")
    assert "u" not in read
    for name, array in truth.data_vars.items():
        if array.dims == ("y", "x"):
            assert_allclose(np.reshape(read[name], array.shape), array, 1e-9, 1e-12, err_msg=name)


def test_units_and_meanings_follow(runs):
    for suffix in SUFFIXES:
        exported(runs / "down", suffix, "--y-up")
    with xr.open_dataset("out.nc") as data:
        assert (data.u.units, data.y.long_name) == ("m/s", "y, up in the image")
        assert "anticlockwise" in data.vorticity.long_name
        assert_array_equal(data.y_scaled, stored(runs / "up").y_scaled)
    about = loadmat("out.mat", simplify_cells=True)["thermopiv"]
    assert (about["y_direction"], about["variables"]["uv"]["units"]) == ("up", "m2/s2")
    assert all("u [m/s]" in Path(name).read_text() for name in ("out.csv", "out.dat"))
    assert "m/s, y up" in texts(Path("out.txt"))[0].read_text()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_range_and_a_choice_keep_the_flag(runs, suffix):
    read = exported(runs / "up", suffix, "--pairs=1:", "--variable=u,v")
    assert_same(read, stored(runs / "up").isel(pair=[1, 2]), ["u", "v", "flag"])
    assert not {"peak", "mean_u"} & set(read)


def made(kind, lead, shape, complete=True, **more):
    """A result with one random variable, h."""
    dims = (lead, "y", "x")
    axes = {dim: (np.arange(n), {"units": "m"}) for dim, n in zip(dims, shape, strict=True)}
    variables = {"h": Variable(dims, "f4", {"units": "W m-2 K-1"})}
    if more:
        axes["zone"] = (np.array(more["zones"], np.dtypes.StringDType()), {})
        variables |= {"zone_h": Variable(("zone",), "f8"), "time": Variable((lead,), "f8")}
    attrs = {"coordinates": "time"} if more else {}
    path = Path("made.zarr")
    store = Store.create(
        path, kind, coordinates=axes, variables=variables, chunks={lead: 2}, attrs=attrs
    )
    store.write({"h": np.random.default_rng(0).random(shape, "f4")})
    if more:
        store.write({"zone_h": np.arange(len(more["zones"])), "time": np.arange(shape[0]) / 4})
    if complete:
        store.finish({})
    return path


@pytest.mark.parametrize("suffix", SUFFIXES[:-1])
@pytest.mark.parametrize("lead", ["z", "frame", "mode"])
def test_any_kind_goes_by_its_dimensions(suffix, lead):
    path = made("later", lead, (3, 5, 7))
    assert_same(exported(path, suffix), stored(path), ["x", "y", "h"])


def test_names_stay_text_and_times_are_kept():
    zones = ["=1+1", 'rib, "left"', "Süd"]
    path = made("heat", "frame", (3, 4, 5), zones=zones)
    thermopiv("export", path, "-o", "zones.csv", "--variable=zone_h")
    rows = list(csv.reader(Path("zones.csv").read_text("utf-8").splitlines()))
    assert [row[0] for row in rows] == ["zone", "'=1+1", *zones[1:]]
    assert list(exported(path, ".nc")["zone"]) == zones
    assert [cell[0] for cell in exported(path, ".mat")["zone"][:, 0]] == zones
    assert list(exported(path, ".csv")["time"][:, 0, 0]) == [0, 0.25, 0.5]
    exported(path, ".pvd", "--frames=2")
    assert 'timestep="0.5"' in Path("out.pvd").read_text()


@pytest.mark.parametrize("suffix", [".nc", ".mat", ".pvd"])
def test_memory_is_a_small_part_of_the_series(suffix):
    path = made("later", "frame", (64, 256, 256))
    thermopiv("export", path, "-o", f"first{suffix}", "--frames=0")  # imports
    tracemalloc.start()
    thermopiv("export", path, "-o", f"out{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * 256 * 256 * 4 / 4


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_lost_or_left_half_written(runs, suffix, monkeypatch):
    exported(runs / "up", suffix)
    before, layers = snapshot(), selection.Selection.layers
    again = ("export", runs / "up", "-o", f"out{suffix}", "--pairs=:2")
    assert "--overwrite" in thermopiv(*again, status=1)

    def interrupted(self, name):
        yield next(layers(self, name))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(selection.Selection, "layers", interrupted)
        thermopiv(*again, "--overwrite", status=1)
    assert snapshot() == before
    assert len(exported(runs / "up", suffix, "--pairs=:2", "--overwrite")["u"]) == 2


def test_refusals_name_the_cure(runs, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_BYTES", 1000)
    for words, *flags in (
        ("--format", "a.xyz"),
        (".pvd", "a.vtr"),
        ("from 0 to 2", "a.nc", "--pairs=1:4"),
        ("mean_u", "a.nc", "--variable=speed"),
        ("whole run", "a.nc", "--pairs=1", "--statistics"),
        ("CSV", "a.txt", "--variable=peak"),
        ("ncread", "a.mat"),
    ):
        assert words in thermopiv("export", runs / "up", "-o", *flags, status=2)
    assert not snapshot()
    shutil.copytree(runs / "in", "a_txt")
    assert "never" in thermopiv("export", runs / "up", "-o", "a.txt", "--overwrite", status=1)
    unfinished = made("piv", "pair", (2, 3, 4), complete=False)
    assert "unfinished" in thermopiv("export", unfinished, "-o", "a.nc", status=1)


def heavy(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip(name, reason=f"{name} is too large for the test extra")


@pytest.mark.parametrize("direction", ["down", "up"])
def test_vtk_itself_reads_the_grids_and_the_tecplot_file(runs, direction):
    array = heavy("vtkmodules.util.numpy_support").vtk_to_numpy
    truth, maps = stored(runs / direction), []
    for suffix in (".pvd", ".dat"):
        exported(runs / "down", suffix, f"--y-{direction}")
    for file in listed(Path("out.pvd")):
        reader = heavy("vtkmodules.vtkIOXML").vtkXMLRectilinearGridReader()
        reader.SetFileName(str(file))
        reader.Update()
        grid = reader.GetOutput()
        assert grid.GetFieldData().GetAbstractArray("y_direction").GetValue(0) == direction
        x, y, _ = np.array([grid.GetPoint(n) for n in range(grid.GetNumberOfPoints())]).T
        u, v, _ = array(grid.GetPointData().GetVectors()).T
        flag = array(grid.GetPointData().GetArray("flag"))
        maps.append(gridded({"x": x, "y": y, "u": u, "v": v, "flag": flag}))
    assert_same(stacked(maps), truth, ["x", "y", "u", "v", "flag"])
    assert_turns_clockwise(stacked(maps), direction)

    reader = heavy("vtkmodules.vtkIOGeometry").vtkTecplotReader()
    reader.SetFileName("out.dat")
    reader.Update()
    assert reader.GetOutput().GetNumberOfBlocks() == 3
    zone = reader.GetOutput().GetBlock(2)
    x, y, _ = array(zone.GetPoints().GetData()).T
    u, v = (array(zone.GetPointData().GetArray(f"{name} [m_s]")) for name in "uv")
    read = gridded({"x": x, "y": y, "u": u, "v": v})
    assert_same(read, truth.isel(pair=2).fillna(0), "uv")
    assert_allclose(read["y"], truth.y, 1e-6)
    assert_turns_clockwise(read, direction)


@pytest.mark.parametrize("direction", ["down", "up"])
def test_pivpy_reads_the_openpiv_text(runs, direction):
    pivpy = heavy("pivpy.io")
    exported(runs / "down", ".txt", f"--y-{direction}", "--pairs=1")
    data = pivpy.load_openpiv_txt(Path("out.txt")).transpose("t", "y", "x")
    read, truth = {name: data[name].values for name in "xyuv"}, stored(runs / direction)
    assert_same(read, truth.isel(pair=1).fillna(0), "xyuv")
    assert_turns_clockwise(read, direction)
