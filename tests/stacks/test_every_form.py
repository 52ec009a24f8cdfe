"""One recording, saved in every form and under every naming, gives its shifts in order."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray
from click.testing import CliRunner
from PIL import Image
from shifted_recording import SHAPE, SHIFTS, record, shifts_of

from thermopiv.cli import main
from thermopiv.errors import InputError
from thermopiv.stacks import open_pairs, open_stack, pack
from thermopiv.stacks.polygons import draw
from thermopiv.velocimetry.symptoms import stacking

DEEP, BYTES = record(), record(top=255)
LEVELS = np.random.default_rng(0).permutation(256).astype("u1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def pillow(path, frame):
    Image.fromarray(frame).save(path)


def palette(path, frame):
    image = Image.fromarray(np.argsort(LEVELS).astype("u1")[frame])
    image.putpalette(np.repeat(LEVELS, 3).tobytes())
    image.save(path)


def pgm(path, frame):
    path.write_bytes(b"P5\n# 12 bits\n80 64\n4095\n" + frame.astype(">u2").tobytes())


def plain_pgm(path, frame):
    np.savetxt(path, frame, "%d", header="P2\n80 64\n4095", comments="")


def tiff(**options):
    return lambda path, frame: tifffile.imwrite(path, frame, **options)


FORMS = {
    "8 bits.tif": (BYTES, tiff()),
    "12 low.tif": (DEEP, tiff()),
    "12 high.tif": (DEEP << 4, tiff()),
    "16 bits.png": (record(top=65535), pillow),
    "float.tif": ((DEEP / 4095).astype("f4"), tiff()),
    "double.tif": (DEEP / 4095, tiff(compression="zlib")),
    "lzw.tif": (DEEP, tiff(compression="lzw")),
    "packbits.tif": (BYTES, tiff(compression="packbits")),
    "big-endian.tif": (DEEP, tiff(byteorder=">")),
    "bigtiff.tiff": (DEEP, tiff(bigtiff=True)),
    "rgb.bmp": (BYTES, lambda path, f: pillow(path, np.dstack([f] * 3))),
    "rgba.png": (BYTES, lambda path, f: pillow(path, np.dstack([f, f, f, f * 0 + 255]))),
    "palette.png": (BYTES, palette),
    "palette.tif": (BYTES, palette),
    "8 bits.pgm": (BYTES, pillow),
    "12 bits.pgm": (DEEP, pgm),
    "plain.pgm": (DEEP, plain_pgm),
}
STAMPS = np.cumsum(np.random.default_rng(1).integers(3, 900, 24))
NAMINGS = {
    "img{p}_{ab}.tif": {},
    "Jet é [2]{p}{AB}.TIF": {},
    "img{p}_{e}.tif": {},
    "{ab}_{p:03}.tif": {},
    "run{p:03}.T000.L{AB}.tif": {},
    "{AB}/img{p}.tif": {},
    "frame_{ab}/img{p}{ab}.tif": {},
    "{word}/{p}.tif": {},
    "{n}.tif": {},
    "{e}/{p}.tif": {"pair_by": "series"},
    "t{stamp}.tif": {"pair_by": "order"},
    "t{seconds}s.tif": {"pair_by": "order"},
    "{ab}_{stamp}.tif": {"pair_by": "order"},
}


def save(naming="img{p}_{ab}.tif", frames=DEEP, write=tifffile.imwrite):
    for n, frame in enumerate(frames.reshape(-1, *SHAPE)):
        p, e = divmod(n, 2)
        marks = {"ab": "ab"[e], "AB": "AB"[e], "word": ("first", "second")[e], "e": e + 1}
        times = {"stamp": STAMPS[n], "seconds": STAMPS[n] // 2 / 100}
        path = Path("in", naming.format(p=p + 1, n=n + 1, **marks, **times))
        path.parent.mkdir(exist_ok=True)
        write(path, frame)


def thermopiv(*arguments, fails=False):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert bool(result.exit_code) == fails, result.output
    return " ".join(result.output.split())


def piv(*arguments, fails=False):
    return thermopiv("piv", *arguments, "-o", "r.zarr", "--windows", "32,16", fails=fails)


def measured():
    result = xarray.open_zarr("r.zarr", chunks=None)
    return np.stack([np.nanmedian(result[name], axis=(1, 2)) for name in "uv"], axis=1)


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    frames, write = FORMS[form]
    save("{n}" + Path(form).suffix, frames, write)
    np.testing.assert_array_equal(list(open_stack("in")), frames.reshape(-1, *SHAPE))
    piv("in")
    np.testing.assert_allclose(measured(), SHIFTS, atol=0.05)


@pytest.mark.parametrize("naming", NAMINGS)
def test_namings_among_litter(naming):
    save(naming)
    home = next(Path("in").rglob("*.*")).parent
    for name in ("._1.tif", "Thumbs.db", "notes.txt"):
        (home / name).write_text("no image")
    pillow(home / "Mask 2.png", np.zeros((5, 5), "u1"))
    inputs, options = "in/*" if naming.startswith("{e}") else "in", NAMINGS[naming]
    assert len(open_stack(inputs)) == 24
    assert shifts_of(open_pairs(inputs, **options)) == SHIFTS
    assert shifts_of(open_pairs(pack(inputs, "s.zarr"), **options)) == SHIFTS
    if options:
        with pytest.raises(InputError, match=f"--pair-by {options['pair_by']}"):
            open_pairs(inputs)


@pytest.mark.parametrize(
    "files",
    [
        {"run": DEEP.reshape(-1, *SHAPE)},
        {f"p{k}": pair for k, pair in enumerate(DEEP)},
        {"run_a": DEEP[:, 0], "run_b": DEEP[:, 1]},
    ],
    ids=["run", "pairs", "sides"],
)
def test_pages(files):
    for name, pages in files.items():
        tifffile.imwrite(f"in/{name}.tif", pages)
    assert shifts_of(open_pairs("in")) == SHIFTS


def test_stacked_exposures():
    for k, pair in enumerate(DEEP):
        tifffile.imwrite(f"in/{k}.tif", np.vstack(pair))
    assert "--pair-by halves" in piv("in", fails=True)
    piv("in", "--pair-by", "halves")
    np.testing.assert_allclose(measured(), SHIFTS, atol=0.05)
    assert shifts_of(open_pairs("in", pair_by="halves").subset(5, 8)) == SHIFTS[5:8]
    assert not any(stacking(*pair) for pair in DEEP)
    assert not stacking(*np.tile(DEEP[0], (1, 2, 1)))


@pytest.mark.parametrize("form", ["folder", "pages", "beside", "polygons"])
def test_a_mask_for_each_pair(form):
    save()
    Path("in/img2_a.tif").write_bytes(b"")  # an unreadable pair must not shift the masks
    Path("m").mkdir()

    def run(first, fails=False):
        edges = [first + 4 * k for k in range(12)]
        masks = [np.broadcast_to(np.arange(80) < edge, SHAPE).astype("u1") for edge in edges]
        for k, mask in enumerate(masks):
            pillow(f"in/body{k}.png" if form == "beside" else f"m/{k}.png", mask * (1, 255)[k % 2])
        tifffile.imwrite("m.tif", np.stack(masks))
        polygons = [[[[0, 0], [edge, 0], [edge, 64], [0, 64]]] for edge in edges]
        source = {"folder": "m", "pages": "m.tif", "beside": "in/body*"}.get(form)
        key = f'mask = "{source}"' if source else f"mask_polygons = {polygons}"
        head = 'kind = "piv"\nformat_version = 1\ninputs = "in"\noutput = "r.zarr"\n'
        Path("job.toml").write_text(f"{head}windows = [32, 16]\n{key}")
        return edges, thermopiv("run", "job.toml", fails=fails)

    edges, _ = run(10)
    result = xarray.open_zarr("r.zarr", chunks=None)
    for pair in (0, *range(2, 12)):
        blank = np.isnan(result.u[pair].values).all(axis=0)
        np.testing.assert_array_equal(blank, result.x.values < edges[pair])
        assert np.nanmedian(result.u[pair]) == pytest.approx(SHIFTS[pair][0], abs=0.1)
    assert "finished already" in run(10)[1]
    assert "masks has changed" in run(11, fails=True)[1]
    Path("in/img12_b.tif").unlink()
    assert "12 masks" in piv("in/img*", "--skip-incomplete", "--mask", "m.tif", fails=True)


def test_polygons():
    y, x = np.indices(SHAPE)
    triangle, box = ((-10, -10), (50.5, -10), (-10, 50.5)), ((60, 5), (99, 5), (99, 9), (60, 9))
    truth = (x + y < 40.5) | ((x >= 60) & (y >= 5) & (y < 9))
    np.testing.assert_array_equal(draw((triangle, box), SHAPE), truth)


def test_the_interval_that_files_carry():
    save("{n}.tif")
    stack = open_stack("in")
    pack(replace(stack, frame_interval=0.01), "run.zarr")
    assert open_pairs("run.zarr", "consecutive", gap=4).interval == 0.04
    pack(replace(stack, frame_interval=0.1, pulse_interval=0.002), "double.zarr")
    assert open_pairs("double.zarr", "consecutive").interval is None
    output = piv("double.zarr", "--scale", "1 mm/px", "--bulk-velocity", "2 m/s")
    assert "dt: 0.002 s, from the files' pulse interval" in output
    np.testing.assert_allclose(measured() * 2, SHIFTS, atol=0.05)
    attrs = xarray.open_zarr("r.zarr").attrs
    assert (attrs["settings"]["dt"], attrs["dt_source"]) == (0.002, "the files' pulse interval")
    piv("double.zarr", "--dt", "1 s", "--overwrite")
    np.testing.assert_allclose(measured(), SHIFTS, atol=0.05)


@pytest.mark.parametrize(("side", "message"), [(40000, "above the limit"), (30000, "cannot hold")])
@pytest.mark.parametrize("suffix", ["tif", "png", "bmp", "jpg", "pgm"])
def test_a_header_that_claims_too_much(suffix, side, message):
    path = Path(f"in/f.{suffix}")
    pillow(path, BYTES[0, 0])
    sizes = {
        "png": lambda *size: struct.pack(">II", *size),
        "bmp": lambda *size: struct.pack("<II", *size),
        "jpg": lambda *size: struct.pack(">HH", *size[::-1]),
        "pgm": lambda *size: b"%d %d" % size,
        "tif": lambda *size: struct.pack("<IHHII", size[0], 257, 4, 1, size[1]),
    }[suffix]
    path.write_bytes(path.read_bytes().replace(sizes(80, 64), sizes(side, side), 1))
    with pytest.raises(InputError, match=message):
        open_stack(path)


@pytest.mark.parametrize("write", [pgm, plain_pgm])
def test_a_damaged_pgm_gives_a_frame_or_an_input_error(write):
    path, random = Path("in/f.pgm"), np.random.default_rng(2)
    write(path, DEEP[0, 0])
    data, refused = path.read_bytes(), 0
    for size in range(0, len(data) - 8, 397):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"f\.pgm"):
            open_stack(path)[0]
    for _ in range(100):
        damaged = bytearray(data)
        damaged[random.integers(30)] = random.integers(256)
        path.write_bytes(damaged)
        try:
            assert open_stack(path)[0].size <= len(data)
        except InputError:
            refused += 1
    assert refused > 20
