"""Signs, coordinates, units and labels of what `thermopiv.piv` returns."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from scenes import SHAPE, SWIRL, assert_measures, pair
from thermopiv import piv


@pytest.fixture(scope="module")
def plain():
    return piv(*pair(SWIRL))


def test_u_is_along_columns_and_v_towards_larger_rows(backend):
    a = pair()[0]
    field = piv(a, np.roll(a, (2, -5), axis=(0, 1)), backend=backend)
    assert_allclose([field.u.median(), field.v.median()], [-5, 2], atol=0.01)
    assert field.peak.median() > 0.98
    assert field.attrs["backend"] == backend


def test_a_vector_belongs_to_the_midpoint_of_the_path():
    def fast_shear(x, y):
        return 0.08 * (y - 65) + 0 * x, 10 + 0 * (x + y)

    # Placed at either end of the path, u would be 0.4 px off; half a pixel off, 0.04 px.
    field = piv(*pair(fast_shear))
    assert abs(float((field.u - 0.08 * (field.y - 65)).median())) < 0.02


def test_swapping_the_exposures_reverses_the_flow(plain):
    backwards = piv(*pair(SWIRL)[::-1])
    assert np.hypot(backwards.u + plain.u, backwards.v + plain.v).median() < 0.005


def test_layout(plain):
    assert set(plain.data_vars) == {"u", "v", "flag", "peak", "peak_ratio"}
    assert {variable.dims for variable in plain.values()} == {("y", "x")}
    assert plain.x[0] == plain.y[0] == 7.5
    assert plain.flag.dtype == np.uint8
    meanings = dict(zip(plain.flag.flag_masks, plain.flag.flag_meanings.split(), strict=True))
    assert meanings == {
        1: "masked",
        2: "no_signal",
        4: "outlier",
        8: "replaced",
        16: "unreadable_frame",
        64: "repeated_frame",
    }
    valid = plain.flag.values == 0
    assert 0 < plain.peak.values[valid].min() <= plain.peak.values[valid].max() <= 1
    assert plain.peak_ratio.values[valid].min() >= 1


def test_a_stack_of_one_keeps_its_pair_axis(plain):
    xr.testing.assert_identical(piv(*pair(SWIRL)[:, None]), plain.expand_dims("pair"))


@pytest.mark.parametrize(
    ("dt", "scale", "length", "speed"),
    [
        (None, None, "px", "px"),
        (2e-3, None, "px", "px/s"),
        (None, 5e-5, "m", "m"),
        (2e-3, 5e-5, "m", "m/s"),
    ],
)
def test_units(plain, dt, scale, length, speed):
    field = piv(*pair(SWIRL), dt=dt, scale=scale)
    for axis, component in ("xu", "yv"):
        assert (field[axis].units, field[component].units) == (length, speed)
        assert_allclose(field[axis], plain[axis] * (scale or 1))
        assert_allclose(field[component], plain[component] * (scale or 1) / (dt or 1), rtol=1e-6)
    assert field.flag.units == field.peak.units == field.peak_ratio.units == "1"


def test_y_up_mirrors_the_rows_and_keeps_y_ascending():
    mask = np.zeros(SHAPE, bool)
    mask[:30, :50] = True
    down, up = (piv(*pair(SWIRL), mask=mask, y_up=y_up) for y_up in (False, True))
    assert_array_equal(up.y, SHAPE[0] - 1 - down.y[::-1])
    for name in down.data_vars:
        assert_array_equal(up[name][::-1], -down[name] if name == "v" else down[name])
    assert (down.y_direction, down.origin_pixel) == ("down", [0, 0])
    assert (up.y_direction, up.origin_pixel) == ("up", [0, SHAPE[0] - 1])


@pytest.mark.parametrize("y_up", [False, True])
def test_the_origin_is_given_in_pixels(plain, y_up):
    field = piv(*pair(SWIRL), origin=(40, 100.5), scale=0.5, y_up=y_up)
    assert_allclose(field.x, (plain.x - 40) / 2)
    assert_allclose(field.y, (100.5 - plain.y[::-1]) / 2 if y_up else (plain.y - 100.5) / 2)
    assert field.origin_pixel == [40, 100.5]


def test_a_roi_is_the_cropped_image_in_the_whole_images_coordinates(backend):
    box = (..., slice(21, 121), slice(53, 190))
    mask = np.zeros(SHAPE, bool)
    mask[40:60, 100:130] = True
    background = np.indices(SHAPE)[1] // 2
    field = piv(
        *pair(SWIRL), mask=mask, background=background, roi=(53, 21, 137, 100), backend=backend
    )
    cropped = piv(*pair(SWIRL)[box], mask=mask[box], background=background[box], backend=backend)
    xr.testing.assert_equal(field, cropped.assign_coords(x=cropped.x + 53, y=cropped.y + 21))
    assert_measures(field, SWIRL, rms=0.2, valid=0.85)


def test_with_y_up_a_roi_keeps_the_whole_images_origin():
    field = piv(*pair(), roi=(0, 10, 100, 64), y_up=True)
    assert field.y[-1] == SHAPE[0] - 1 - 17.5
