"""Small camera files and videos, written pixel by pixel from each format's description."""

import struct
import zlib

import imagecodecs
import numpy as np


def packed(frame, bits):
    if bits % 8 == 0:
        return frame.astype(f"<u{bits // 8}").tobytes()
    digits = frame.reshape(-1, 1) >> np.arange(bits)[::-1] & 1
    return np.packbits(digits.astype("u1")).tobytes()


def write_b16(path, frame):
    height, width = frame.shape
    header = struct.pack("<4s6i", b"PCO-", 128 + 2 * frame.size, 128, width, height, -1, 0)
    path.write_bytes(header.ljust(128, b"\0") + packed(frame, 16))


def write_cine(path, frames, bits=16, times=None):
    count, height, width = frames.shape
    times = np.arange(count) / 4000 if times is None else times
    setup = bytearray(10412)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, 8000)  # every second frame was saved
    struct.pack_into("<I", setup, 800, 781)  # the version of the software
    struct.pack_into("<I", setup, 896, bits)
    stamps = np.rint(times * 2**32).astype("<u8") + np.uint64(1_600_000_000 << 32)
    blocks = struct.pack("<IHH", 8 + 8 * count, 1002, 1) + stamps.tobytes()
    blocks += struct.pack("<IHH", 8 + 4 * count, 1003, 0) + bytes(4 * count)  # exposures
    table, size = 84 + len(setup) + len(blocks), height * width * bits // 8
    data = struct.pack("<2s3HiIiIIIIQ", b"CI", 44, 0, 1, 0, count, 0, count, 44, 84, table, 0)
    packing, depth = {10: 256, 12: 1024}.get(bits, 0), 8 if bits == 8 else 16
    data += struct.pack("<IiiHHII16x", 40, width, height, 1, depth, packing, size) + setup + blocks
    data += (table + 8 * count + (8 + size) * np.arange(count)).astype("<i8").tobytes()
    for frame in frames:
        data += struct.pack("<II", 8, size) + packed(frame if packing else frame[::-1], bits)
    path.write_bytes(data)


def write_mraw(path, frames, bits=16, description=".cihx", colour="Mono"):
    count, height, width = frames.shape
    path.write_bytes(packed(frames, bits))
    if description == ".cih":
        text = (
            "#Camera Information Header\r\nRecord Rate(fps) : 8000\r\nSave Step : 2\r\n"
            f"Total Frame : {count}\r\nOriginal Total Frame : 999\r\nImage Width : {width}\r\n"
            f"Image Height : {height}\r\nColor Type : {colour}\r\nColor Bit : {bits}\r\n"
            "File Format : MRaw\r\nEffectiveBit Depth : 12\r\nEffectiveBit Side : Lower\r\n\r\n"
        )
    else:
        text = (
            "CIHX\0\xff<cih><imageFileInfo><fileFormat>Mraw</fileFormat></imageFileInfo>"
            f"<imageDataInfo><resolution><width>{width}</width><height>{height}</height>"
            f"</resolution><colorInfo><type>{colour}</type><bit>{bits}</bit></colorInfo>"
            f"</imageDataInfo><frameInfo><totalFrame>{count}</totalFrame><skipFrame>2</skipFrame>"
            "</frameInfo><recordInfo><recordRate>8000</recordRate></recordInfo></cih>\0"
        )
    path.with_suffix(description).write_bytes(text.encode("latin-1"))


def _imx(pixels):
    """Uses every escape."""
    values, data, at = pixels.ravel().tolist(), bytearray(b"\1\1\0"), 0
    steps = np.diff(values, prepend=0).tolist()
    while at < len(values):
        run = 0
        while at + run < len(values) and abs(steps[at + run]) < 8:
            run += 1
        if run >= 3:
            run -= 1 - run % 2
            halves = [step & 15 for step in steps[at : at + run]] + [8]
            data += bytes([0x81, *(halves[i] << 4 | halves[i + 1] for i in range(0, run, 2))])
        elif abs(steps[at]) < 127:
            run, data = 1, data + struct.pack("b", steps[at])
        else:
            run = min(1 + at % 4, len(values) - at)
            data += bytes([0x80] if run == 1 else [0x7F, run])
            data += struct.pack(f"<{run}H", *values[at : at + run])
        at += run
    return bytes(data)


def _twelve_bits(frames):
    data = b""
    for row in frames.reshape(-1, frames.shape[-1]).tolist():
        whole = len(row) - len(row) % 4
        number = sum(value << 12 * place for place, value in enumerate(row[:whole]))
        data += number.to_bytes(whole * 3 // 2, "little") + np.array(row[whole:], "<u2").tobytes()
    return data


def write_im7(path, frames, packing=0, cameras=("1A", "1B")):
    count, height, width = frames.shape
    kind = {"uint8": -2, "float32": -3, "uint16": -4}[frames.dtype.name]
    data = frames.tobytes()
    if packing in (1, 3):
        data = _imx(frames) if packing == 1 else _twelve_bits(frames)
    elif packing:
        data = zlib.compress(data) if packing == 2 else imagecodecs.lz4_encode(data)
        data = struct.pack("<I" if packing == 2 else "<Q", len(data)) + data
    attributes = [
        *((6, f"CameraName{i}={name}: Imager".encode()) for i, name in enumerate(cameras)),
        (8, b"DevDataTrace2\0\0\0" + struct.pack("<f", 250)),
        (6, b"DevDataScaleI2=1\n0\n\xb5s\nReference time dt 1"),
        (0, b""),
    ]
    header = struct.pack("<4h4i3h226x", 0, packing, kind, 0, width, height, 1, count, 0, 1, 0)
    tail = b"".join(struct.pack("<II", code, len(text)) + text for code, text in attributes)
    path.write_bytes(header + data + tail)


def write_video(path, frames, codec, pixels, options=None, stamps=None):
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=25, options=options or {})
        encoder = stream.codec_context
        encoder.height, encoder.width = frames.shape[1:]
        encoder.pix_fmt, encoder.bit_rate = pixels, 2_000_000
        for stamp, image in zip(stamps or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(image, "gray" if image.itemsize == 1 else "gray16le")
            frame.pts = stamp
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
