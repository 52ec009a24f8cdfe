"""LaVision .im7: one frame or one double frame, then a list of attributes."""

import math
import re
import struct
import zlib
from io import BufferedReader

import imagecodecs
import numpy as np

from thermopiv.stacks.formats import lavision_packing
from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, expect
from thermopiv.stacks.formats.binary import bytes_at, fields_at, size_of, unsupported
from thermopiv.stacks.limits import check_fits

_START = 256  # of the pixels
_PLAIN, _IMX, _ZLIB, _TWELVE_BITS, _LZ4 = 0, 1, 2, 3, 20
_EXPANSION = {_PLAIN: 1, _IMX: 4, _ZLIB: 1032, _TWELVE_BITS: 4 / 3, _LZ4: 255}  # at most
_DTYPES = {-2: "u1", -3: "f4", -4: "u2"}
_SECONDS = {b"s": 1, b"ms": 1e3, b"us": 1e6, b"\xb5s": 1e6, b"\xc2\xb5s": 1e6, b"ns": 1e9}
_DAMAGED = "its compressed pixels are damaged"


def scan(file: BufferedReader) -> Contents:
    layout, frames, _ = _header(file)
    # Where the attributes start is known only once the pixels are decoded, so search the end.
    length = min(size_of(file) - _START, 2**17)
    tail = bytes_at(file, size_of(file) - length, length)
    if frames == 2 and len(set(re.findall(rb"CameraName[01]=([0-9]+)[AB]?:", tail))) > 1:
        raise unsupported("the frames of two cameras")
    pulse = _pulse_interval(tail) if frames == 2 else None
    return Contents([layout] * frames, (0,) * frames, pulse_interval=pulse)


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    (shape, dtype, _), frames, packing = _header(file)
    expect(shape, dtype, out)
    if page >= frames:
        raise ValueError("it holds only one frame")
    if packing == _PLAIN:
        _check_end(file, _START + frames * out.nbytes)
        data = bytes_at(file, _START + page * out.nbytes, out.nbytes)
        return np.frombuffer(data, dtype).reshape(shape)
    if packing == _IMX:
        pixels, end = _read_imx(file, frames * out.size)
    elif packing == _TWELVE_BITS:
        pixels, end = _read_twelve_bits(file, frames * shape[0], shape[1])
    else:
        data, end = _inflate(file, packing, frames * out.nbytes)
        pixels = np.frombuffer(data, dtype)
    _check_end(file, end)
    return pixels.reshape(frames, *shape)[page]


def _header(file: BufferedReader) -> tuple[Layout, int, int]:
    version, packing, kind, sparse, width, height, depth, frames = fields_at(file, 0, "<4h4i232x")
    if not 0 <= version < 18:  # from 18 on, this field names the older IMG and IMX formats
        raise ValueError("it is not a LaVision .im7 image")
    if kind not in _DTYPES:
        raise unsupported("vectors" if kind > 0 else f"pixels of LaVision's type {kind}")
    if sparse or depth != 1:
        raise unsupported("a sparse image" if sparse else f"a volume of {depth} planes")
    if frames not in (1, 2):
        raise unsupported(f"{frames} frames, as from several cameras")
    dtype = np.dtype(_DTYPES[kind])
    if packing not in _EXPANSION or (packing in (_IMX, _TWELVE_BITS) and dtype != "u2"):
        raise unsupported(f"{dtype} pixels in LaVision's packing {packing}")
    layout = checked_layout(height, width, dtype, 8 * dtype.itemsize)
    claimed = frames * height * width * dtype.itemsize
    check_fits(claimed, size_of(file) - _START + 1, _EXPANSION[packing])
    return layout, frames, packing


def _read_imx(file: BufferedReader, count: int) -> tuple[np.ndarray, int]:
    start = _START + 2 + math.prod(fields_at(file, _START, "BB"))  # past a preview
    data = bytes_at(file, start, min(size_of(file) - start, 4 * count))
    pixels, length = lavision_packing.decode(data, count)
    return pixels, start + length


def _read_twelve_bits(file: BufferedReader, rows: int, width: int) -> tuple[np.ndarray, int]:
    """Four pixels in three words, lowest bits first. The rest of a row has a word for each."""
    groups, rest = divmod(width, 4)
    data = bytes_at(file, _START, 2 * rows * (3 * groups + rest))
    words = np.frombuffer(data, "<u2").reshape(rows, -1)
    a, b, c = (words[:, place : 3 * groups : 3] for place in range(3))
    packed = np.stack([a, a >> 12 | b << 4, b >> 8 | c << 8, c >> 4], axis=-1) & 0xFFF
    return np.hstack([packed.reshape(rows, -1), words[:, 3 * groups :]]), _START + len(data)


def _inflate(file: BufferedReader, packing: int, size: int) -> tuple[bytes, int]:
    prefix = "<I" if packing == _ZLIB else "<Q"
    start = _START + struct.calcsize(prefix)
    packed = bytes_at(file, start, *fields_at(file, _START, prefix))
    try:
        if packing == _ZLIB:
            stream = zlib.decompressobj()
            data, whole = stream.decompress(packed, size + 1), stream.eof
        else:
            data, whole = bytes(imagecodecs.lz4_decode(packed, out=size)), True
    except (zlib.error, RuntimeError) as error:
        raise ValueError(_DAMAGED) from error
    if not whole or len(data) != size:
        raise ValueError(_DAMAGED)
    return data, start + len(packed)


def _check_end(file: BufferedReader, end: int) -> None:
    """There is no checksum, but after a wrong size or a damaged stream no attribute follows."""
    if end == size_of(file):
        return
    kind, length = fields_at(file, end, "<II")
    last = end + 8 == size_of(file) or fields_at(file, 28, "<H") != (0,)  # flags further parts
    if kind > 32 or end + 8 + length > size_of(file) or (kind == 0 and (length or not last)):
        raise ValueError("it is damaged: its pixels do not end where its header says")


def _pulse_interval(tail: bytes) -> float | None:
    """The timing unit's "Reference time dt" channel, if there is just one."""
    scale = rb"DevDataScaleI([0-9]{1,2})=1\n0\n([^\n]{1,3})\nReference time dt"
    channels = set(re.findall(scale, tail))
    if len(channels) != 1:
        return None
    number, unit = channels.pop()
    name = (b"DevDataTrace" + number).ljust(16, b"\0")
    value = tail.partition(struct.pack("<II", 8, 20) + name)[2][:4]  # an attribute of one float
    if len(value) < 4 or unit not in _SECONDS:
        return None
    seconds = struct.unpack("<f", value)[0] / _SECONDS[unit]
    return seconds if 0 < seconds < math.inf else None
