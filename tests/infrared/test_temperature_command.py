from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from infrared_files import convert, counts, fff, jpeg, load, ptw, real, scene, signal, thermopiv

from thermopiv import open_stack
from thermopiv.execution import runner
from thermopiv.jobs.temperature import plan, tasks
from thermopiv.thermography.radiometry import Flag

STILLS = "200_deg_neutral Aqua_Tower_thermal_image Aqua_Tower_thermal_imaging IR_Fussbodenheizung"
COUNT = 0.006  # K: half a count of the made-up camera, with room for the emissivity


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record([signal(scene())] * 3)


def record(seen, emissivities=(1, 1, 1)):
    frames = zip(seen, emissivities, strict=True)
    data = [fff(counts(s), emissivity=e, seconds=2 * n) for n, (s, e) in enumerate(frames)]
    Path("a.seq").write_bytes(b"".join(data))


def assert_scene(result, tolerance=COUNT):
    assert float(abs(result.temperature - scene()).max(skipna=False)) < tolerance


@pytest.mark.parametrize("name", [*STILLS.split(), "IR_moving_car", "sunflower"])
def test_stills_match_flir_tools(name):
    ours = convert(real(f"flir_stills/{name}.jpg")).isel(frame=0)
    theirs = open_stack(real(f"flir_stills/{name}.csv"))[0].astype(float)
    error = np.abs(ours.temperature.values - 273.15 - theirs)[theirs > -40]
    print(name, error.max())
    assert error.max() < 0.002
    assert ours.flag.values[theirs <= -40].all()


def test_real_sequences():
    result = convert(real("flir_sequences/SampleSEQ.seq"))
    assert result.temperature.shape == (2, 480, 640)
    assert result.time.values.tolist() == [0, 3.967]
    path = real("flir_sequences/frame_000000_le.fff")
    assert (open_stack(path)[0].min(), open_stack(path)[0].max()) == (17899, 19192)
    celsius = convert(path).temperature.values - 273.15
    np.testing.assert_allclose([celsius.min(), celsius.max()], [22.943, 29.497], atol=0.001)


def test_each_frame_uses_its_own_stored_emissivity(backend):
    shares = (0.9, 0.9, 0.7)
    record([e * signal(scene()) + (1 - e) * signal(290) for e in shares], shares)
    result = convert("a.seq", "--backend", backend)
    assert_scene(result)
    assert result.emissivity.values.tolist() == list(shares)
    assert result.reflected_temperature == 290
    assert result.coords["time"].values.tolist() == [0, 2, 4]
    kelvin = result.temperature.astype(float)
    np.testing.assert_allclose(result.mean_temperature, kelvin.mean("frame"))
    np.testing.assert_allclose(result.std_temperature, kelvin.std("frame", ddof=1), atol=1e-6)


@pytest.mark.parametrize(
    "log",
    [
        "time [ms];T reflected [°C]\n0;6,85\n4000;46,85",
        "frame,reflected_temperature_K,pressure\n0,280,1\n1,,1\n2,320,1",
        "frame,reflected_temperature_K\n1,280\n3,320",
        "reflected temperature (K)\n280\n300\n320",
        "time,t_refl [K]\n22:13:19,270\n22:13:25,330",
        "timestamp,t_refl [K]\n2023-11-14 22:13:19,270\n2023-11-14 22:13:25,330",
    ],
)
def test_a_map_a_log_the_air_and_a_window(log):
    shares = np.linspace(0.8, 1, scene().size).reshape(scene().shape)
    np.savetxt("map.csv", shares, delimiter=",")
    Path("log.csv").write_text(log, "utf-8")
    leaving = [shares * signal(scene()) + (1 - shares) * signal(t) for t in (280, 300, 320)]
    record([0.9 * (0.95 * one + 0.05 * signal(285)) + 0.1 * signal(310) for one in leaving])
    flags = "--air-transmission 0.95 --air-temperature 285 --window-transmission 90%"
    words = f"a.seq --emissivity map.csv --conditions log.csv {flags} --window-temperature 310K"
    assert_scene(convert(*words.split()))


def test_pixels_out_of_range_are_flagged_and_never_clipped():
    kelvin = scene()
    kelvin[0, :2] = 220, 400
    pixels = counts(signal(kelvin))
    pixels[0, 2:4] = 0, 65535
    Path("a.fff").write_bytes(fff(pixels))
    result = convert("a.fff").isel(frame=0)
    np.testing.assert_allclose(result.temperature[0, :4], [220, 400, np.nan, np.nan], atol=0.02)
    expected = [1, 2, Flag.BELOW_RANGE | Flag.NO_SOLUTION, Flag.SATURATED, 0]
    assert result.flag[0, :5].values.tolist() == expected


def test_bad_pixels_are_found_without_taking_an_edge_for_them():
    kelvin = scene((30, 30))
    kelvin[10:20, 10:20] += 30
    seen = signal(kelvin)
    seen[4, 5] = seen[25, 6] = signal(380)
    record([seen] * 3)
    result = convert("a.seq", "--bad-pixels", "auto").isel(frame=0)
    assert np.argwhere(result.flag.values == Flag.REPLACED).tolist() == [[4, 5], [25, 6]]
    np.testing.assert_allclose(result.temperature, kelvin, atol=COUNT)


def test_matrices_take_their_unit_from_a_title_or_a_flag():
    np.savetxt("m.csv", scene() - 273.15, "%.3f", ";", header="Unit: °C", encoding="cp1252")
    assert_scene(convert("m.csv"), 1e-4)
    tifffile.imwrite("m.tif", np.rint([scene() * 100] * 2).astype("u2"))
    result = convert("m.tif", "--unit", "cK", "--frame-rate", "50 Hz")
    assert_scene(result, 1e-4)
    assert result.time.values.tolist() == [0, 0.02]


def test_a_lost_file_costs_one_frame():
    for number in range(3):
        data = fff(counts(signal(scene())), seconds=number)
        Path(f"{number}.fff").write_bytes(data[: 99 if number == 1 else None])
    assert "1.fff: it is truncated" in thermopiv("temperature", "*.fff", "-o", "t.zarr")
    result = load("t.zarr")
    assert (result.flag[1] == Flag.UNREADABLE).all()
    assert (result["count"] == 2).all()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("a.seq --reflected-temperature 22", 2, "Celsius given as kelvin"),
        ("a.seq --emissivity 0", 2, "in (0, 1]"),
        ("a.seq --emissivity 95", 2, "in (0, 1]"),
        ("a.seq --emissivity m.csv", 2, "An emissivity in m.csv"),
        ("a.seq --humidity 45", 2, "45 %"),
        ("a.seq --unit K", 2, "holds counts"),
        ("a.seq --calibration m.csv", 1, "not a calibration"),
        ("a.seq --conditions short.csv", 1, "Log the whole recording"),
        ("a.seq --conditions short.csv --emissivity 1.5", 2, "in (0, 1]"),
        ("plain.jpg", 1, "no radiometric data"),
        ("a.ptw", 1, "no calibration"),
        ("m.csv", 1, "Give --unit"),
        ("m.csv --unit K", 1, "Celsius given as kelvin"),
        ("m.csv --unit degC --emissivity 0.9", 2, "holds temperatures"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(words, status, message):
    np.savetxt("m.csv", scene() - 273.15, delimiter=",")
    Path("plain.jpg").write_bytes(jpeg())
    Path("a.ptw").write_bytes(ptw(np.ones((1, 4, 4))))
    Path("short.csv").write_text("time,emissivity\n0,0.9\n1,0.9\n")
    assert message in thermopiv("temperature", *words.split(), "-o", "t.zarr", status=status)
    assert not Path("t.zarr").exists()


def test_a_stopped_run_continues_and_another_job_is_refused(monkeypatch):
    record([signal(scene() + n) for n in range(3)])
    monkeypatch.setattr(runner, "LONGEST_BATCH", 1)
    monkeypatch.setattr(plan, "_CHECKPOINT_SECONDS", 0)
    whole, original = convert("a.seq"), tasks.convert_batch

    def stopping(context, stack, start, *rest):
        if start == 2:
            raise KeyboardInterrupt
        return original(context, stack, start, *rest)

    words = ("temperature", "a.seq", "-o", "r.zarr", "--workers", "1")
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "convert_batch", stopping)
        thermopiv(*words, status=1)
    assert "emissivity was not set" in thermopiv(*words, "--emissivity", "0.5", status=1)
    assert "done by an earlier run" in thermopiv(*words)
    xr.testing.assert_equal(load("r.zarr"), whole)


def test_the_job_file_and_the_report():
    thermopiv("init", "temperature")
    job = Path("temperature.toml")
    text = job.read_text().replace("recording.seq", "a.seq").replace("\n# ", "\n#")
    for key in ("emissivity", "distance", "humidity", "dt", "bad_pixels"):
        text = text.replace(f"#{key} =", f"{key} =")
    job.write_text(text)
    assert "(air model)" in thermopiv("run", job, "--dry-run")
    assert not Path("temperature.zarr").exists()
    thermopiv("run", job)
    flags = "--emissivity 0.95 --distance 0.6 --humidity 0.45 --frame-rate 50"
    xr.testing.assert_equal(load("temperature.zarr"), convert("a.seq", *flags.split()))
    thermopiv("report", "temperature.zarr")
    assert Path("temperature-report.html").read_text("utf-8").count("<img") == 2
