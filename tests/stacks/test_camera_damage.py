"""Seeded truncation and corruption of the files that thermopiv parses itself."""

import re
import struct
import tracemalloc
import zlib
from functools import partial

import numpy as np
import pytest
from camera_writers import write_b16, write_cine, write_im7, write_mraw
from shifted_recording import record

from thermopiv.errors import InputError
from thermopiv.stacks import open_stack

PAIR = np.ascontiguousarray(record()[0, :, :16, :22])
CASES = {
    **{f"{n}.im7": partial(write_im7, frames=PAIR, packing=n) for n in (0, 1, 2, 3, 20)},
    "a.b16": partial(write_b16, frame=PAIR[0]),
    **{f"{n}.cine": partial(write_cine, frames=PAIR >> 2, bits=n) for n in (10, 12, 16)},
    "a.mraw": partial(write_mraw, frames=PAIR, bits=12),
    "a.cihx": partial(write_mraw, frames=PAIR),
    "a.cih": partial(write_mraw, frames=PAIR, description=".cih"),
    "a.npy": partial(np.save, arr=PAIR),
}
# Messages of Python or numpy that would mean a check is missing.
OBSCURE = re.compile("reshape|buffer|index|unpack|broadcast|argument|Error|operand|negative")


@pytest.fixture
def bounded_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def frames_or_none(path):
    try:
        return np.array(list(open_stack(path)))
    except InputError as error:
        message = str(error)
    assert path.name in message
    assert not OBSCURE.search(message.replace(str(path.parent), "")), message
    return None


@pytest.mark.usefixtures("bounded_memory")
@pytest.mark.parametrize("name", CASES)
def test_damage_gives_a_clear_error_or_frames_of_the_right_size(name, tmp_path):
    victim = tmp_path / name
    path = victim.with_suffix(".mraw") if ".cih" in name else victim
    CASES[name](path)
    good, truth = victim.read_bytes(), frames_or_none(path)
    assert truth is not None
    random, refused = np.random.default_rng(4), 0
    for length in [0, 1, len(good) - 1, *random.integers(len(good), size=25)]:
        victim.write_bytes(good[:length])
        frames = frames_or_none(path)
        refused += frames is None
        assert frames is None or np.array_equal(frames, truth)  # only metadata was lost
    assert refused >= 15
    for trial in range(90):
        data = bytearray(good)
        for place in random.integers((32, 128, len(good))[trial % 3], size=random.integers(1, 4)):
            data[place] = random.choice([0, 127, 128, 255, random.integers(256)])
        victim.write_bytes(data)
        frames = frames_or_none(path)
        assert frames is None or frames.shape[1:] == truth.shape[1:]


@pytest.mark.usefixtures("bounded_memory")
@pytest.mark.parametrize("packing", [0, 1, 2, 3, 20])
@pytest.mark.parametrize("side", [20_000, 2**31 - 1])
def test_a_huge_claim_is_refused_from_the_header(packing, side, tmp_path):
    path = tmp_path / "a.im7"
    write_im7(path, PAIR, packing)
    data = bytearray(path.read_bytes())
    struct.pack_into("<ii", data, 8, side, side)
    path.write_bytes(data)
    with pytest.raises(InputError, match="its header claims"):
        open_stack(path)


@pytest.mark.usefixtures("bounded_memory")
def test_decompression_stops_at_the_size_of_the_frames(tmp_path):
    path, stream = tmp_path / "a.im7", zlib.compressobj(1)
    write_im7(path, PAIR, 2)
    bomb = b"".join(stream.compress(bytes(2**20)) for _ in range(40)) + stream.flush()
    path.write_bytes(path.read_bytes()[:256] + struct.pack("<I", len(bomb)) + bomb)
    with pytest.raises(InputError, match="damaged"):
        open_stack(path)[0]
