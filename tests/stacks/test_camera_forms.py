"""Camera files, arrays and video give the recording's frames, in its order."""

import pickle
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from camera_writers import write_b16, write_cine, write_im7, write_mraw, write_video
from click.testing import CliRunner
from shifted_recording import SHAPE, SHIFTS, record, shifts_of

from thermopiv.cli import main
from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.stacks import open_pairs, open_stack
from thermopiv.stacks.datasets import open_named_dataset
from thermopiv.stacks.formats.photron import pixels_for

SAMPLES = Path(__file__).parents[3] / "shared/data/cameras"
PAIRS = record()
FRAMES = PAIRS.reshape(-1, *SHAPE)
BYTES = (FRAMES >> 4).astype("u1")


def write_hdf5(path, frames, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("camera/images", data=frames, **options)
        file["times"], file["probes"] = np.arange(24.0), np.zeros((24, 3))


def each(pattern, write, items, **options):
    def save(folder):
        for number, item in enumerate(items, 1):
            write(folder / pattern.format(number), item, **options)
        return items

    return save


def one(name, write, frames, **options):
    return each(name, write, frames[None], **options)


FORMS = {
    **{f"im7 {n}": each("B{}.im7", write_im7, PAIRS, packing=n) for n in (0, 1, 2, 3, 20)},
    "im7 float": each("B{}.IM7", write_im7, PAIRS.astype("f4"), packing=2),
    "im7 single bytes": each("B{}.im7", write_im7, BYTES[:, None]),
    "b16": each("Cam1_{}.b16", write_b16, FRAMES),
    "cine 8": one("run.cine", write_cine, BYTES, bits=8),
    "cine 10": one("run.cine", write_cine, FRAMES >> 2, bits=10),
    "cine 12": one("run.cine", write_cine, FRAMES, bits=12),
    "cine 16": one("run é [1].cine", write_cine, FRAMES),
    "mraw 8": one("run.mraw", write_mraw, BYTES, bits=8),
    "mraw 12": one("run.mraw", write_mraw, FRAMES, bits=12, description=".cih"),
    "mraw 16": one("run.MRAW", write_mraw, FRAMES, description=".CIHX"),
    "npy frames": each("{}.npy", np.save, FRAMES),
    "npy twos": each("{}.npy", np.save, PAIRS.astype("f8")),
    "npy run": one("run.npy", np.save, FRAMES.astype(">u2")),
    "npy pairs": one("run.npy", np.save, PAIRS.astype("i8")),
    "npy fortran": each("run.npy", np.save, [np.asfortranarray(PAIRS)]),
    "hdf5 frames": each("{}.h5", write_hdf5, FRAMES),
    "hdf5 run": one("run.hdf5", write_hdf5, FRAMES.astype(">f4")),
    "hdf5 pairs": one("run.h5", write_hdf5, PAIRS, compression="gzip"),
    "ffv1": one("run é [1].mkv", write_video, FRAMES, codec="ffv1", pixels="gray16le"),
    "raw avi": one("run.avi", write_video, BYTES, codec="rawvideo", pixels="gray"),
    "colour avi": one("run.avi", write_video, BYTES, codec="rawvideo", pixels="bgr24"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_frames_and_their_shifts(form, tmp_path):
    truth = np.reshape(FORMS[form](tmp_path), (-1, *SHAPE))
    stack = pickle.loads(pickle.dumps(open_stack(tmp_path)))
    order = np.random.default_rng(1).permutation(len(truth))
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(stack.__getitem__, order)), truth[order])
    assert shifts_of(open_pairs(tmp_path)) == SHIFTS
    part = stack.take([5, 2])
    assert np.array_equal(list(part), truth[[5, 2]])
    rate = pytest.approx(1 / 4000) if form.startswith(("cine", "mraw")) else None
    pulse = pytest.approx(250e-6) if form.startswith("im7") and "single" not in form else None
    assert (part.frame_interval, part.pulse_interval) == (rate, pulse)


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "options"),
    [
        ("run.mp4", "libx264", "yuv420p", {"x264-params": "keyint=9:bframes=3:b-adapt=0"}),
        ("run.mkv", "libx264", "yuv420p", {"x264-params": "keyint=9:b-adapt=0:open-gop=1"}),
        ("run.avi", "libx264", "yuv420p", {"x264-params": "keyint=9:bframes=3:b-adapt=0"}),
        ("run.avi", "mpeg4", "yuv420p", {"bf": "2", "g": "7"}),
        ("run.mov", "mpeg4", "yuv420p", {"bf": "2", "g": "7"}),
        ("run.avi", "mpeg4", "yuv420p", {"g": "7"}),
        ("run.avi", "mjpeg", "yuvj420p", {}),
    ],
)
def test_lossy_video_keeps_its_order_under_random_access(name, codec, pixels, options, tmp_path):
    write_video(tmp_path / name, BYTES, codec, pixels, options)
    stack = open_stack(tmp_path / name)
    in_turn = np.array(list(stack))
    assert shifts_of(open_pairs(stack)) == SHIFTS
    for index in np.random.default_rng(2).integers(len(BYTES), size=40):
        assert np.array_equal(stack[index], in_turn[index])


def test_dropped_video_frames_are_pointed_out(tmp_path):
    write_video(tmp_path / "run.mkv", BYTES[:6], "ffv1", "gray", stamps=[0, 1, 2, 4, 5, 6])
    with pytest.warns(ThermopivWarning, match="after frame 2"):
        open_stack(tmp_path)


def test_a_video_that_is_cut_short_ends_in_an_error(tmp_path):
    path = tmp_path / "run.avi"
    write_video(path, BYTES, "rawvideo", "gray")
    path.write_bytes(path.read_bytes()[:70_000])
    assert np.array_equal(open_stack(path)[3], BYTES[3])
    with pytest.raises(InputError, match=r"run\.avi"):
        open_stack(path)[-1]


def test_a_playlist_is_not_followed(tmp_path):
    write_video(tmp_path / "other.avi", BYTES, "rawvideo", "gray")
    (tmp_path / "run.avi").write_text("ffconcat version 1.0\nfile other.avi\n")
    with pytest.raises(InputError, match="not an AVI"):
        open_stack(tmp_path / "run.avi")


@pytest.mark.parametrize("form", ["im7 1", "cine 12", "npy pairs", "hdf5 run", "ffv1"])
def test_the_command_finds_the_shifts(form, tmp_path):
    (tmp_path / "in").mkdir()
    FORMS[form](tmp_path / "in")
    out = tmp_path / "out.zarr"
    words = ["piv", str(tmp_path / "in"), "-o", str(out), "--windows", "32,16"]
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    with xr.open_zarr(out, consolidated=False) as result:
        u = np.nanmedian(result.u.values, axis=(1, 2))
    assert np.rint(u / u[0]).tolist() == [shift[0] for shift in SHIFTS]  # with or without a dt


# CRC-32 of all frames as little-endian uint16, as the independent reader gives them.
@pytest.mark.parametrize(
    ("sample", "reader", "shape", "checksum", "frame", "pulse"),
    [
        ("lavision/1camera.im7", "lvpyio", (2, 1024, 1376), 1592607573, None, 0.01),
        ("pco/Cam1_0001A.b16", "pco_image", (1, 1040, 1392), 2680474179, None, None),
        ("pco/Cam1_0001B.b16", "pco_image", (1, 1040, 1392), 753759338, None, None),
        ("phantom/cine_781.cine", "pims", (15, 256, 256), 2686744807, 1 / 9003.4175, None),
        ("photron/ball_12bit.mraw", "pyMRAW", (15, 384, 384), 2497420168, 1 / 30000, None),
        ("photron/beam.mraw", "pyMRAW", (4, 80, 1024), 997628797, 2500 / 50000, None),
    ],
)
def test_real_files_match_an_independent_reader(sample, reader, shape, checksum, frame, pulse):
    if not (SAMPLES / sample).exists():
        pytest.skip("the camera samples are absent")
    stack = open_stack(SAMPLES / sample)
    frames = np.array(list(stack), "<u2")
    assert (frames.shape, zlib.crc32(frames.tobytes())) == (shape, checksum), reader
    assert stack.frame_interval == (frame and pytest.approx(frame, rel=1e-4))
    assert stack.pulse_interval == (pulse and pytest.approx(pulse))


def test_a_description_stands_for_its_mraw(tmp_path):
    write_mraw(tmp_path / "run.mraw", FRAMES)
    pixels, description = str(tmp_path / "run.mraw"), str(tmp_path / "run.cihx")
    assert pixels_for([description]) == pixels_for([description, pixels]) == [pixels]
    Path(description).rename(tmp_path / "other.cihx")
    with pytest.raises(InputError, match=r"\.cihx or \.cih file .* is missing"):
        open_stack(pixels)
    with pytest.raises(InputError, match=r"no \.mraw file"):
        pixels_for([str(tmp_path / "other.cihx")])


def test_a_dataset_is_named_where_several_hold_images(tmp_path):
    path = tmp_path / "run.h5"
    write_hdf5(path, PAIRS)
    with h5py.File(path, "a") as file:
        file["background"] = FRAMES[0]
    with pytest.raises(InputError, match=r"background, camera/images.*run\.h5::"):
        open_stack(path)
    stack = pickle.loads(pickle.dumps(open_named_dataset([f"{path}::camera/images"])))
    assert shifts_of(open_pairs(stack)) == SHIFTS
    with pytest.raises(InputError, match="no dataset imgs; its images are in background"):
        open_named_dataset([f"{path}::imgs"])


@pytest.mark.parametrize("chunks", [None, (1, *SHAPE)])
def test_frames_that_were_never_written_are_not_zeros(chunks, tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        images = file.create_dataset("images", FRAMES.shape, "u2", chunks=chunks)
        if chunks:
            images[:4] = FRAMES[:4]
    with pytest.raises(InputError, match="never written"):
        open_stack(tmp_path)


def test_bursts_have_no_frame_interval(tmp_path):
    write_cine(tmp_path / "run.cine", FRAMES[:4], times=np.array([0, 1, 10, 11]) / 1000)
    assert open_stack(tmp_path).frame_interval is None


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (one("a.im7", write_im7, FRAMES[:4]), "4 frames, as from several cameras"),
        (one("a.im7", write_im7, PAIRS[0], cameras=("1", "2")), "two cameras"),
        (one("a.im7", write_im7, PAIRS[0], packing=7), "packing 7"),
        (one("a.mraw", write_mraw, FRAMES, bits=10), "10-bit"),
        (one("a.mraw", write_mraw, FRAMES, colour="Color"), "'Color'"),
        (one("a.npy", np.save, np.zeros((64, 80, 3))), r"shape \(64, 80, 3\)"),
        (one("a.npy", np.save, np.zeros((5, 3, 64, 80))), r"shape \(5, 3, 64, 80\)"),
        (one("a.npy", np.save, np.full((8, 8), None)), "object"),
    ],
)
def test_other_variants_are_refused_by_name(save, cause, tmp_path):
    save(tmp_path)
    with pytest.raises(InputError, match=cause):
        open_stack(tmp_path)


@pytest.mark.parametrize(
    ("form", "module", "extra"), [("hdf5 run", "h5py", "hdf5"), ("raw avi", "av", "video")]
)
def test_a_missing_library_names_its_extra(form, module, extra, tmp_path, monkeypatch):
    FORMS[form](tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        open_stack(tmp_path)


def test_a_description_or_a_dataset_can_be_the_input(tmp_path):
    write_mraw(tmp_path / "run.mraw", FRAMES)
    write_hdf5(tmp_path / "run.h5", PAIRS)
    for name in ("run.cihx", "run.h5::/camera/images"):
        assert shifts_of(open_pairs(f"{tmp_path}/{name}")) == SHIFTS


def test_a_stray_array_is_not_a_frame(tmp_path):
    FORMS["b16"](tmp_path)
    np.save(tmp_path / "mean.npy", FRAMES[0])
    assert open_stack(tmp_path).ignored == ("mean.npy",)
