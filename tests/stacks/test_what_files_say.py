"""What a file is, and what it says of itself."""

import pickle
from fractions import Fraction
from pathlib import Path

import av
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from thermopiv import ThermopivWarning, open_stack
from thermopiv.errors import InputError

FRAMES = np.random.default_rng(0).integers(0, 256, (6, 10, 12), "u1")
LAST = np.moveaxis(FRAMES, 0, -1)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def same(given, truth=FRAMES):
    np.testing.assert_array_equal(list(pickle.loads(pickle.dumps(open_stack(given)))), truth)


def mat5(path, **variables):
    scipy.io.savemat(path, variables, do_compression=True)


def mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [mat5, mat73])
def test_matlab_has_its_frames_last(save):
    save("a.mat", hot=LAST / 4, rate=50.0, time=np.arange(6.0))
    same("a.mat", FRAMES / 4)
    same(".", FRAMES / 4)
    save(
        "a.mat",
        hot=LAST[:, :, None],
        cold=LAST[..., 0],
        pairs=LAST.reshape(10, 12, 2, 3, order="F"),
    )
    same("a.mat::hot")
    same(".::cold", FRAMES[:1])
    pairs = LAST.reshape(10, 12, 2, 3, order="F")
    same("a.mat::pairs", [pairs[:, :, exposure, pair] for pair in range(3) for exposure in (0, 1)])
    with pytest.raises(InputError, match=r"several variables.*a\.mat::"):
        open_stack("a.mat")
    save("a.mat", rgb=np.zeros((10, 12, 3, 4)))
    with pytest.raises(InputError, match="10 x 12 x 3 x 4"):
        open_stack("a.mat")


def test_a_field_of_a_struct():
    mat5("a.mat", run={"camera": {"hot": LAST}, "rate": 50})
    same("a.mat")
    same("a.mat::run.camera.hot")


def test_a_result_in_matlabs_form_is_no_frame():
    tifffile.imwrite("one.tif", FRAMES[0])
    mat5("result.mat", u=LAST)
    same(".", FRAMES[:1])


def test_frames_on_the_wrong_axis_are_doubted():
    np.save("a.npy", np.zeros((40, 50, 6)))
    mat5("a.mat", a=np.zeros((6, 40, 50)))
    for name in ("a.npy", "a.mat"):
        with pytest.warns(ThermopivWarning, match="If it holds 6 frames"):
            open_stack(name)


@pytest.mark.parametrize(
    ("options", "axes"),
    [({"imagej": True}, "TCYX"), ({"ome": True}, "TCYX"), ({"ome": True}, "CTYX"), ({}, "CTYX")],
)
def test_one_channel_of_a_hyperstack_is_used(options, axes):
    both = np.stack([FRAMES, 255 - FRAMES], axes.index("C"))
    tifffile.imwrite("a.tif", both, metadata={"axes": axes}, **options)
    with pytest.warns(ThermopivWarning, match=r"2 channels.*a\.tif::channel=2"):
        same("a.tif")
    same("a.tif::channel=2", 255 - FRAMES)
    same("a.tif::all", both.reshape(-1, 10, 12))
    assert open_stack("a.tif::c=1").fingerprint != open_stack("a.tif::c=2").fingerprint
    with pytest.raises(InputError, match="choose channel=1 to 2"):
        open_stack("a.tif::channel=3")


def test_planes_and_positions():
    cube = np.array([[[frame, frame // 2], [frame // 3, frame // 4]] for frame in FRAMES])
    tifffile.imwrite("a.tif", cube, imagej=True, metadata={"axes": "TZCYX"})
    same("a.tif::plane=2,channel=1", FRAMES // 3)
    with tifffile.TiffWriter("b.ome.tif") as file:
        for frames in (FRAMES, FRAMES // 2):
            file.write(frames, metadata={"axes": "TYX"})
    same("b.ome.tif::position=2", FRAMES // 2)
    tifffile.imwrite("c.tif", FRAMES, imagej=True, metadata={"axes": "ZYX"})
    with pytest.warns(ThermopivWarning, match="6 planes and no times"):
        same("c.tif")
    tifffile.imwrite(
        "d.tif", FRAMES, description="ImageJ=1.54\nimages=6\nslices=6\n", metadata=None
    )
    same("d.tif")  # a plain stack


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_orientation_and_pixel_shape_are_reported(name):
    image, exif = Image.fromarray(FRAMES[0]), Image.Exif()
    exif[274] = 6
    image.save(name, exif=exif)
    with pytest.warns(ThermopivWarning, match="90 degrees clockwise"):
        assert open_stack(name).shape == (10, 12)
    image.save(name, dpi=(100, 200))
    with pytest.warns(ThermopivWarning, match="not square, but 2 times as wide"):
        open_stack(name)
    image.save(name, dpi=(300, 300))
    open_stack(name)


@pytest.mark.parametrize("said", ["90 degrees", "interlaced", "not square", "2 video streams"])
def test_what_a_video_says_is_reported(said):
    with av.open("a.mp4", "w") as file:
        options = {"flags": "+ildct+ilme"} if said == "interlaced" else {}
        streams = [file.add_stream("mpeg4", 25, options) for _ in range(1 + ("streams" in said))]
        for stream in streams:
            stream.width, stream.height = 32, 32
        if said == "not square":
            stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        if said == "90 degrees":
            if not hasattr(stream, "set_display_rotation"):
                pytest.skip("this PyAV cannot write a rotation")
            stream.set_display_rotation(90)
        for stream in streams:
            for _ in range(3):
                file.mux(
                    stream.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32), "u1"), "gray"))
                )
            file.mux(stream.encode())
    with pytest.warns(ThermopivWarning, match=said):
        assert len(open_stack("a.mp4")) == 3


def test_hdf5_axes_go_by_their_names():
    with h5py.File("a.h5", "w") as file:
        for name, values, labels in [("last", LAST, "yxt"), ("layers", FRAMES, "cyx")]:
            for axis, label in zip(
                file.create_dataset(name, data=values).dims, labels, strict=True
            ):
                axis.label = label
        file.create_dataset("turned", data=FRAMES.T).attrs["axes"] = "x,y,time"
        same_held = np.asarray(open_stack(file["last"]))
    np.testing.assert_array_equal(same_held, FRAMES)
    same("a.h5::last")
    same("a.h5::turned")
    with pytest.warns(ThermopivWarning, match=r"axes \(c, y, x\)"):
        same("a.h5::layers")


@pytest.mark.parametrize(
    ("name", "data", "said"),
    [
        ("a.seq", b"\xed\xfe\0\0", "NorPix"),
        ("a.vc7", b"", "vector field"),
        ("a.ravi", b"RIFF", "Optris.*PIX Connect"),
        ("a.nef", b"II*\0", "raw photograph"),
        ("a.tif", b"ZISRAWFILE", "Zeiss"),
        ("a.cih", b"#", "Photron"),
        ("a.xyz", b"?", "no format"),
    ],
)
def test_a_format_is_named_alike_for_the_file_and_its_folder(name, data, said):
    Path(name).write_bytes(data.ljust(64, b"\1"))
    messages = set()
    for given in (name, "."):
        with pytest.raises(InputError, match=said) as refusal:
            open_stack(given)
        messages.add(str(refusal.value))
    assert len(messages) == 1


@pytest.mark.parametrize("suffix", ["csv", "txt", "asc", "tsv", "dat", "npy", "btf"])
def test_a_folder_gives_what_its_files_give(suffix):
    writers = {"npy": np.save, "btf": tifffile.imwrite}
    for number, frame in enumerate(FRAMES):
        writers.get(suffix, np.savetxt)(f"f{number}.{suffix}", frame)
    Path("notes.txt").write_text("Heater at 12 V, 3 A\n")
    Path("log.csv").write_text("frame,emissivity\n0,0.9\n5,0.95\n")
    for given in (".", "*", sorted(Path().iterdir())):
        same(given)


def test_photrons_description_stands_for_its_images():
    Path("shot.cih").write_text("File Format : Tiff\n")
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(f"shot{number:06}.tif", frame)
    tifffile.imwrite("shot2000001x.tif", FRAMES[0])
    same("shot.cih")
