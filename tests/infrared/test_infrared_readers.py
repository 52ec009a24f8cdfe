import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from infrared_files import EPOCH, counts, fff, jpeg, ptw, real, scene, signal

from thermopiv import ThermopivWarning, open_stack
from thermopiv.errors import InputError

FRAMES = np.array([counts(signal(scene() + n)) for n in range(3)])
SEQ = b"".join(fff(frame, seconds=0.25 * n) for n, frame in enumerate(FRAMES))
FILES = {
    "a.seq": SEQ,
    "a.ptw": ptw(FRAMES // 2),
    "a.fff": fff(FRAMES[0], order=">"),
    "raw.jpg": jpeg(fff(FRAMES[0])),
    "png.jpg": jpeg(fff(FRAMES[0], png="<")),
}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(name, data):
    Path(name).write_bytes(data)
    return open_stack(name)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("png", [None, "<", ">"])
@pytest.mark.parametrize("pixels", [FRAMES[0], np.full((12, 16), 17000, np.uint16)])
def test_every_byte_order_gives_the_counts(order, png, pixels):
    stack = opened("IR_1.JPG", jpeg(fff(pixels, order=order, png=png, emissivity=0.9)))
    np.testing.assert_array_equal(stack[0], pixels)
    assert stack.stored[0].conditions["emissivity"] == 0.9


def test_a_sequence_is_walked_by_its_records_and_not_by_its_magic():
    frames = FRAMES.copy()
    frames[:, 3, 4:6] = np.frombuffer(b"FFF\0", "<u2")
    data = b"".join(fff(f, seconds=0.25 * n) + bytes(6) for n, f in enumerate(frames))
    stack = opened("a.seq", data)
    np.testing.assert_array_equal(list(stack), frames)
    np.testing.assert_array_equal(stack.times - EPOCH, [0, 0.25, 0.5])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack.take([2])))[0], frames[2])


def test_cedip_time_runs_on_through_midnight():
    stack = opened("a.ptw", ptw(FRAMES // 2, start=86399.97))
    np.testing.assert_array_equal(list(stack), FRAMES // 2)
    np.testing.assert_allclose(np.diff(stack.times), 0.025, atol=1e-6)


@pytest.mark.parametrize("name", ["a.seq", "a.ptw"])
def test_a_truncated_sequence_says_so_and_keeps_its_whole_frames(name):
    with pytest.warns(ThermopivWarning, match=f"{name} is incomplete: it is truncated"):
        assert len(opened(name, FILES[name][:-50])) == 2
    with pytest.raises(InputError, match="truncated"):
        opened(name, FILES[name][:700])


def test_a_lost_file_keeps_its_place_in_natural_order():
    for number, data in {2: fff(FRAMES[0]), 9: b"", 10: fff(FRAMES[2])}.items():
        Path(f"f{number}.fff").write_bytes(data)
    Path("log.csv").write_text("frame,emissivity\n0,1\n")
    stack = open_stack(".")
    assert stack.ignored == ("log.csv",)
    np.testing.assert_array_equal(stack[2], FRAMES[2])
    with pytest.raises(InputError, match=r"f9\.fff: the file is empty"):
        stack[1]


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_message_in_bounded_memory(name):
    random, whole, refused = np.random.default_rng(5), FILES[name], 0
    list(opened(name, whole))  # loads the decoders
    tracemalloc.start()
    for trial in range(180):
        data = bytearray(whole)
        if trial % 3 == 0:
            del data[random.integers(len(data)) :]
        else:  # the headers are where damage can mislead
            for at in random.integers((len(data), 160)[trial % 3 - 1] - 4, size=6):
                data[at : at + 2] = random.choice(
                    [b"\xff\xff", b"\x01\x7f", random.bytes(2)]
                ).ljust(2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ThermopivWarning)
            try:
                frames = list(opened(name, data))
                assert len(frames) <= len(FRAMES)
                if name == "png.jpg" and frames[0].dtype == "u2":  # else it is now a plain JPEG
                    np.testing.assert_array_equal(frames[0], FRAMES[0])  # PNG has checksums
            except InputError as error:
                refused += name in str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused > 30
    assert peak < 30e6


def test_real_cedip_recordings():
    hot, flat = (
        open_stack(real(f"cedip/{n}.ptw")) for n in ("LWIR-BBref-150C-150us", "PyradiSampleLWIR")
    )
    assert (len(hot), hot.shape, len(flat), flat.shape) == (2, (240, 320), 100, (68, 75))
    assert 5906 < np.median(hot[1][100:140, 140:180]) < 6817  # the table's two values at 150 °C
    assert (np.diff(flat.times) > 0).all()
