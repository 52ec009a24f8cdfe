"""`thermopiv heat` and what follows it, run as a user would."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner
from scipy import ndimage

from thermopiv import fluids, heat_transfer
from thermopiv.cli import main
from thermopiv.execution import runner
from thermopiv.jobs.heat import near_wall, tasks
from thermopiv.jobs.heat.settings import Settings
from thermopiv.report import figures
from thermopiv.synthetic.camera import Camera
from thermopiv.synthetic.particles import particle_pair
from thermopiv.synthetic.plate import Plate, record
from thermopiv.thermography.maps import HeatFlag

SMALL = Plate(shape=(40, 80), pixel_size=2.5e-3)
RIG = {
    "pixel_size": "2.5 mm/px",
    "heat_flux": "650 W/m2",
    "fluid_temperature": "21.85 degC",
    "ambient_temperature": "295 K",
    "emissivity": "0.95",
    "conductance": "0.6 W/K",
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def thermopiv(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def heat(*more, source="t.zarr", output="h.zarr", status=0, **changes):
    given = {name: value for name, value in {**RIG, **changes}.items() if value is not None}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    return thermopiv("heat", source, "-o", output, *flags, *more, status=status)


def result(path="h.zarr"):
    return xr.open_zarr(path, chunks=None)


def store(kelvin, *more, name="t"):
    frames = np.reshape(kelvin, (-1, *kelvin.shape[-2:])).astype("f4")
    tifffile.imwrite(f"{name}.tif", frames, photometric="minisblack")
    thermopiv("temperature", f"{name}.tif", "-o", f"{name}.zarr", "--unit", "K", *more)


def error(measured, truth, border=0):
    inner = (..., slice(border, -border or None), slice(border, -border or None))
    return np.nanmean(np.abs(np.asarray(measured) / truth - 1)[inner])


@pytest.mark.parametrize("case", ["boundary_layer", "jet"])
def test_from_black_bodies_to_nusselt_within_two_per_cent(case):
    plate = Plate()
    truth, camera, bodies = getattr(plate, case)(), Camera.make(plate.shape), []
    for celsius in (25, 35, 45, 55):
        tifffile.imwrite(f"{celsius}.tif", camera.record(celsius + 273.15, 16))
        bodies += ["--black-body", f"{celsius} degC", f"{celsius}.tif"]
    counts = camera.record(plate.solve(truth), 30, emissivity=0.95, reflected_temperature=295)
    tifffile.imwrite("wall.tif", counts)

    thermopiv("calibrate", *bodies, "-o", "camera.zarr")
    scene = ("--emissivity", "0.95", "--reflected-temperature", "21.85 degC")
    thermopiv("temperature", "wall.tif", "-o", "t.zarr", "--calibration", "camera.zarr", *scene)
    said = heat(pixel_size="1.2 px/mm", length="200 mm")

    nusselt, data = truth * 0.2 / 0.02601, result()  # air at 295 K
    assert np.isfinite(data.nusselt).all()
    assert error(data.nusselt, nusselt) < 0.02
    assert float(data.zone_nusselt.sel(zone="all")) == pytest.approx(nusselt.mean(), rel=0.005)
    assert f"{data.attrs['filter_width']:.1f} px, from the data" in said
    assert "noise alone" in said


def test_a_mask_of_the_heated_part_can_be_inverted():
    store(record(SMALL.solve(SMALL.jet(0.2))))
    heated = np.indices(SMALL.shape)[1] < 60
    tifffile.imwrite("heated.tif", heated.astype("u1"))
    assert "25.0 % of the image" in heat("--invert-mask", mask="heated.tif")
    np.testing.assert_array_equal(result().h.notnull(), heated)


def test_a_skewed_view_with_a_mask_a_cold_run_maps_and_zones():
    x, y = SMALL.grid()
    cold, emissivity = 295 + 2 * x * y, 0.6 + 0.3 * x
    plate = Plate(SMALL.shape, 2.5e-3, 0.05, fluid_temperature=cold, emissivity=emissivity)
    truth = plate.jet(0.2, centre=(0.5, 0.3))

    def on_plate(column, row):  # in its cells; the camera sees it turned, tilted and upside down
        z = (column - 45 - 1j * (row - 25)) * np.exp(0.12j) * 0.7 / (1 + 0.001 * (column - 45))
        return z.imag + 19.5, z.real + 39.5

    def seen(image):
        cells = on_plate(*np.indices((44, 90))[::-1])
        return ndimage.map_coordinates(image, cells, order=5, mode="reflect")

    mask = np.zeros((44, 90), np.uint8)
    mask[30:38, 10:20] = 255
    store(np.where(mask, 400, record(seen(plate.solve(truth)))))
    store(record(seen(cold), seed=1), name="cold")
    tifffile.imwrite("mask.tif", mask)
    np.savetxt("e.csv", seen(emissivity), delimiter=",")
    pixels = [(3, 4), (85, 2), (80, 40), (6, 41), (50, 20)]
    rows = [(c, r, *2.5 * np.array(on_plate(c, r))[::-1]) for c, r in pixels]
    np.savetxt("m.csv", rows, "%.4f", ";", header="column;row;x [mm];y [mm]", comments="")
    Path("z.csv").write_text("zone,x [mm],y [mm]\n<b>$jet^$,81,21\n,121,51\n")

    files = {"markers": "m.csv", "mask": "mask.tif", "cold_run": "cold.zarr", "zones": "z.csv"}
    changes = {**files, "fluid_temperature": None, "emissivity": "e.csv", "conductance": 0.05}
    heat("--uncertainty", "heat_flux=2%", **changes)
    data = result()
    cells = np.meshgrid(data.y / 2.5e-3, data.x / 2.5e-3, indexing="ij")
    assert error(data.h, ndimage.map_coordinates(truth, cells, mode="reflect")) < 0.015
    assert (data.attrs["y_direction"], round(data.attrs["marker_error"], 2)) == ("up", 0)
    assert data.wall_temperature.max() < 340
    assert (data.flag == HeatFlag.REPLACED).any()
    zone = data.sel(zone="<b>$jet^$")
    assert float(zone.zone_h) == pytest.approx(truth[9:21, 33:49].mean(), rel=0.005)
    systematic = np.mean(0.02 * 650 / (plate.solve(truth) - cold)[9:21, 33:49])
    assert float(zone.zone_h_uncertainty) == pytest.approx(systematic, rel=0.02)
    assert float(zone.zone_area) == pytest.approx(0.04 * 0.03)

    thermopiv("report", "h.zarr")
    page = Path("h-report.html").read_text("utf-8")
    assert html.escape("<b>$jet^$") in page
    assert "<b>" not in page
    assert "Means settled" in thermopiv("converge", "h.zarr", "--tolerance", "5%")
    assert "finished already" in heat("--uncertainty", "heat_flux=2%", **changes)
    Path("z.csv").write_text("zone,column,row\nother,40,10\nother,60,30\n")
    assert "table of zones has changed" in heat(status=1, **changes)


def test_csv_matrices_a_job_file_the_plate_law_and_the_inverse_fit():
    air = fluids.properties("air", 308)
    x = 0.26 - 0.2 * SMALL.grid()[0]  # the flow runs toward -x
    truth = 0.453 * (5 * x / air.kinematic_viscosity) ** 0.5 * air.prandtl**0.33 / x
    truth *= air.conductivity
    frames = record(SMALL.solve(truth), 6)
    Path("run").mkdir()
    for number, frame in enumerate([frames[0] + 9, *frames]):
        np.savetxt(f"run/{number}.csv", frame - 273.15, "%.4f", ",")
    thermopiv("init", "heat")
    text = Path("heat.toml").read_text().replace("0.833", "2.5").replace("temperature.zarr", "run")
    extra = 'frames="1:"\nunit="degC"\nflow_direction="-x"\nleading_edge="258.75 mm"\n'
    extra += 'velocity="18 km/h"\ninverse="flat-plate"\ny_up=true\n'
    Path("heat.toml").write_text(extra + text)
    assert "6 of 80 x 40 px, averaged" in thermopiv("run", "heat.toml", "--dry-run")
    assert not Path("heat.zarr").exists()
    said = thermopiv("run", "heat.toml")

    data = result("heat.zarr")
    assert error(data.profile_h, truth[:1]) < 0.02
    assert error(data.profile_flat_plate, truth[:1]) < 0.005
    assert error(data.inverse_h, truth[:1]) < 0.005
    fit = data.attrs["inverse"]
    for name, value in {"C": 0.453, "m": 0.5}.items():
        assert abs(fit["constants"][name] - value) < 3 * fit["errors"][name] < 0.4 * value
    assert re.search(r"h is (0\.99|1\.00)\d times the laminar law", said)
    thermopiv("report", "heat.zarr")
    assert "Inverse fit" in Path("heat-report.html").read_text("utf-8")


def test_the_unsteady_balance_streams_and_resumes(monkeypatch):
    plate, times = Plate((16, 24), 2.5e-3, conductance=1e-3), np.arange(24) / 10

    def truth(time):
        return plate.boundary_layer() * (1 + 0.3 * np.sin(1.5 * time))

    frames = record(plate.march(truth, times, 95), noise=0.005, fixed_pattern=0, bad_share=0)
    frames[17] = np.nan
    store(frames, "--frame-rate", "10 Hz")
    monkeypatch.setattr(runner, "LONGEST_BATCH", 4)
    settings = {"conductance": "1 mW/K", "heat_capacity": "95 J/m2K", "workers": 1}
    balance, started = tasks.balance_batch, []

    def interrupted(*arguments):
        started.append(arguments[4])
        if len(started) == 2:
            raise KeyboardInterrupt
        return balance(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "balance_batch", interrupted)
        patch.setattr("thermopiv.jobs.heat.plan._CHECKPOINT_SECONDS", 0)
        assert "unfinished" in heat(status=1, **settings)
    said = heat(**settings)
    assert "done by an earlier run" in said
    assert "1 of 24 frames could not be read" in said

    data, true_h = result(), np.array([truth(time) for time in times])
    assert error(data.h, true_h) < 0.01
    assert (data.flag[17] == HeatFlag.UNREADABLE).all()
    tuned = {name: data.attrs[name] for name in ("filter_width", "time_halo")}
    whole = heat_transfer(
        frames.astype("f4"), **plate.keywords, **tuned, heat_capacity=95, times=times
    )
    np.testing.assert_allclose(data.h, whole.h, rtol=1e-5)
    np.testing.assert_allclose(data.mean_h, whole.h.mean("frame"), rtol=1e-5)
    np.testing.assert_allclose(data.zone_series_h[:, 0], whole.h.mean(("y", "x")), rtol=1e-5)
    thermopiv("report", "h.zarr")
    assert "In time" in Path("h-report.html").read_text("utf-8")
    monkeypatch.setattr(figures, "render", lambda draw, height: figures.MARK.encode())
    assert "Probe" in thermopiv("converge", "h.zarr")


def test_converge_tells_how_many_frames_to_average(monkeypatch):
    monkeypatch.setattr(figures, "render", lambda draw, height: figures.MARK.encode())
    plate = Plate((20, 30), 2.5e-3, conductance=0.01)
    frames = record(plate.solve(25.0), 120, noise=0.2, fixed_pattern=0, bad_share=0)
    store(frames)

    def typical(*arguments):
        said = thermopiv("converge", *arguments).replace(",", "")
        return int(re.search(r"typical point needs (\d+)", said)[1])

    assert typical("t.zarr", "--tolerance", "40 mK") == pytest.approx((1.96 * 5) ** 2, rel=0.15)
    assert "1 % of 1 K" in thermopiv("converge", "t.zarr")
    heat(conductance=0.01, filter_width=1.5)
    singles = [heat_transfer(one, **plate.keywords, filter_width=1.5).h for one in frames[:40]]
    spread = np.median(np.std(singles, axis=0, ddof=1))
    assert typical("h.zarr") == pytest.approx((1.96 * spread / 0.25) ** 2, rel=0.2)
    Path("t.zarr").rename("moved.zarr")
    assert "have moved or changed" in thermopiv("converge", "h.zarr", status=1)


def test_the_near_wall_flow_is_matched_point_by_point(monkeypatch):
    monkeypatch.setattr(figures, "render", lambda draw, height: figures.MARK.encode())
    for pair in range(2):
        images = particle_pair(lambda x, y, n=pair: (1 + y / 40 + n / 5, 0 * x), (80, 160), pair)
        for exposure, image in zip("ab", images, strict=True):
            tifffile.imwrite(f"p{pair}{exposure}.tif", image)
    thermopiv("piv", "p*.tif", "-o", "p.zarr", "--windows=32,16", "--scale=1.25 mm", "--y-up")
    plate = Plate(SMALL.shape, 2.5e-3, conductance=0)
    store(plate.solve(20 + 40 * plate.grid()[1]))
    heat("--y-up", conductance=0)
    thermopiv("report", "h.zarr", "--piv", "p.zarr")
    assert "speed</dt><dd>1.00<" in Path("h-report.html").read_text("utf-8")
    on_grid = near_wall.common_grid(result(), result("p.zarr"), Path(), Path())[0][1]
    assert error(on_grid, 20 + 200 * (0.09875 - on_grid.y.values[:, None])) < 1e-3
    heat("--y-up", "--origin=500,0", "--overwrite", conductance=0)
    assert "same origin" in thermopiv("report", "h.zarr", "--piv", "p.zarr", status=1)


def test_a_wall_at_the_fluids_temperature_is_flagged():
    store(record(np.full((20, 30), 295.0), bad_share=0, fixed_pattern=0, noise=1e-4))
    assert "within noise of the fluid" in heat()
    assert (result().flag & HeatFlag.NEAR_FLUID).all()
    thermopiv("report", "h.zarr")
    assert "No pixel has an h" in Path("h-report.html").read_text("utf-8")


def test_bad_input_is_named_before_anything_is_written():
    np.savetxt("c.csv", np.full((20, 30), 45.5), "%.1f", ",")
    np.savetxt("e.csv", np.full((20, 30), 95.0), "%.1f", ",")
    np.savetxt("small.csv", np.full((10, 30), 0.9), "%.1f", ",")
    tifffile.imwrite("counts.tif", np.full((20, 30), 9000, np.uint16))
    Path("far.csv").write_text("zone,x [m],y [m]\na,10,10\na,20,20\n")
    Path("bare.csv").write_text("zone,x,y\na,10,10\na,20,20\n")
    for changes, status, message in [
        ({"unit": None}, 1, "does not say its unit"),
        ({"unit": "K"}, 1, "Celsius"),
        ({"source": "counts.tif"}, 1, "holds counts"),
        ({"fluid_temperature": "22"}, 2, "Celsius"),
        ({"fluid_temperature": None}, 2, "--cold-run"),
        ({"emissivity": "95"}, 2, "(0, 1]"),
        ({"emissivity": "e.csv"}, 1, "(0, 1]"),
        ({"emissivity": "small.csv"}, 1, "30 x 10 px"),
        ({"heat_flux": "650 W"}, 2, "--heat-flux is '650 W'"),
        ({"conductance": "0,6"}, 2, "decimal mark"),
        ({"zones": "far.csv"}, 1, "covers no pixel"),
        ({"zones": "bare.csv"}, 1, "no unit"),
        ({"frames": "0:5"}, 2, "only 1 frames"),
        ({"heat_capacity": "95"}, 1, "two frames"),
        ({"inverse": "power"}, 2, "needs --leading-edge"),
        ({"inverse": "power", "leading_edge": "60"}, 2, "downstream"),
        ({"uncertainty": "colour=2%"}, 2, "takes no uncertainty"),
        ({"uncertainty": "temperature=2%"}, 2, "uncertainty of temperature"),
    ]:
        assert message in heat(**{"source": "c.csv", "unit": "degC", **changes}, status=status)
        assert not Path("h.zarr").exists()


@pytest.mark.parametrize(
    ("name", "texts", "value"),
    [
        ("heat_flux", ["650W/m²", "0.65 kW/m^2", "650 W m-2", "0.065 W/cm2", "6.5e2"], 650),
        ("back_loss", ["2 W/m2K", "2 W/(m² K)", "2 W/m2/K", "2 W/m2.K", "2 W/m²°C"], 2),
        ("fluid_conductivity", ["0.6 W/mK", "600 mW/(m K)", "0.6 W/m·K", "0.6 W/m-K"], 0.6),
        ("layer_resistance", ["2e-4 m2K/W", "2 cm²K/W"], 2e-4),
        ("specific_heat", ["4.18 kJ/kgK"], 4180),
        ("ambient_temperature", ["20 °C", "20C", "68 degF"], 293.15),
        ("noise", ["40 mK", "0.04 degC", "0.04"], 0.04),
        ("conductance", ["0.6 W/K, 200 mW/K", ["0.6 W/K", "0.2 W/K"]], (0.6, 0.2)),
    ],
)
def test_units_as_people_type_them(name, texts, value):
    for text in texts:
        job = Settings(inputs="t.zarr", output="h.zarr", **{**RIG, name: text})
        assert getattr(job, name) == pytest.approx(value)
