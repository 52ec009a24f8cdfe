"""Finding files, and pairing them by name."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from thermopiv.errors import InputError, SettingError
from thermopiv.stacks import open_pairs, open_stack

REAL = Path(__file__).parents[3] / "shared" / "data" / "piv"

# The name of exposure e (0 or 1) of pair p.
SCHEMES = {
    "a/b": lambda p, e: f"img{p + 8}{'ab'[e]}.png",
    "A/B": lambda p, e: f"Jet é_{p:04}_{'AB'[e]}.PNG",
    "mixed case": lambda p, e: f"{'xX'[p % 2]}{p}{'aB'[e]}.png",
    ".LA/.LB": lambda p, e: f"run{p:03}.T000.L{'AB'[e]}.png",
    "_1/_2": lambda p, e: f"A{p + 8}_{e + 1}.png",
    "_0/_1": lambda p, e: f"A{p:03}_{e}_cam2.png",
    "a_/b_": lambda p, e: f"{'ab'[e]}_{p + 8:03}.png",
    "A/B inside": lambda p, e: f"run3_cam1_frame{'AB'[e]}{p + 8}.png",
    "frame1/frame2": lambda p, e: f"frame{e + 1}_{p + 8}.png",
    "from 0": lambda p, e: f"{2 * p + e}.png",
    "from 1": lambda p, e: f"2014B_{2 * p + e + 1}.png",
    "in tens": lambda p, e: f"t{20 * p + 10 * e}ms.png",
    "time stamps": lambda p, e: f"f{2 * p + e}_{977 * (2 * p + e) % 100}.png",
}


def write(folder, names):
    """Each frame's pixels hold its place in `names`."""
    for value, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.full((4, 6), value, "u1")).save(folder / name)
    return folder


def values(pairs):
    a, b = pairs.read(0, len(pairs))
    return list(zip(a[:, 0, 0].tolist(), b[:, 0, 0].tolist(), strict=True))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_any_one_missing_file_is_caught(tmp_path, scheme):
    names = [SCHEMES[scheme](pair, exposure) for pair in range(6) for exposure in (0, 1)]
    write(tmp_path, names)
    assert values(open_pairs(tmp_path)) == [(k, k + 1) for k in range(0, 12, 2)]
    for lost in range(12):
        with pytest.raises(InputError, match="no partner") as caught:
            open_pairs([tmp_path / name for name in names if name != names[lost]])
        assert names[lost ^ 1] in str(caught.value)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_missing_files_do_not_cancel(tmp_path, scheme):
    names = [SCHEMES[scheme](pair, exposure) for pair in range(6) for exposure in (0, 1)]
    paths = [write(tmp_path, names) / names[0], *(tmp_path / name for name in names[1:])]
    for lost in [(3, 4), (2, 7), (0, 5)]:
        with pytest.raises(InputError, match="no partner"):
            open_pairs([path for k, path in enumerate(paths) if k not in lost])
    assert values(open_pairs(paths[:2] + paths[4:6])) == [(0, 1), (4, 5)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_skipping_never_shifts_a_pair(tmp_path, scheme):
    names = [SCHEMES[scheme](pair, exposure) for pair in range(6) for exposure in (0, 1)]
    write(tmp_path, names)
    for lost in range(12):
        paths = [tmp_path / name for name in names if name != names[lost]]
        try:
            pairs = open_pairs(paths, skip_incomplete=True)
        except InputError as error:
            if lost not in (0, 11) or "--pair-by odd" not in str(error):
                raise
            parity = "odd" if scheme == "from 1" else "even"
            pairs = open_pairs(paths, skip_incomplete=True, pair_by=parity)
        assert values(pairs) == [(k, k + 1) for k in range(0, 12, 2) if k != lost - lost % 2]
        assert f"no partner: {names[lost ^ 1]}" in pairs.describe()


def test_gap_and_double(tmp_path):
    write(tmp_path, [f"f{number}.png" for number in range(6, 14)])
    assert values(open_pairs(tmp_path, "consecutive", gap=4)) == [(k, k + 4) for k in range(4)]
    assert values(open_pairs(tmp_path, "double")) == [(k, k) for k in range(8)]
    with pytest.raises(InputError, match="Lower --gap"):
        open_pairs(tmp_path, "consecutive", gap=8)
    with pytest.raises(SettingError, match="consecutive"):
        open_pairs(tmp_path, gap=4)
    (tmp_path / "f7.png").unlink()
    with pytest.raises(InputError, match="--skip-incomplete"):
        open_pairs(tmp_path, "consecutive", gap=4)
    pairs = open_pairs(tmp_path, "consecutive", gap=4, skip_incomplete=True)
    assert values(pairs) == [(0, 4), (2, 6), (3, 7)]


def test_frames_may_be_called_mask(tmp_path):
    write(tmp_path, ["face_mask_1a.png", "face_mask_1b.png", "mask.png"])
    assert values(open_pairs(tmp_path)) == [(0, 1)]


def test_consecutive(tmp_path):
    write(tmp_path, [f"f{number}.bmp" for number in range(8, 13)])
    pairs = open_pairs(tmp_path, "consecutive")
    assert values(pairs) == [(0, 1), (1, 2), (2, 3), (3, 4)]
    assert not np.shares_memory(*pairs.read(0, 4))
    with pytest.raises(InputError, match="--pairing consecutive"):
        open_pairs(tmp_path)
    (tmp_path / "f10.bmp").unlink()
    with pytest.raises(InputError, match="number 10 is missing"):
        open_pairs(tmp_path, "consecutive")


@pytest.mark.parametrize("form", ["plane{}/f{}.png", "plane{}_{}.png"])
def test_no_pair_spans_two_recordings(tmp_path, form):
    write(tmp_path, [form.format(plane, number) for plane in (9, 10) for number in (1, 2, 3)])
    pairs = open_pairs(tmp_path / "plane*", "consecutive")
    assert values(pairs) == [(0, 1), (1, 2), (3, 4), (4, 5)]
    with pytest.raises(InputError, match="no partner"):
        open_pairs(tmp_path / "plane*")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("1a.png 2a.png", "no partner"),
        ("1a.png 2b.png", "no partner"),
        ("A1_1.png A2_1.png", "no partner"),
        ("A1_1.png A2_2.png", "no partner"),
        ("1.png", "only frame"),
        ("1.png 2.png target.png", "target.png has no partner"),
        ("a_1.png b_2.png a_3.png b_4.png", "--pair-by order"),
        ("1a.png 1b.png 1a.bmp 1b.bmp", "same place"),
        ("1.png 1.bmp 2.png 2.bmp", "same place"),
        ("x_1.png x_2.png y_1.png y_2.png", "--pair-by series"),
        ("1/1.png 1/2.png 2/1.png 2/2.png", "--pair-by series"),
        ("plane_a/1.png plane_a/2.png plane_b/1.png plane_b/2.png", "--pair-by number"),
        ("A1_1.png A1_2.png B1_1.png B1_2.png", "--pair-by number"),
    ],
)
def test_doubtful_names_are_refused(tmp_path, names, message):
    with pytest.raises(InputError, match=re.escape(message)):
        open_pairs(write(tmp_path, names.split()) / "*")


def test_two_files_with_no_order_of_their_own_keep_the_one_given(tmp_path):
    names = ["before.png", "after.png", "f9.png", "f10.png"]
    paths = [write(tmp_path, names) / name for name in names]
    assert values(open_pairs(paths[:2])) == [(0, 1)]
    assert values(open_pairs(paths[:1:-1])) == [(2, 3)]


def test_ways_to_name_the_input(tmp_path, monkeypatch):
    names = ["f9.png", "f10.png", "f11.png", "f12.png"]
    folder = write(tmp_path / "run [2]", names)
    for clutter in ("._f9.png", "Thumbs.db", "notes.txt"):
        (folder / clutter).write_text("no image")
    monkeypatch.chdir(tmp_path)
    for given in ("run [2]", "run [2]/*.png", sorted(folder.iterdir()), [folder, folder / "f9*"]):
        assert open_stack(given).files == tuple(str(folder / name) for name in names)
    text = open_pairs(folder).describe()
    assert "f11.png + f12.png" in text
    assert "notes.txt" in text


def test_no_images(tmp_path):
    (tmp_path / "plane1").mkdir()
    for given, message in [
        (tmp_path, "name one of plane1"),
        (tmp_path / "plane1", "No images"),
        (tmp_path / "*.tif", "nothing matches"),
        (tmp_path / "typo", "does not exist"),
        ([], "No images"),
    ]:
        with pytest.raises(InputError, match=message):
            open_stack(given)


def test_a_subset_carries_only_its_own_frames(tmp_path):
    pairs = open_pairs(write(tmp_path, [f"f{k:03}.png" for k in range(100)]), "consecutive")
    data = pickle.dumps(pairs.subset(40, 42))
    assert re.findall(rb"f(\d+)\.png", data) == [b"040", b"041", b"042"]
    assert values(pickle.loads(data)) == [(40, 41), (41, 42)]
    assert pickle.loads(data).names(1) == ("f041.png", "f042.png")


@pytest.mark.parametrize(
    ("folder", "pairing", "count", "last"),
    [
        ("challenge2001_A", "ab", 1, ("A001_1.tif", "A001_2.tif")),
        ("challenge2003_A", "ab", 3, ("A003a.tif", "A003b.tif")),
        ("challenge2014_B", "ab", 1, ("2014B_00001.tif", "2014B_00002.tif")),
        ("openpiv_disp_sweep", "ab", 33, ("disp_128a.bmp", "disp_128b.bmp")),
        ("pivlab_jet", "ab", 10, ("Jet_0010A.jpg", "Jet_0010B.jpg")),
        ("vsj301", "consecutive", 144, ("IM1143.BMP", "IM1144.BMP")),
    ],
)
def test_real_recordings(folder, pairing, count, last):
    if not (REAL / folder).is_dir():
        pytest.skip(f"the {folder} recording is not beside the checkout")
    pairs = open_pairs(REAL / folder, pairing)
    assert (len(pairs), pairs.names(-1)) == (count, last)
    for name, batch in zip(last, pairs.read(count - 1, count), strict=True):
        with Image.open(REAL / folder / name) as image:
            np.testing.assert_array_equal(batch[0], np.asarray(image.convert("I")))
