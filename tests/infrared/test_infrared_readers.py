import hashlib
import pickle
import tracemalloc
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from infrared_files import EPOCH, counts, fff, irb, jpeg, ptw, real, scene, signal, thermopiv
from PIL import Image

from thermopiv import ThermopivWarning, open_stack
from thermopiv.errors import InputError

FRAMES = np.array([counts(signal(scene() + n)) for n in range(3)])
SEQ = b"".join(fff(frame, seconds=0.25 * n) for n, frame in enumerate(FRAMES))
FILES = {
    "a.seq": SEQ,
    "a.ptw": ptw(FRAMES // 2),
    "a.fff": fff(FRAMES[0], order=">"),
    "a.csq": b"".join(fff(frame, png="ls") for frame in FRAMES),
    "a.irb": irb(FRAMES),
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


def test_spare_bytes_are_no_lost_frame():
    assert len(opened("a.jpg", jpeg(fff(FRAMES[0]) + b"\x85"))) == 1
    assert len(opened("a.seq", SEQ + b"\r\n")) == 3
    with pytest.warns(ThermopivWarning, match="truncated"):
        opened("a.seq", SEQ + b"FF")


def test_a_compressed_sequence():
    stack = opened("a.csq", FILES["a.csq"])
    np.testing.assert_array_equal(list(stack), FRAMES)


def test_the_real_compressed_sequence_as_another_decoder_gives_it():
    stack = open_stack(real("vendors/SampleCSQ.csq"))
    assert (len(stack), stack.shape) == (8, (768, 1024))
    # From pylibjpeg-libjpeg 2.5, which shares no code with CharLS.
    digests = [hashlib.sha256(stack[n].astype("<u2")).hexdigest()[:16] for n in (0, 7)]
    assert digests == ["7d1ad1fb69aa167b", "57656b56ce32cbd8"]


def test_real_infratec_temperatures_as_another_reader_gives_them():
    stack = open_stack(real("vendors/AA011400.irb"))
    assert (stack.shape, stack.unit) == ((480, 640), "K")
    # From the tests of J. Schilling's Java reader: 14 January 2014, 17:33:45.
    assert (stack[0].min(), stack[0].max()) == pytest.approx((296.5852, 311.3182), abs=1e-4)
    assert stack.times[0] == datetime(2014, 1, 14, 17, 33, 45, tzinfo=UTC).timestamp()


def test_infratec_frames_and_what_is_not_read():
    stack = opened("a.irb", irb(FRAMES))
    np.testing.assert_allclose(list(stack), 200 + FRAMES / 256, atol=1e-4)
    Image.new("L", (4, 4)).save("a.png")  # its preview
    assert len(open_stack(".")) == 3
    for data in (irb(FRAMES, compression=1), irb(FRAMES[:1]) + bytes(2000)):
        with pytest.raises(InputError, match=r"InfraTec.*IRBIS"):
            opened("a.irb", data)
    with pytest.warns(ThermopivWarning, match=r"emissivity of 0\.9"):
        opened("a.irb", irb(FRAMES, emissivity=0.9))


def test_a_dji_jpeg_is_named():
    assert "DJI Thermal SDK" in thermopiv(
        "temperature", real("vendors/DJI_H20T.jpg"), "-o", "o.zarr", status=1
    )


VALUES = np.random.default_rng(0).uniform(20, 30, (3, 5, 9)).round(2)


@pytest.mark.parametrize(
    ("head", "above", "lead"),
    [
        ("", "\n", ""),
        ("", ",,,,,,,,\n", ""),
        ("Unit: °C\n", "Frame {n}\nTime = 0.{n} s\n", ""),
        ("", "# frame {n}\n", ""),
        ("", "{n},0.25\n", ""),
        ("", "0.{n},,,,,,,,\n", ""),
        ("", "0,1,2,3,4,5,6,7,8\n", ""),
        ("Height: 5\n", "", ""),
        ("", "", "{label},"),
        ("", "", "{row},"),
        ("frame,a,b,c,d,e,f,g,h,i\n", "", "{n},"),
        ("", ",0,1,2,3,4,5,6,7,8\n", "{row},"),
    ],
)
@pytest.mark.parametrize("german", [False, True])
def test_several_frames_in_one_text_file(head, above, lead, german):
    text = head
    for n, frame in enumerate(VALUES):
        text += above.format(n=n)
        for row, values in enumerate(frame):
            text += lead.format(n=n, row=row, label="" if row else f"Frame {n}")
            text += ",".join(map(str, values)) + "\n"
    if german:
        text = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    stack = opened("a.csv", text.encode("utf-16" if german else "utf-8"))
    np.testing.assert_allclose(list(stack), VALUES, rtol=1e-6)
    assert stack.unit == ("degC" if "°C" in head else None)


def test_a_text_frame_that_is_cut_short_is_named():
    frame = "1.5,2,3\n" * 5 + "\n"
    with pytest.raises(InputError, match="line 13 has 2 rows, not 5"):
        opened("a.csv", (2 * frame + frame[:16]).encode())
    with pytest.warns(ThermopivWarning, match="one matrix of 9 rows"):
        opened("a.csv", (frame + frame[:32]).encode())
