"""What crosses the bus in infrared work, and results that stay on the GPU."""

import warnings

import numpy as np
import pytest
import tifffile
import xarray as xr

import gpus
import thermopiv
from emulator import Gpu
from recordings import WINDOWS, stack
from thermopiv.api.gpu_results import moved
from thermopiv.errors import BackendError, SettingError
from thermopiv.execution import runner
from thermopiv.stacks.python_arrays import bare
from thermopiv.synthetic.camera import Camera
from thermopiv.synthetic.plate import Plate
from thermopiv.thermography.radiometry import Flag

pytestmark = pytest.mark.usefixtures("native", "unchecked")

PLATE = Plate((40, 64), 2.5e-3, conductance=0.01)
FRAMES, BATCH, PIXELS = 12, 6, 40 * 64
MOMENTS = 24 * PIXELS  # bytes of a batch's count, mean and squares
TABLES = 512  # bytes of a batch's numbers and taps, at most
SCENE = {"emissivity": 0.95, "reflected_temperature": 295.0}
UNSTEADY = {"heat_capacity": 500.0, "frame_interval": 1.0, "filter_width": 2.0, "time_halo": 2}


def emulated(test):
    for mark in gpus.EMULATED:
        test = mark(test)
    return test


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", BATCH)
    monkeypatch.setattr("thermopiv.thermography.selfcheck._first_use", lambda gpu, host: None)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Counts of a plate under a known h, and the keywords that convert them."""
    folder, camera, bodies = tmp_path_factory.mktemp("rig"), Camera.make(PLATE.shape), []
    for kelvin in (290, 305, 320, 335):
        tifffile.imwrite(folder / f"{kelvin}.tif", camera.record(kelvin, 16))
        bodies.append({"temperature": kelvin, "inputs": str(folder / f"{kelvin}.tif")})
    job = {"kind": "calibrate", "black_body": bodies, "output": str(folder / "camera.zarr")}
    thermopiv.run(job, backend="numpy")
    counts = camera.record(PLATE.solve(25.0), FRAMES, **SCENE)
    return counts, {"calibration": job["output"], **SCENE}


def crossed(machine):
    """Bytes up and down since it was last asked."""
    sizes = [sum(call.size for call in machine.calls(kind)) for kind in ("upload", "download")]
    machine.log.clear()
    return sizes


def fetched(result, cuda, gpu=0):
    """On another stream than any that made it, so that unfinished work shows."""
    for name, variable in result.items():
        assert isinstance(variable.data, cuda.cupy.ndarray), name
        assert variable.data.device.id == gpu
    with cuda.cupy.cuda.Device(gpu), cuda.cupy.cuda.Stream(non_blocking=True):
        return result.copy(data={name: one.data.get() for name, one in result.items()})


def assert_alike(found, expected, **tolerance):
    assert set(found.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert (found[name].dtype, found[name].attrs) == (variable.dtype, variable.attrs), name
        np.testing.assert_allclose(found[name], variable, err_msg=name, **tolerance)


@emulated
def test_counts_go_up_once_and_only_what_is_stored_or_merged_comes_down(emulate, rig, tmp_path):
    counts, keywords = rig[0].copy(), dict(rig[1])
    counts[3], counts[BATCH] = counts[2], counts[BATCH - 1]
    counts[1, 5, 5:8] = 65535, 60000, 4000
    keywords["bad_pixels"] = np.pad(np.ones((8, 8)), ((20, 12), (30, 26)))
    log = tmp_path / "log.csv"
    log.write_text("frame,emissivity\n0,0.95\n3,0.95\n4,0.9\n11,0.9")
    keywords |= {"emissivity": None, "conditions": log}
    machine = emulate().machine
    with pytest.warns(thermopiv.ThermopivWarning, match="2 of 12 frames repeat"):
        found, expected = (
            thermopiv.temperature(counts, backend=name, **keywords) for name in ("cuda", "numpy")
        )
    assert_alike(found, expected, atol=3e-4)
    assert np.bitwise_or.reduce(found.flag.values, None) == sum(Flag) - Flag.UNREADABLE
    assert found.attrs["flagged_shares"] == expected.attrs["flagged_shares"]

    up, down = crossed(machine)
    maps = PIXELS * (2 * 8 + 2 * 4 + 1)  # R and O, the range, and the bad pixels: once a job
    assert 0 <= up - counts.nbytes - maps < 2 * TABLES
    assert down == 5 * counts.size + 2 * MOMENTS


@emulated
def test_a_lost_frame_is_blank_and_flagged(emulate, tmp_path):
    steps = np.random.default_rng(0).integers(7500, 7600, (3, 8, 9), np.uint16)
    for number, frame in enumerate(steps):
        tifffile.imwrite(tmp_path / f"{number}.tif", frame)
    (tmp_path / "1.tif").write_bytes((tmp_path / "1.tif").read_bytes()[:-60])
    emulate()
    with pytest.warns(thermopiv.ThermopivWarning, match="1 of 3 frames could not be read"):
        found = thermopiv.temperature(tmp_path / "*.tif", unit="0.04 K", backend="cuda")
    np.testing.assert_allclose(found.temperature, steps * [[[0.04]], [[np.nan]], [[0.04]]], 1e-7)
    assert (found.flag.values.T == [0, Flag.UNREADABLE, 0]).all()
    assert (found["count"] == 2).all()


@emulated
def test_steady_heat_from_counts_sends_no_frame_twice(emulate, rig, tmp_path):
    tifffile.imwrite(tmp_path / "counts.tif", rig[0])
    machine, maps = emulate().machine, {}
    for name in ("cuda", "cpu"):
        kelvin, heat = (str(tmp_path / f"{name}{step}.zarr") for step in (1, 2))
        job = {"inputs": str(tmp_path / "counts.tif"), "output": kelvin, **rig[1]}
        thermopiv.run({"kind": "temperature", **job}, backend=name)
        job = {"inputs": kelvin, "output": heat, "filter_width": 2.0, **PLATE.keywords}
        maps[name] = thermopiv.run({"kind": "heat", **job}, backend=name).h.values
    np.testing.assert_allclose(maps["cuda"], maps["cpu"], rtol=1e-3)
    assert np.median(maps["cuda"]) == pytest.approx(25, rel=0.01)
    up, down = crossed(machine)
    # Beyond the temperature job's, the mean image's: less than one more copy of the frames.
    assert up < rig[0].nbytes + PIXELS * (25 + 4 * FRAMES)
    assert down < 5 * rig[0].size + 2 * MOMENTS + PIXELS * 4 * FRAMES


@emulated
def test_unsteady_heat_from_counts_crosses_four_times_a_frame(emulate, rig):
    kelvin = thermopiv.temperature(rig[0][:5], backend="cpu", **rig[1]).temperature
    keywords = PLATE.keywords | UNSTEADY | {"heat_flux": np.full(PLATE.shape, PLATE.heat_flux)}
    machine = emulate().machine
    found = thermopiv.heat_transfer(kelvin, backend="cuda", **keywords)
    up, down = crossed(machine)
    expected = thermopiv.heat_transfer(kelvin, backend="cpu", **keywords)
    assert_alike(found, expected, rtol=1e-3, atol=0.01)
    assert float(found.h.median()) == pytest.approx(25, rel=0.02)
    # Float32 images a frame. Up: for the median, the noise and the Laplacian, and three for the
    # balance. Down: the median, 1.5 of noise, the Laplacian, and 6.25 of the balance. Tuning takes
    # the median again, the noise has a border, and the map goes up once.
    assert up / kelvin.nbytes < 8.1
    assert down / kelvin.nbytes < 11


def test_counts_on_a_gpu_give_temperatures_and_h_there(cuda, rig):
    counts, keywords = rig[0], rig[1] | {"emissivity": np.full(PLATE.shape, 0.95), "dt": 1.0}
    expected = thermopiv.temperature(counts, backend="cpu", **keywords)
    expected_maps = thermopiv.heat_transfer(expected.temperature, backend="cpu", **PLATE.keywords)
    with cuda.cupy.cuda.Stream(non_blocking=True):  # they may not even have arrived yet
        there = xr.DataArray(cuda.cupy.asarray(counts), dims=("frame", "y", "x"))
        keywords["emissivity"] = cuda.cupy.asarray(keywords["emissivity"])
        found = thermopiv.temperature(there, keep_on_gpu=True, **keywords)
    assert_alike(fetched(found, cuda), expected, atol=3e-4)
    mask = cuda.cupy.asarray(np.zeros(PLATE.shape, bool))
    maps = thermopiv.heat_transfer(found.temperature, mask=mask, keep_on_gpu=True, **PLATE.keywords)
    np.testing.assert_allclose(fetched(maps, cuda).h, expected_maps.h, rtol=1e-3)


def test_counts_on_a_gpu_give_numpy_arrays_by_default(cuda):
    steps = np.random.default_rng(0).integers(7500, 7600, (3, 8, 9), np.uint16)
    with cuda.cupy.cuda.Stream(non_blocking=True):  # which is not the one that reads them
        frames = thermopiv.open_stack(cuda.cupy.asarray(steps))
    found = thermopiv.temperature(frames, unit="0.04 K")
    assert isinstance(found.temperature.data, np.ndarray)
    np.testing.assert_allclose(found.temperature, 0.04 * steps, rtol=1e-7)


@emulated
def test_kept_temperatures_never_come_to_the_host(emulate, rig):
    cuda = emulate(Gpu(), Gpu())
    tall = np.random.default_rng(0).integers(7500, 7600, (FRAMES, 320, 64), np.uint16)
    # Of such tall frames the checks take a few rows.
    with cuda.cupy.cuda.Device(1):
        counts = cuda.cupy.asarray(tall)
    crossed(cuda.machine)
    found = thermopiv.temperature(counts, unit="0.04 K", keep_on_gpu=True)
    assert {call.stream.device_id for call in cuda.machine.log} == {1}
    up, down = crossed(cuda.machine)
    assert up == 8 * MOMENTS  # the mean, deviation and count
    # The flags, to be counted, and four frames that the checks look at.
    assert down - 2 * 8 * MOMENTS - tall.size < 6 * tall[0].nbytes
    np.testing.assert_allclose(fetched(found, cuda, 1).temperature, tall * 0.04, rtol=1e-7)

    crossed(cuda.machine)
    kelvin = found.temperature[:, :, :40]
    maps = thermopiv.heat_transfer(kelvin, 1e-3, 650, 295, 295, 0.95, conductance=0, noise=1)
    assert crossed(cuda.machine)[0] < 3.1 * kelvin[0].nbytes  # the mean, to be mended and balanced
    assert float(maps.wall_temperature.mean()) == pytest.approx(0.04 * tall[..., :40].mean())


@pytest.mark.parametrize("backend", ["cuda", "cpu"])
def test_one_frame_and_an_unsteady_run_are_kept_too(cuda, rig, backend):
    asked = {"backend": backend, "keep_on_gpu": True}
    expected = thermopiv.temperature(rig[0][:3], backend="cpu", **rig[1]).temperature
    one = thermopiv.temperature(cuda.cupy.asarray(rig[0][0]), **asked, **rig[1])
    np.testing.assert_allclose(fetched(one, cuda).temperature, expected[0], atol=3e-4)
    keywords = PLATE.keywords | UNSTEADY | {"noise": 0.04}
    maps = thermopiv.heat_transfer(cuda.cupy.asarray(expected.values), **asked, **keywords)
    assert np.nanmedian(fetched(maps, cuda).h) == pytest.approx(25, rel=0.02)


@emulated
@pytest.mark.parametrize(
    "more", [{"uncertainty": True, "y_up": True}, {"ensemble": True}, {"backend": "cpu"}], ids=str
)
def test_vectors_stay_on_the_gpu_of_the_frames(emulate, more):
    cuda = emulate(Gpu(), Gpu())
    frames = stack(3).copy()
    if "ensemble" not in more:  # the stand-in cannot pick pairs out of an array
        frames[1, 1] = frames[0, 1]
    with cuda.cupy.cuda.Device(1):
        a, b = map(cuda.cupy.asarray, frames)
    said = []
    for keep in (False, True):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            field = thermopiv.piv(a, b, WINDOWS, keep_on_gpu=keep, **more)
        said.append((field, [str(one.message) for one in caught]))
    xr.testing.assert_identical(fetched(said[1][0], cuda, 1), said[0][0])
    assert said[1][1] == said[0][1]
    assert any("repeated in pair 1" in text for text in said[1][1]) != ("ensemble" in more)


@emulated
def test_kept_vectors_make_no_round_trip(emulate):
    cuda = emulate()
    a, b = map(cuda.cupy.asarray, stack(2))
    crossed(cuda.machine)
    field = thermopiv.piv(a, b, WINDOWS)
    up, down = crossed(cuda.machine)
    thermopiv.piv(a, b, WINDOWS, keep_on_gpu=True)
    kept_up, kept_down = crossed(cuda.machine)
    assert kept_up <= up
    assert down - kept_down == 4 * field.u.nbytes


@emulated
def test_converge_takes_a_result_that_lies_on_a_gpu(emulate):
    steps = np.random.default_rng(0).integers(7500, 7600, (40, 8, 9), np.uint16)
    counts = emulate().cupy.asarray(steps)
    studies = (
        thermopiv.converge(thermopiv.temperature(counts, unit="0.04 K", keep_on_gpu=keep))
        for keep in (True, False)
    )
    xr.testing.assert_identical(*studies)


def test_xarray_wraps_an_array_of_the_real_cupy_as_it_is():
    """An address that is never read needs no GPU."""
    cupy = pytest.importorskip("cupy")
    address = cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(4096, 96, None, 0), 0)
    array = cupy.ndarray((2, 3, 4), np.float32, address)
    result = moved(xr.Dataset({"u": (("frame", "y", "x"), array)}), array)
    assert bare(result.u) is array
    assert isinstance(result.isel(frame=0).u.data, cupy.ndarray)


@emulated
def test_a_request_that_cannot_be_met_says_what_to_do(emulate):
    frames = stack(1)[0]
    there = emulate(Gpu(memory=2 * frames.nbytes)).cupy.asarray(frames)
    with pytest.raises(BackendError, match="Give fewer frames at once"):
        thermopiv.temperature(there, unit="0.04 K", keep_on_gpu=True)
    with pytest.raises(SettingError, match=r"Give cupy.asarray\(a\)"):
        thermopiv.piv(frames, there, keep_on_gpu=True)
    with pytest.raises(SettingError, match=r"Give cupy.asarray\(counts\)"):
        thermopiv.temperature("run.seq", keep_on_gpu=True)
    with pytest.raises(SettingError, match=r"Give cupy.asarray\(temperature\)"):
        thermopiv.heat_transfer(frames, keep_on_gpu=True, **PLATE.keywords)
    with pytest.raises(SettingError, match="Leave out keep_on_gpu or compute=False"):
        thermopiv.piv(there, there, keep_on_gpu=True, compute=False)
    with pytest.raises(SettingError, match="give True or False"):
        thermopiv.piv(there, there, keep_on_gpu="no")
