"""Recordings that are not what they seem. Each gives the right number, or says why it cannot."""

import warnings
from functools import cache
from pathlib import Path

import av
import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import ndimage

from piv_jobs import run_piv
from thermopiv import ThermopivError, ThermopivWarning, piv, run
from thermopiv.execution import runner
from thermopiv.jobs.piv.looking import look
from thermopiv.jobs.piv.settings import Settings
from thermopiv.stacks import open_pairs
from thermopiv.synthetic.particles import Recording, particle_pair

SHAPE = (128, 160)
PULSING = 3 + 2 * np.sin(np.arange(24) * np.pi / 6)
DATA = Path(__file__).parents[3] / "shared/data"
pytestmark = pytest.mark.filterwarnings("ignore:Only .* of the vectors are valid")


def light(shifts, seed=0, shape=SHAPE, sigma=0.8, density=0.03):
    """A periodic field of spots, moved exactly by each (right, down)."""
    random = np.random.default_rng(seed)
    points = (random.random(shape) < density) * random.uniform(0.6, 1, shape)
    spectrum = ndimage.fourier_gaussian(np.fft.fft2(points), sigma) * 2 * np.pi * sigma**2
    return np.array([np.fft.ifft2(ndimage.fourier_shift(spectrum, s[::-1])).real for s in shifts])


def camera(frames, gain=150, offset=15, seed=1):
    noise = np.random.default_rng(seed).normal(0, 2, np.shape(frames))
    return np.clip(offset + gain * np.asarray(frames) + noise, 0, 255).round().astype("u1")


@cache
def pulsing(density=0.006, sigma=1.0):
    """(pair, exposure, y, x)"""
    return np.array(
        [light([(0, 0), (u, 0)], n, SHAPE, sigma, density) for n, u in enumerate(PULSING)]
    )


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(frames, **keys):
    tifffile.imwrite("in.tif", np.reshape(frames, (-1, *np.shape(frames)[-2:])), photometric=1)
    return run(
        {"kind": "piv", "inputs": "in.tif", "output": "r.zarr", **keys}, overwrite=True
    ).load()


def warned(match, frames, **keys):
    with pytest.warns(ThermopivWarning, match=match):
        return job(frames, **keys)


def assert_pulses(field, tolerance=0.06):
    found = field.u.where(field.flag == 0).median(("y", "x"))
    np.testing.assert_allclose(found, PULSING, atol=tolerance)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
def test_dark_particles_are_inverted_and_get_the_maximum(dtype):
    scratches = 60 * light([(0, 0)], 99, density=0.004)[0]  # bright, and at rest
    result = job(camera(pulsing(), -150, 170 + scratches).astype(dtype))
    assert (result.settings["particles"], result.settings["background"]) == ("dark", "max")
    assert_pulses(result)
    assert float(result.uu.median()) == pytest.approx(PULSING.var(ddof=1), rel=0.1)


def test_dark_dirt_does_not_make_bright_particles_dark():
    dirt = 90 * light([(0, 0)], 99, sigma=1.5, density=0.01)[0]
    result = job(camera(pulsing(), 60, 160 - dirt), background="min")
    assert result.settings["particles"] == "bright"
    assert_pulses(result)


@pytest.mark.parametrize("compute", [True, False])
def test_python_gives_dark_particles_what_it_gives_their_negative(compute):
    a, b = camera(pulsing()).swapaxes(0, 1)
    expected = piv(a, b, background="min")
    dark = [da.from_array(255 - one, (5, -1, -1)) for one in (a, b)]
    xr.testing.assert_identical(piv(*dark, background="max", compute=compute).compute(), expected)
    with pytest.warns(ThermopivWarning, match="maximum is the background instead"):
        xr.testing.assert_identical(
            piv(*dark, background="min", compute=compute).compute(), expected
        )
    with pytest.warns(ThermopivWarning, match="pattern of its own"):
        piv(*dark, background="min", particles="bright", compute=compute).compute()


@pytest.mark.parametrize("method", ["max", "mean", "median"])
def test_each_background_is_that_of_numpy_and_takes_glare_away(method, monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 5)
    glare = 120 * light([(0, 0)], 99)[0]
    frames = camera(pulsing(), 100, 10 + glare)
    frames = 255 - frames if method == "max" else frames
    assert_pulses(result := job(frames, background=method))
    stored = xr.open_zarr("r.zarr", group="auxiliary").background
    np.testing.assert_allclose(stored, getattr(np, method)(frames, axis=0), rtol=1e-6)
    np.testing.assert_array_equal(piv(*frames.swapaxes(0, 1), background=method).u, result.u)


@pytest.mark.parametrize("dirt", [60, 130])
def test_dirt_that_rivals_the_particles_is_subtracted_or_warned_of(dirt):
    frames = camera(pulsing(0.03), 60, 10 + dirt * light([(0, 0)], 99)[0])
    assert_pulses(job(frames))
    warned("something at rest", frames[:6])


def test_the_minimum_of_dense_speckle_is_declined():
    shifts = 3 + (PULSING - 3) / 4
    frames = [light([(0, 0), (u, 0)], n, SHAPE, 1.0, 0.25) for n, u in enumerate(shifts)]
    result = job(camera(frames, 50))
    assert "trial" in result.background_reason
    assert float(result.uu.median()) == pytest.approx(shifts.var(ddof=1), rel=0.04)


def test_a_minimum_that_one_unsampled_pair_spoils_is_dropped():
    frames = camera(pulsing(), 60, 150)
    frames[10] = camera(light([(0, 0)] * 2, 7, density=0.02), -100, 150)  # a splash on the window
    frames[10, 1] = np.roll(frames[10, 1], 3, axis=1)
    result = job(frames)
    assert result.settings["background"] == "none"
    assert float(result.uu.median()) == pytest.approx(PULSING.var(ddof=1), rel=0.15)
    assert not run_piv({"inputs": "in.tif", "output": "r.zarr"}).processed


FILM = [0, 1, 2, 3, 3, 4, 5, 6, 7, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("keys", "repeated"),
    [({}, [3, 8]), ({"gap": 2}, [2, 3, 7, 8]), ({"ensemble": True}, [3, 8])],
    ids=str,
)
def test_repeated_frames_are_left_out(keys, repeated, monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 4)
    frames = camera(light([(0.7 * n, 0) for n in range(11)]))[FILM]
    result = warned("is repeated in pairs", frames, pairing="consecutive", **keys)
    assert result.repeated_pairs == repeated
    assert float(result.mean_u.median()) == pytest.approx(0.7 * keys.get("gap", 1), abs=0.02)
    assert result.valid_share > 0.95
    if "ensemble" in keys:  # in every pass
        kept = np.delete(np.arange(len(frames) - 1), repeated)
        alone = piv(frames[kept], frames[kept + 1], result.settings["windows"], ensemble=True)
        assert float(abs(result.peak - alone.peak).mean()) < 0.005


def test_python_flags_a_repeated_frame():
    frames = camera(light([(2 * n, 0) for n in range(11)]))[FILM]
    with pytest.warns(ThermopivWarning, match="repeated in pairs 3, 8 "):
        field = piv(frames[:-1], frames[1:])
    assert (field.flag[[3, 8]] == 64).all()
    assert float(field.u.mean()) == pytest.approx(2, abs=0.02)


def filmed(frames, **keys):
    """As Motion JPEG, whose rate control stores each frame at another quality."""
    with av.open("in.avi", "w") as file:
        stream = file.add_stream("mjpeg", rate=25, bit_rate=4_000_000)
        stream.height, stream.width, stream.pix_fmt = *SHAPE, "yuvj420p"
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        file.mux(stream.encode())
    keys |= {"kind": "piv", "inputs": "in.avi", "output": "r.zarr", "pairing": "consecutive"}
    return run(keys, overwrite=True).load()


def test_repeats_that_a_codec_has_altered_are_found_by_their_vectors(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 4)
    frames = camera(light([(2 * n, 0) for n in (0, 0, 1, 2, 3, 3, 3, 4, 5, 6, 6, 7)]))
    with pytest.warns(ThermopivWarning, match="repeated in pairs 0, 4, 5, 9 "):
        result = filmed(frames, dt=0.5)
    assert float(result.mean_u.median()) == pytest.approx(4, abs=0.04)
    assert float(result.uu.median()) < 0.02
    assert (result.flag[[4, 9]] == 64).all()
    assert 0.95 < result.valid_share <= 1
    assert filmed(frames, keep_repeats=True).repeated_pairs == []


@pytest.mark.parametrize(
    "speeds", [[4, 3, 1, 0, 1, 3, 4], [2, 2, 0, -2, -2], [0, 0, 2, 2]], ids=str
)
def test_a_filmed_flow_may_pulse_turn_round_or_start(speeds):
    result = filmed(camera(light([(x, 0) for x in np.cumsum([0, *speeds])])))
    np.testing.assert_allclose(result.u.median(("y", "x")), speeds, atol=0.05)


def test_copies_of_one_pair_are_warned_of():
    warned("copies of one", camera(pulsing(0.03))[[0, 0, 0]])


def test_a_pair_that_was_saved_twice_counts_once_across_batches(monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH", 4)
    result = warned("repeated", camera(pulsing(0.03))[[0, 1, 1, 2, 2, 3, 4, 5]])
    assert (result.repeated_pairs, int(result["count"].max())) == ([2, 4], 6)


def test_a_flow_that_stops_is_no_repeat():
    result = job(camera(light([(x, 0) for x in (0, 2, 4, 4, 4, 6)])), pairing="consecutive")
    np.testing.assert_allclose(result.u.median(("y", "x")), [2, 2, 0, 0, 2], atol=0.02)


def test_one_image_twice_is_zero_and_a_warning():
    frame = camera(light([(0, 0)]))[0]
    with pytest.warns(ThermopivWarning, match="the same image"):
        assert float(abs(piv(frame, frame).u).max()) < 1e-3


@pytest.mark.parametrize("step", [(3, 1.5), (0, 2.5), (-2, 0)])
def test_interlacing_is_noticed_and_cured(step):
    fields = light([np.multiply(step, n) for n in range(4)], shape=(192, 192), sigma=1.0)
    frames = fields[::2].copy()
    frames[:, 1::2] = fields[1::2, 1::2]
    warned("interlaced", camera(frames))
    result = job(camera(frames), deinterlace=True)
    np.testing.assert_allclose([result.u.mean(), result.v.mean()], np.multiply(step, 2), atol=0.1)


def test_streaks_and_a_mosaic_are_not_interlacing():
    frames = sum(light([(t, t), (t + 3, t)]) for t in np.arange(0, 4, 0.5)) / 4
    frames[:, ::2] *= 0.7
    frames[:, :, ::2] *= 0.6
    assert job(camera(frames)).warnings == []


def test_stacked_exposures_are_noticed_though_the_images_share_particles():
    frames = [np.vstack(light([(6 * n, 0), (6 * n + 2, 0)])) for n in range(4)]
    warned("pair-by halves", camera(frames))
    warned("left and right halves", camera(frames).swapaxes(1, 2))
    assert float(job(camera(frames), pair_by="halves").u.mean()) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("keys", [{}, {"preset": "fine"}, {"windows": [32]}], ids=str)
@pytest.mark.parametrize("sigma", [0.8, 1.6])
def test_frames_that_do_not_correlate_have_no_vectors(keys, sigma):
    frames = [light([(0, 0)], seed, (256, 256), sigma, 0.02 / sigma**2)[0] for seed in (3, 4)]
    result = warned("do not correlate in pair 0", camera(frames), **keys)
    assert (result.flag == 2).all()
    assert result.u.isnull().all()
    assert result.uncorrelated_pairs == [0]


def test_a_shift_that_wraps_round_the_window_has_no_vectors_and_the_advice_works():
    frames = camera(light([(0, 0), (45, 0)], shape=(384, 384)))
    result = warned("do not correlate", frames)
    assert not (result.flag == 0).any()
    assert "windows 128,64,32,16,16" in " ".join(result.warnings)
    result = warned("exceed a quarter", frames, windows="128,64,32,16,16")
    assert float(result.mean_u.median()) == pytest.approx(45, abs=0.05)


def test_only_the_half_that_does_not_correlate_is_lost():
    a, b = light([(0, 0), (3, 0)], shape=(256, 512))
    b[:, 256:] = light([(0, 0)], 9, (256, 256))[0]
    with pytest.warns(ThermopivWarning, match="do not correlate"):
        field = piv(*camera([a, b]))
    valid = field.flag == 0
    assert valid.sel(x=slice(240)).mean() > 0.97
    assert (valid & (abs(field.u - 3) > 1)).mean() < 0.01


def test_a_sheared_channel_between_unseeded_walls_keeps_its_vectors():
    def flow(x, y):
        return 8 * np.clip(1 - ((y - 128) / 25) ** 2, 0, 1), 0 * x

    sparse, rows = Recording(density=0.005), np.indices((256, 256))[0]
    frames = np.array([particle_pair(flow, rows.shape, seed, sparse) for seed in range(40)])
    frames = camera(frames * (abs(rows - 128) < 25), 150 / frames.max())
    with warnings.catch_warnings(action="ignore"):
        channel = piv(*frames.swapaxes(0, 1), ensemble=True).sel(y=slice(108, 148))
    assert ((channel.flag == 0) & (abs(channel.u - flow(0, channel.y)[0]) < 1.5)).mean() > 0.7


def test_a_mask_can_be_inverted_and_its_share_is_given():
    tifffile.imwrite("flow.tif", (np.indices(SHAPE)[1] < 40).astype("u1"))
    result = job(camera(pulsing(0.03)[:2]), mask="flow.tif", invert_mask=True)
    np.testing.assert_array_equal((result.flag == 1).all(("pair", "y")), result.x > 39)
    summary = run_piv({"inputs": "in.tif", "output": "r.zarr"}, mask="flow.tif", invert_mask=True)
    assert f"{100 * float((result.x > 39).mean()):.1f} % of the field" in summary.text


@pytest.mark.parametrize("reference", ["still.tif", "in/still.tif", -1])
def test_one_reference_against_every_frame(reference):
    Path("in").mkdir()
    for name, frame in zip(
        ("still", "hot1", "hot2"), camera(light([(0, 0), (1, 0), (2.5, 0)])), strict=True
    ):
        tifffile.imwrite(f"in/{name}.tif", frame)
    keys = {"kind": "piv", "inputs": "in", "output": "r.zarr", "pairing": "reference"}
    result = run(keys | {"reference_frame": reference}).load()
    np.testing.assert_allclose(result.u.median(("y", "x")), [1, 2.5], atol=0.02)
    for wrong in ({"reference_frame": "cold.tif"}, {"background": "min"}):
        with pytest.raises(ThermopivError, match="reference frame"):
            run(keys | {"reference_frame": reference} | wrong, overwrite=True)


@pytest.mark.skipif(not DATA.is_dir(), reason="the real recordings are not here")
@pytest.mark.parametrize(
    "name",
    [
        *(f"piv/challenge{case}" for case in ("2001_A", "2003_A", "2014_B")),
        "piv/pivlab_jet",
        "cameras/lavision",
        "stereo/challenge2014_E/particles/cam1_05*",
    ],
)
def test_real_recordings_raise_no_alarm(name):
    found, *_ = look(Settings(inputs="in", output="r.zarr"), open_pairs(DATA / name), None)
    assert not found.traits.dark
    assert found.doubts == []
