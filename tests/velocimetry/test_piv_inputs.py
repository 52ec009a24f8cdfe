"""What `thermopiv.piv` accepts, and what it says to the rest."""

import numpy as np
import pytest
import xarray as xr

from scenes import SHAPE, assert_measures, pair, stack
from thermopiv import ThermopivError, piv
from thermopiv.velocimetry.multipass import Multipass

WINDOWS = (32, 16)


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", "u2", ">u2", "i2", "u4", "i8", "f2", "f4", ">f4", "f8", "longdouble"]
)
def test_the_dtype_does_not_matter(dtype):
    counts = pair() // 32  # 0 to 127, which every type holds
    expected = piv(*counts, WINDOWS)
    field = piv(*counts.astype(dtype), WINDOWS)
    assert_measures(field)
    xr.testing.assert_allclose(field, expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("gain", "offset"),
    [(1 / 4095, 0), (1e-12, 0), (1e12, 0), (1, -5000), (1, 1e6)],
)
def test_the_grey_scale_does_not_matter(backend, gain, offset):
    field = piv(*(pair() * float(gain) + offset), WINDOWS, backend=backend)
    expected = piv(*pair(), WINDOWS)
    xr.testing.assert_allclose(field[["u", "v"]], expected[["u", "v"]], atol=1e-3)


def test_binary_images(backend):
    assert_measures(piv(*(pair() > 500), (48, 32), backend=backend))


def test_exposures_may_differ_in_dtype_and_brightness(backend):
    a, b = pair()
    assert_measures(piv((a // 16).astype(np.uint8), b * 7.5, WINDOWS, backend=backend))


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        xr.DataArray,
        pytest.param(lambda image: image[::-1].repeat(2, axis=1)[::-1, ::2], id="strided"),
    ],
)
def test_any_array_like_will_do(form):
    mask = np.indices(SHAPE).sum(axis=0) < 60
    field = piv(*map(form, pair()), WINDOWS, mask=form(mask))
    xr.testing.assert_allclose(field, piv(*pair(), WINDOWS, mask=mask), atol=1e-3, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Only .* of the vectors are valid")
def test_a_masked_array_counts_as_missing_pixels():
    a, b = pair()
    hidden = np.indices(SHAPE)[1] > 120
    field = piv(np.ma.array(a, mask=hidden), b)
    xr.testing.assert_equal(field, piv(np.where(hidden, np.nan, a), b))


@pytest.fixture
def refusal(monkeypatch):
    def work(*_):
        pytest.fail("work began before the input was checked")

    monkeypatch.setattr(Multipass, "__call__", work)

    def refusal(**arguments):
        with pytest.raises(ThermopivError) as caught:
            piv(**dict(zip("ab", pair(), strict=True)) | arguments)
        assert isinstance(caught.value, ValueError)
        return str(caught.value)

    return refusal


def both(frames):
    return {"a": frames, "b": frames}


BAD_ARRAYS = {
    "sizes": ({"b": np.zeros((131, 196))}, "a has shape (131, 197) and b (131, 196)"),
    "no partner": ({"a": np.zeros((3, *SHAPE)), "b": np.zeros((2, *SHAPE))}, "must match"),
    "frame and stack": ({"b": np.zeros((1, *SHAPE))}, "must match"),
    "ragged": ({"a": [np.zeros(SHAPE), np.zeros((9, 9))]}, "a holds frames of different sizes"),
    "no images": (both([]), "a has shape (0,)"),
    "no pairs": (both(np.zeros((0, *SHAPE))), "a has shape (0, 131, 197)"),
    "a row": ({"b": np.zeros(99)}, "b has shape (99,); give (y, x) or (pair, y, x)"),
    "four axes": (both(np.zeros((1, 1, *SHAPE))), "give (y, x) or (pair, y, x)"),
    "colour": (both(np.zeros((*SHAPE, 3))), "colour image"),
    "complex": ({"b": np.zeros(SHAPE, complex)}, "b has dtype complex128"),
    "file name": ({"a": "frame.tif"}, "give an array of real numbers"),
    "none": ({"b": None}, "Give either b"),
    "objects": ({"b": object()}, "b has dtype object"),
    "small": (both(np.zeros((63, 200))), "64 x 64 px window is larger than the 200 x 63 px image"),
    "late window": ({"windows": (32, (198, 16))}, "198 x 16 px window is larger"),
    "small roi": ({"roi": (0, 0, 40, 100)}, "larger than the 40 x 100 px roi"),
    "roi outside": ({"roi": (100, 0, 98, 131)}, "reaches outside the 197 x 131 px image"),
    "mask": (
        {"mask": np.zeros(SHAPE[::-1])},
        "mask has shape (197, 131) and the frames (131, 197)",
    ),
    "mask of a row": ({"mask": np.zeros(SHAPE[1])}, "mask has shape (197,)"),
    "background": ({"background": np.zeros((9, 9))}, "background has shape (9, 9)"),
    "three backgrounds": ({"background": np.zeros((3, *SHAPE))}, "background has shape (3, 131"),
    "minimum of one": ({"background": "min"}, "would erase a single pair"),
    "backend": ({"backend": "abacus"}, "backend is 'abacus'; choose from auto, "),
}


@pytest.mark.parametrize("case", BAD_ARRAYS)
def test_bad_input(refusal, case):
    arguments, message = BAD_ARRAYS[case]
    assert message in refusal(**arguments)


BAD_SETTINGS = {
    "windows": [(), (33,), (6,), (258,), (32.5,), (-32,), [(32, 16, 8)], "32,x", (True,)],
    "overlap": [-0.1, 1, 50, np.nan, "half"],
    "weighting": ["hann", 1],
    "spline_order": [1, 4, "5"],
    "outlier_threshold": [0, -2, np.inf],
    "tolerance": [0, -1, np.nan],
    "max_passes": [0, 2.5],
    "roi": [(0, 0, 64), (-1, 0, 64, 64), (0, 0, 0, 64), (0, 0, 64.5, 64)],
    "dt": [0, -1e-3, np.inf, True],
    "scale": [0, -1, np.nan],
    "origin": [5, (1, 2, 3), (np.nan, 0)],
    "y_up": ["yes", 2],
    "workers": [0, -1, 1.5],
    "background": ["mode"],
}


@pytest.mark.parametrize("name", BAD_SETTINGS)
def test_a_bad_setting_is_named_with_its_cure(refusal, name):
    for value in BAD_SETTINGS[name]:
        fault, cure = refusal(**{name: value}).split("; ")
        assert fault.startswith(f"{name} ")
        assert cure.startswith(("give", "choose", "each pass takes"))


def test_the_input_is_left_as_it_was(backend):
    frames = stack(2).astype(np.float32)
    frames[:, :, 5, 5] = np.inf
    before = frames.copy()
    piv(*frames, WINDOWS, background="min", mask=np.eye(*SHAPE), backend=backend)
    np.testing.assert_array_equal(frames, before)
