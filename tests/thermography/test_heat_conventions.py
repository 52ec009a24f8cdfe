"""Oblong pixels, the film temperature and the Stanton number, against closed forms."""

import numpy as np
import pytest
import tifffile
from CoolProp.CoolProp import PropsSI

import thermopiv
from thermopiv.errors import SettingError

RIG = {"heat_flux": 2000.0, "fluid_temperature": 295.0, "ambient_temperature": 295.0}
RIG |= {"emissivity": 0.95, "radiating_sides": 0, "conductance": (0.01, 0.02)}
Y, X = (np.indices((40, 60)) - 20) * np.reshape([1.2e-3, 0.5e-3], (2, 1, 1))
WALL = 335 + 4e3 * X**2 + 9e3 * Y**2
H = (2000 + 0.01 * 8e3 + 0.02 * 18e3) / (WALL - 295)


def heat(**keywords):
    return thermopiv.heat_transfer(WALL, **{"pixel_size": (0.5e-3, 1.2e-3), **RIG, **keywords})


def air(name, kelvin):
    return PropsSI(name, "T", kelvin, "P", 101325, "air")


@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_oblong_pixels(backend):
    maps = heat(backend=backend, uncertainties={"pixel_size": "2 %"})
    np.testing.assert_allclose(maps.h, H, rtol=2e-4)
    np.testing.assert_allclose([maps.x[10], maps.y[10]], [5e-3, 12e-3])
    np.testing.assert_allclose(maps.h_uncertainty, 0.04 * 440 / (WALL - 295), rtol=0.02)


def test_the_bulk_warms_by_the_pixel_s_length_along_the_flow():
    duct = {"mass_flow": 0.01, "heated_perimeter": 0.2, "specific_heat": 1000}
    maps = heat(flow_direction="+y", **duct)
    assert maps.fluid_temperature[-1, 0] - 295 == pytest.approx(2440 * 0.02 * 39.5 * 1.2e-3, 1e-3)


def test_a_job_has_them_in_its_zones_and_profiles(tmp_path):
    tifffile.imwrite(tmp_path / "t.tif", WALL)
    (tmp_path / "z.csv").write_text("zone,column,row\nleft,-0.5,-0.5\nleft,29.5,39.5\n")
    job = {"kind": "heat", "inputs": tmp_path / "t.tif", "output": tmp_path / "h.zarr", "unit": "K"}
    job |= {"scale": "0.5 mm/px, 1.2 mm/px", "zones": tmp_path / "z.csv", "y_up": True}
    job |= {"stanton": True, "velocity": 10, "length": 0.05, "conductivity_at": "film"}
    data = thermopiv.run(job | RIG)
    np.testing.assert_allclose(data.h, H[::-1], rtol=2e-4)
    np.testing.assert_allclose(data.zone_area, [15e-3 * 48e-3, 30e-3 * 48e-3])
    np.testing.assert_allclose(data.zone_coverage, 1)
    stream = air("D", 295) * air("C", 295) * 10
    np.testing.assert_allclose(data.zone_stanton[0], H[:, :30].mean() / stream, rtol=2e-4)
    assert "profile_flat_plate" not in data


def test_conductivity_at_the_film_temperature():
    film = air("L", (WALL.ravel() + 295) / 2).reshape(WALL.shape)
    maps = heat(length=0.05, conductivity_at="film")
    np.testing.assert_allclose(maps.nusselt, H * 0.05 / film, rtol=3e-4)
    np.testing.assert_allclose(heat(length=0.05).nusselt, H * 0.05 / air("L", 295), rtol=3e-4)
    with pytest.raises(SettingError, match="vapour"):
        heat(length=0.05, conductivity_at="film", fluid="water", pressure=5e3)


def test_stanton_is_the_same_from_the_velocity_and_from_reynolds():
    truth = H / (air("D", 295) * air("C", 295) * 12)
    maps = heat(stanton=True, velocity=12, uncertainties={"velocity": "3 %"})
    np.testing.assert_allclose(maps.stanton, truth, rtol=3e-4)
    np.testing.assert_allclose(maps.stanton_uncertainty, 0.03 * truth, rtol=0.01)
    reynolds = 12 * 0.05 * air("D", 295) / air("V", 295)
    maps = heat(stanton=True, length=0.05, reynolds=reynolds, conductivity_at="film")
    np.testing.assert_allclose(maps.stanton, truth, rtol=3e-4)
    with pytest.raises(SettingError, match="needs velocity or reynolds"):
        heat(stanton=True)
