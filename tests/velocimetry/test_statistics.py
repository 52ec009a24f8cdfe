import shutil

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

from thermopiv.cli import main
from thermopiv.errors import SettingError
from thermopiv.settings.units import in_result_unit
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.statistics import derivative

SHAPE = (96, 128)
TURN = 0.03  # rad between the exposures
SI = ("--dt", "0.5 ms", "--scale", "0.1 mm")


def clockwise(x, y):
    """As seen in the image: its top moves right, and its right side down."""
    return -TURN * (y - 48), TURN * (x - 64)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    shifts = np.random.default_rng(0).normal((1.5, -1), 0.3, (6, 2))
    moving = [flows.superpose(clockwise, flows.uniform(*shift)) for shift in shifts]
    for name, series in {"rest": [clockwise] * 4, "flow": moving}.items():
        (folder / name).mkdir()
        for i, flow in enumerate(series):
            pair = particle_pair(flow, SHAPE, i + len(series))
            for exposure, image in zip("ab", pair, strict=True):
                tifffile.imwrite(folder / name / f"{i}{exposure}.tif", image)
    for name, columns in {"left": np.s_[:30], "right": np.s_[100:]}.items():
        mask = np.zeros(SHAPE, np.uint8)
        mask[:, columns] = 1
        tifffile.imwrite(folder / f"{name}.tif", mask)
    return folder, shifts


@pytest.fixture
def piv(recordings, tmp_path, monkeypatch):
    shutil.copytree(recordings[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(images, *flags, status=0):
        command = ["piv", images, "-o", f"{images}.zarr", "--windows", "32,32", "--overwrite"]
        done = CliRunner().invoke(main, [*command, *flags], catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stderr if status else xr.open_zarr(f"{images}.zarr").load()

    return run


def assert_statistics_equal_numpy(result):
    u, v = (np.ma.array(result[name].values, float, mask=result.flag != 0) for name in "uv")
    uu, vv = u.var(axis=0, ddof=1), v.var(axis=0, ddof=1)
    uv = ((u + v).var(axis=0, ddof=1) - uu - vv) / 2
    expected = {"mean_u": u.mean(0), "mean_v": v.mean(0), "uu": uu, "vv": vv, "uv": uv}
    for name, values in {**expected, "tke": (uu + vv) / 2}.items():
        np.testing.assert_allclose(result[name], values.filled(np.nan), rtol=1e-11, atol=1e-14)
    np.testing.assert_array_equal(result["count"], u.count(axis=0))


def test_derived_and_scaled_fields_equal_numpy(piv):
    result = piv("flow", *SI, "--bulk-velocity", "40 cm/s", "--diameter", "6 mm")
    assert_statistics_equal_numpy(result)
    x, y = result.x.values, result.y.values
    spin = np.gradient(result.mean_v, x, axis=1) - np.gradient(result.mean_u, y, axis=0)
    for name, values in {
        "vorticity": spin,
        "vorticity_scaled": spin * 0.006 / 0.4,
        "mean_v_scaled": result.mean_v / 0.4,
        "uv_scaled": result.uv / 0.16,
        "tke_percent": 100 * (result.uu + result.vv) / (2 * 0.16),
        "x_scaled": x / 0.006,
        "y_scaled": y / 0.006,
    }.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-10)
    assert {"x_scaled", "y_scaled"} <= set(result.mean_u.coords)
    assert (result.tke.units, result.vorticity.units) == ("m2/s2", "1/s")
    assert all("units" in variable.attrs for variable in result.variables.values())


@pytest.mark.parametrize(("flags", "sign"), [((), 1), (("--y-up",), -1)])
def test_a_clockwise_vortex_is_negative_only_with_y_up(piv, flags, sign):
    result = piv("rest", *SI, *flags)
    assert float(result.vorticity.median()) == pytest.approx(sign * 2 * TURN / 5e-4, rel=0.03)
    assert ("anticlockwise" in result.vorticity.long_name) == (sign < 0)
    assert "tke_percent" not in result


def test_a_derivative_steps_round_gaps():
    x = np.arange(8.0) / 2
    field = np.where(np.isin(np.arange(8), (3, 6)), np.nan, x**2)[None]
    expected = [0.5, 1, 1.5, np.nan, 4.5, 4.5, np.nan, np.nan]
    np.testing.assert_array_equal(derivative(field, x, axis=1)[0], expected)
    assert np.isnan(derivative(field, np.zeros(1), axis=0)).all()


def test_the_reference_is_taken_off_every_vector(piv, recordings):
    rest, plain = piv("rest", "--mask", "left.tif"), piv("flow", "--mask", "right.tif")
    result = piv("flow", "--mask", "right.tif", "--reference", "rest.zarr")
    for name in "uv":
        expected = (plain[name] - rest[f"mean_{name}"]).astype(np.float32)
        np.testing.assert_array_equal(result[name], expected)
    found = np.nanmedian([result.u, result.v], axis=(2, 3)).T
    np.testing.assert_allclose(found, recordings[1], atol=0.05)
    assert abs(result.vorticity.median()) < 0.05 * 2 * TURN
    assert_statistics_equal_numpy(result)

    bits = dict(zip(result.flag.flag_meanings.split(), result.flag.flag_masks, strict=True))
    assert len(set(bits.values())) == len(bits)
    gap = rest.mean_u.isnull().values
    assert gap.any()
    np.testing.assert_array_equal(result.flag, plain.flag | np.where(gap, bits["no_reference"], 0))


def test_a_reference_that_does_not_fit_is_refused(piv, tmp_path):
    piv("rest", *SI, "--roi", "0,0,112,96")
    same = (*SI, "--roi", "0,0,112,96", "--reference", "rest.zarr")
    for flags, named in {
        ("--reference", "rest.zarr"): "is in m/s, and this run in px",
        (*same, "--y-up"): "y direction",
        (*same, "--origin", "3,3"): "origin",
        (*same, "--windows", "32,16"): "grid",
        (*same, "--roi", "8,0,112,96"): "other x and y",
        (*same, "--scale", "0.11 mm"): "other x and y",
        (*same, "--reference", "rest"): "not a PIV result",
        (*same, "-o", "rest.zarr"): "lies inside",
    }.items():
        assert named in piv("flow", *flags, status=1)
    assert not (tmp_path / "flow.zarr").exists()
    piv("flow", *same, "--dt", "1 ms")
    assert "subtracted itself" in piv("rest", *same, "--reference", "flow.zarr", status=1)
    group = tmp_path / "rest.zarr" / "zarr.json"
    group.write_text(group.read_text().replace('"complete": true', '"complete": false'))
    assert "unfinished" in piv("flow", *same, status=1)


def test_scales_are_taken_only_in_the_units_of_the_result(piv):
    for dt, scale, accepted in (
        (1, 1, {"0.3": 0.3, "30 cm/s": 0.3, "0.3 m/s": 0.3}),
        (None, None, {"5 px": 5}),
        (1, None, {"5 px/ms": 5000}),
        (None, 1, {"2 mm": 0.002}),
    ):
        unit = ("m" if scale else "px") + ("/s" if dt else "")
        for text in ("0.3", "30 cm/s", "0.3 m/s", "5 px", "5 px/ms", "2 mm", "fast"):
            if text in accepted:
                assert in_result_unit(text, unit, "m/s", "Ub") == pytest.approx(accepted[text])
            else:
                with pytest.raises(SettingError, match=r"^Ub is"):
                    in_result_unit(text, unit, "m/s", "Ub")
    assert in_result_unit("900px", "px", "m", "D") == 900
    assert "the result is in px" in piv("flow", "--bulk-velocity", "0.3 m/s", status=2)
    assert "the result is in px" in piv("flow", "--diameter", "60 mm", status=2)
    assert "the result is in m" in piv("flow", *SI, "--diameter", "60 px", status=2)
