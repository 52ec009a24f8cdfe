"""Infrared files made from the formats' descriptions, and the commands run in-process."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from PIL import Image

from thermopiv.cli import main

R1, R2, B, F, OFFSET = 16000.0, 0.0125, 1420.0, 1.0, -6000
EPOCH = 1_700_000_000  # 2023-11-14 22:13:20


def real(name):
    path = Path(__file__).parents[3] / "shared/data/infrared" / name
    if not path.exists():
        pytest.skip("the real infrared recordings are not beside the checkout")
    return path


def thermopiv(*words, status=0):
    done = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def load(path):
    return xr.open_zarr(path, chunks=None).load()


def convert(*words):
    thermopiv("temperature", *words, "-o", "t.zarr", "--overwrite")
    return load("t.zarr")


def signal(kelvin):
    return R1 / R2 / (np.exp(B / np.asarray(kelvin, float)) - F)


def counts(seen):
    return np.rint(seen - OFFSET).astype(np.uint16)


def scene(shape=(12, 16)):
    y, x = np.indices(shape)
    return 300 + 0.5 * x + 0.2 * y


def fff(pixels, *, order="<", png=None, emissivity=1.0, seconds=0.0):
    """`png` is the byte order of the counts in an embedded PNG, or "ls" for JPEG-LS."""
    height, width = pixels.shape
    body = pixels.astype(f"{order}u2").tobytes()
    if png == "ls":
        body = bytes(imagecodecs.jpegls_encode(pixels))
        body = body[:2] + body[body.index(b"\xff\xf7") :]  # FLIR writes no SPIFF header
    elif png:
        buffer = io.BytesIO()
        Image.fromarray(pixels.byteswap() if png == "<" else pixels).save(buffer, "png")
        body = buffer.getvalue()
    head = struct.pack(f"{order}3H", 2, width, height)
    image, camera = head.ljust(32, b"\0") + body, bytearray(head.ljust(0x400, b"\0"))
    for offset, form, values in [
        (0x20, "8f", (emissivity, 0, 290, 293.15, 293.15, 1, 0, 0.5)),
        (0x58, "3f", (R1, B, F)),
        (0x70, "5f", (0.006569, 0.01262, -0.002276, -0.00667, 1.9)),
        (0x90, "2f", (393.15, 253.15)),
        (0x308, "if", (OFFSET, R2)),
        (0x384, "IIh", (EPOCH + int(seconds), round(seconds % 1 * 1000), 0)),
    ]:
        struct.pack_into(order + form, camera, offset, *values)
    top = struct.pack(f"{order}4s16x3I32x", b"FFF\0", 100, 64, 2)
    records = [(32, 128, len(camera)), (1, 128 + len(camera), len(image))]
    directory = b"".join(struct.pack(f"{order}H10xII12x", *record) for record in records)
    return top + directory + bytes(camera) + image


def jpeg(container=b""):
    buffer = io.BytesIO()
    Image.new("RGB", (16, 12)).save(buffer, "jpeg")
    pieces = [container[at : at + 500] for at in range(0, len(container), 500)]
    segments = [
        struct.pack(">HH5s3B", 0xFFE1, len(piece) + 10, b"FLIR\0", 1, n, len(pieces) - 1) + piece
        for n, piece in enumerate(pieces)
    ]
    return buffer.getvalue()[:2] + b"".join(segments) + buffer.getvalue()[2:]


def irb(frames, compression=0, emissivity=1.0):
    """256 counts a kelvin, from 200 K."""
    count, height, width = frames.shape
    head = struct.pack("<4H16xf32x", 2, compression, width, height, emissivity)
    head = (head + np.arange(200, 456, dtype="<f4").tobytes()).ljust(1728, b"\0")
    size, first = len(head) + frames[0].nbytes, 64 + 32 * count
    blocks = [struct.pack("<5I12x", 1, 101, n, first + n * size, size) for n in range(count)]
    top = struct.pack("<5s16s3I31x", b"\xffIRB", b"IRBACS", 100, 64, count)
    return top + b"".join(blocks) + b"".join(head + f.astype("<u2").tobytes() for f in frames)


def ptw(frames, start=0.0, step=0.025):
    count, height, width = frames.shape
    data = bytearray(b"CED".ljust(600, b"\0"))
    struct.pack_into("<5I", data, 11, 600, 200, 100 + width * height, width * height, count)
    struct.pack_into("<HBB", data, 35, 2024, 29, 2)
    struct.pack_into("<3H", data, 377, width, height, 14)
    for number, frame in enumerate(frames):
        seconds, ms = divmod(round(1000 * (start + number * step)), 1000)
        lead = bytearray(200)
        lead[80:84] = seconds // 60 % 60, seconds // 3600 % 24, ms // 10, seconds % 60
        lead[160] = ms % 10
        data += lead + frame.astype("<u2").tobytes()
    return bytes(data)
