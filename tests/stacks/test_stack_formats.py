"""Every file form gives back the array that was written into it, or a clear error."""

import contextlib
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from thermopiv.errors import InputError
from thermopiv.stacks import UnreadableFrame, open_pairs, open_stack, read_mask

SHAPE = (37, 50)


def noise(dtype="u2", shape=SHAPE, seed=0):
    top = 256 if np.dtype(dtype).itemsize == 1 else 4096
    return np.random.default_rng(seed).integers(0, top, shape).astype(dtype)


def assert_holds(path, truth):
    stack = open_stack(path)
    assert (stack.shape, stack.dtype) == (truth.shape[-2:], truth.dtype)
    np.testing.assert_array_equal(list(stack), truth.reshape(-1, *stack.shape), strict=True)


def test_files_of_one_size_are_each_read_by_their_own_header(tmp_path):
    """The last header is remembered, and must never stand in for another."""
    truth = noise()
    for name, order in (("a", "<"), ("b", "<"), ("c", ">"), ("d", ">"), ("e", "<")):
        tifffile.imwrite(tmp_path / f"{name}.tif", truth, byteorder=order, metadata=None)
    assert_holds(tmp_path, np.array([truth] * 5))
    stack = open_stack(tmp_path)
    tifffile.imwrite(tmp_path / "b.tif", truth.reshape(SHAPE[::-1]), metadata=None)
    assert len({file.stat().st_size for file in tmp_path.iterdir()}) == 1
    with pytest.raises(InputError, match="different sizes"):
        open_stack(tmp_path)
    os.truncate(tmp_path / "e.tif", 1000)
    for damaged in (1, 4):
        stack[0]
        with pytest.raises(UnreadableFrame):
            stack[damaged]


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "f4"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True, "byteorder": ">", "rowsperstrip": 5},
        {"rowsperstrip": 1},
        {"tile": (16, 16)},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits", "byteorder": ">"},
    ],
    ids=str,
)
def test_tiff_forms(tmp_path, dtype, options):
    truth = noise(dtype, (5, *SHAPE))
    tifffile.imwrite(tmp_path / "run.tif", truth, **options)
    assert_holds(tmp_path, truth)


@pytest.mark.parametrize("options", [{"imagej": True}, {}], ids=str)
def test_many_frames_behind_one_directory(tmp_path, options):
    truth = noise("u2", (6, *SHAPE))
    tifffile.imwrite(tmp_path / "run.tif", truth, truncate=True, **options)
    assert_holds(tmp_path, truth)


def test_strips_stored_out_of_order(tmp_path):
    truth = noise("u2", (8, 10))
    tifffile.imwrite(tmp_path / "f.tif", truth, rowsperstrip=4)
    with tifffile.TiffFile(tmp_path / "f.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["StripOffsets"].overwrite(tiff.pages[0].dataoffsets[::-1])
    assert_holds(tmp_path, np.roll(truth, 4, axis=0))


def test_thumbnail_is_no_frame(tmp_path):
    with tifffile.TiffWriter(tmp_path / "f.tif") as tiff:
        tiff.write(noise("u1", (8, 8)), subfiletype=1)
        tiff.write(noise())
    assert_holds(tmp_path, noise())


def test_white_is_zero(tmp_path):
    tifffile.imwrite(tmp_path / "f.tif", noise("u1"), photometric="miniswhite")
    assert_holds(tmp_path, 255 - noise("u1"))


@pytest.mark.parametrize("suffix", ["tif", "PNG", "Bmp"])
def test_grey_palette_and_colour(tmp_path, suffix):
    path, index = tmp_path / f"f.{suffix}", noise("u1")
    Image.fromarray(index).save(path)
    assert_holds(path, index)

    levels = np.random.default_rng(1).permutation(256).astype("u1")
    image = Image.fromarray(index)
    image.putpalette(np.repeat(levels, 3).tobytes())
    image.save(path)
    assert_holds(path, levels[index])

    Image.fromarray(np.dstack([index, index, index, noise("u1", seed=2)])).save(path)
    assert_holds(path, index)

    colour = noise("u1", (*SHAPE, 3))
    Image.fromarray(colour).save(path)
    np.testing.assert_allclose(open_stack(path)[0], colour @ [0.299, 0.587, 0.114], atol=0.501)


def test_sixteen_bits_survive_in_colour(tmp_path):
    truth = noise()
    tifffile.imwrite(
        tmp_path / "1.tif", np.stack([truth] * 3), photometric="rgb", planarconfig="separate"
    )
    (tmp_path / "2.png").write_bytes(imagecodecs.png_encode(np.dstack([truth] * 3)))
    Image.fromarray(truth).save(tmp_path / "3.png")
    assert_holds(tmp_path, np.stack([truth] * 3))


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg(tmp_path, mode):
    truth = np.add.outer(np.arange(37), 3 * np.arange(50)).astype("u1")
    Image.fromarray(truth).convert(mode).save(tmp_path / "f.JPEG", quality=98)
    np.testing.assert_allclose(open_stack(tmp_path)[0].astype(int), truth, atol=2)


def test_indexing_pickling_and_threads(tmp_path):
    truth = noise("u2", (12, *SHAPE))
    for number, frame in enumerate(truth):
        tifffile.imwrite(tmp_path / f"f{number}.tif", frame)
    stack = pickle.loads(pickle.dumps(open_stack(tmp_path)))
    np.testing.assert_array_equal(stack[np.int64(-2)], truth[10])
    with pytest.raises(IndexError):
        stack[12]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(stack.__getitem__, range(12))), truth)


@pytest.mark.parametrize(
    ("odd", "message"),
    [(noise(shape=(37, 51)), "sizes: 51 x 37 px in f1.tif"), (noise("u1"), "8-bit in f1.tif")],
)
def test_the_odd_frame_is_named(tmp_path, odd, message):
    for number, frame in enumerate([odd, noise(), noise()], 1):
        tifffile.imwrite(tmp_path / f"f{number}.tif", frame)
    with pytest.raises(InputError, match=message):
        open_stack(tmp_path)


@pytest.mark.parametrize("suffix", ["tif", "lzw.tif", "png", "bmp", "jpg"])
def test_a_truncated_file_fails_alone_and_is_never_misread(tmp_path, suffix):
    paths = [tmp_path / f"f{number}.{suffix}" for number in (1, 2)]
    options = {"compression": "tiff_lzw"} if "lzw" in suffix else {}
    for path in paths:
        Image.fromarray(noise("u1")).save(path, **options)
    early, data = open_stack(tmp_path), paths[0].read_bytes()
    for size in [0, 3, 9, 30, *range(100, len(data) - 8, 151)]:
        paths[0].write_bytes(data[:size])
        for stack in (early, open_pairs(tmp_path).stack):
            assert stack[1].shape == SHAPE
            with pytest.raises(UnreadableFrame, match=paths[0].name):
                stack[0]


def test_a_corrupt_tiff_header_gives_only_input_errors(tmp_path):
    path, random = tmp_path / "f.tif", np.random.default_rng(3)
    tifffile.imwrite(path, noise(), rowsperstrip=8)
    stack, data = open_stack(path), path.read_bytes()
    for _ in range(300):
        damaged = bytearray(data)
        damaged[random.integers(200)] = random.integers(256)
        path.write_bytes(damaged)
        with contextlib.suppress(InputError):
            open_stack(path)
        with contextlib.suppress(UnreadableFrame):
            stack[0]


def test_files_that_change_after_opening(tmp_path):
    path, truth = tmp_path / "run.tif", noise("u2", (6, *SHAPE), seed=5)
    tifffile.imwrite(path, noise("u2", (6, *SHAPE)))
    stack = open_stack(path)
    tifffile.imwrite(path, truth, description="longer " * 40, byteorder=">")
    np.testing.assert_array_equal(list(stack), truth)
    tifffile.imwrite(path, truth.reshape(6, 50, 37))
    with pytest.raises(UnreadableFrame, match="37 x 50 px"):
        stack[0]
    path.unlink()
    with pytest.raises(InputError, match=r"Cannot reach .*run\.tif"):
        stack[3]


@pytest.mark.parametrize("size", [0, 5000])
def test_a_damaged_two_page_file_keeps_its_place(tmp_path, size):
    truth = noise("u2", (3, 2, *SHAPE))
    for number, pair in enumerate(truth):
        tifffile.imwrite(tmp_path / f"p{number}.tif", pair)
    os.truncate(tmp_path / "p1.tif", size)
    pairs = open_pairs(tmp_path)
    np.testing.assert_array_equal(np.concatenate(pairs.read(2, 3)), truth[2])
    with pytest.raises(UnreadableFrame, match=r"p1\.tif"):
        pairs.read(1, 2)


def test_a_truncated_run_does_not_pass_for_a_short_one(tmp_path):
    path = tmp_path / "run.tif"
    with tifffile.TiffWriter(path) as tiff:
        for frame in noise("u2", (8, *SHAPE)):
            tiff.write(frame)
    with tifffile.TiffFile(path) as tiff:
        end = tiff.pages[4].offset
    os.truncate(path, end)
    pairs = open_pairs(path)
    assert pairs.read(0, 2)[0].shape == (2, *SHAPE)
    with pytest.raises(UnreadableFrame):
        pairs.read(2, 3)


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_masks(tmp_path, suffix):
    truth, path = noise() > 3000, tmp_path / f"mask.{suffix}"
    for pixels in (truth, truth.astype("u1"), (truth[..., None] * [0, 0, 1]).astype("u1")):
        Image.fromarray(pixels).save(path)
        np.testing.assert_array_equal(read_mask(path, SHAPE), truth, strict=True)
    with pytest.raises(InputError, match="is 50 x 37 px, but the frames are 37 x 50 px"):
        read_mask(path, SHAPE[::-1])


def test_bad_masks(tmp_path):
    with pytest.raises(InputError, match=r"mask .*mask\.jpg"):
        read_mask(tmp_path / "mask.jpg", SHAPE)
    Image.fromarray(noise() > 3000).convert("L").save(tmp_path / "mask.jpg")
    with pytest.raises(InputError, match="save it as PNG"):
        read_mask(tmp_path / "mask.jpg", SHAPE)
