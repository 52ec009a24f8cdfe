"""Regions with nothing to measure: flagged, never an invented zero, and no harm to the rest."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import xarray as xr

from scenes import SHAPE, errors, pair
from thermopiv import ThermopivWarning, piv
from thermopiv.backends.flags import Flag
from thermopiv.synthetic import flows

LARGE = (208, 272)
TOP, BOTTOM, LEFT, RIGHT = 56, 152, 80, 192  # larger than the first window
REGION = (..., slice(TOP, BOTTOM), slice(LEFT, RIGHT))
FLOW = flows.superpose(flows.uniform(5, -3), flows.vortices(300, 1.5))  # nowhere near zero
LEVELS = {"blank": 0, "saturated": 4095, "nan": np.nan, "inf": np.inf, "beyond float32": 1e300}


@cache
def intact(backend):
    return piv(*pair(FLOW, LARGE), backend=backend)


def distance(field):
    """From each vector to the region's edge, in px; negative inside it."""
    x, y = np.meshgrid(field.x, field.y)
    return np.max([LEFT - 0.5 - x, x - RIGHT + 0.5, TOP - 0.5 - y, y - BOTTOM + 0.5], axis=0)


def has(field, flag):
    return field.flag.values & np.uint8(flag) != 0


def assert_honest(field):
    """A value is measured, or else declared as replaced; all others are NaN."""
    given = (field.flag.values == 0) | has(field, Flag.REPLACED)
    np.testing.assert_array_equal(np.isfinite(field.u), given)
    np.testing.assert_array_equal(np.isfinite(field.v), given)
    assert np.hypot(field.u, field.v).min() > 1


def assert_unharmed(field, backend):
    """The ring of windows just clear of the region is as good as with no damage."""
    ring = (distance(field) >= 12) & (distance(field) <= 24)
    assert np.mean(field.flag.values[ring] == 0) > 0.98
    assert errors(field, FLOW)[(field.flag.values == 0) & (distance(field) >= 8)].max() < 0.7
    damaged, whole = (
        np.sqrt(np.mean(errors(f, FLOW)[ring] ** 2)) for f in (field, intact(backend))
    )
    assert damaged < 1.15 * whole


def with_dead_region(damage, exposures=slice(2), seed=0):
    frames = pair(FLOW, LARGE, seed).astype(float)
    frames[exposures][REGION] = LEVELS[damage]
    return frames


@pytest.mark.parametrize(
    ("damage", "exposures"),
    [
        ("blank", slice(2)),
        ("saturated", slice(2)),
        ("saturated", 1),
        ("nan", 0),
        ("beyond float32", 1),
    ],
    ids=str,
)
def test_a_dead_region(backend, damage, exposures):
    field = piv(*with_dead_region(damage, exposures), backend=backend)
    assert has(field, Flag.NO_SIGNAL)[distance(field) <= -16].all()
    assert not has(field, Flag.MASKED).any()
    assert_honest(field)
    assert_unharmed(field, backend)


def test_false_vectors_are_rarely_accepted_on_a_dead_regions_rim():
    false = []
    for seed, damage in product(range(6), ("blank", "saturated")):
        field = piv(*with_dead_region(damage, seed=seed))
        rim = np.abs(distance(field) + 4) <= 4
        false.extend(((errors(field, FLOW) > 1) & (field.flag.values == 0))[rim])
    assert np.mean(false) < 0.01


def region_mask():
    mask = np.zeros(LARGE, bool)
    mask[REGION] = True
    return mask


def test_a_masked_region(backend):
    field = piv(*pair(FLOW, LARGE), mask=region_mask(), backend=backend)
    assert (field.flag.values[distance(field) < 0] == Flag.MASKED).all()
    assert not has(field, Flag.MASKED)[distance(field) > 0].any()
    for name in ("u", "v", "peak", "peak_ratio"):
        assert np.isnan(field[name].values[has(field, Flag.MASKED)]).all()
    assert_honest(field)
    assert_unharmed(field, backend)


def test_what_lies_under_a_mask_does_not_matter(backend):
    frames = pair(FLOW, LARGE).copy()
    expected = piv(*frames, mask=region_mask(), backend=backend)
    frames[REGION] = np.random.default_rng(0).integers(0, 65535, frames[0][REGION].shape)
    xr.testing.assert_identical(piv(*frames, mask=region_mask(), backend=backend), expected)


@pytest.mark.parametrize("value", [np.uint8(255), np.int32(256), 0.5], ids=repr)
def test_any_value_but_zero_masks(value):
    frames, mask = pair(FLOW, LARGE), region_mask()
    xr.testing.assert_identical(piv(*frames, mask=mask * value), piv(*frames, mask=mask))


def test_a_cylinders_mask_leaves_the_flow_round_it(backend):
    flow = flows.cylinder((136, 104), 45, 3)
    rows, columns = np.indices(LARGE)
    field = piv(*pair(flow, LARGE), mask=np.hypot(columns - 136, rows - 104) < 45, backend=backend)
    gap = np.hypot(*np.meshgrid(field.x - 136, field.y - 104)) - 45
    assert has(field, Flag.MASKED)[gap < 0].all()
    assert np.sqrt(np.mean(errors(field, flow)[(gap > 4) & (gap < 20)] ** 2)) < 0.25


def test_scattered_dead_pixels_cost_little(backend):
    frames = pair(FLOW, LARGE).astype(np.float32)
    frames[:, 17::41, 23::37] = np.nan
    field = piv(*frames, backend=backend)
    assert np.mean(field.flag == 0) > 0.95
    assert np.nanmedian(errors(field, FLOW)) < 1.2 * np.nanmedian(errors(intact(backend), FLOW))


@pytest.mark.parametrize("damage", LEVELS)
def test_a_dead_frame(backend, damage):
    dead = np.full(SHAPE, LEVELS[damage])
    for a, tolerance in ((dead, None), (pair()[0], 0.01)):
        with pytest.warns(ThermopivWarning, match="do not correlate"):
            field = piv(a, dead, (64, 16), tolerance=tolerance, backend=backend)
        assert (field.flag == Flag.NO_SIGNAL).all()
        assert np.isnan([field.u, field.v]).all()


def test_a_fully_masked_frame(backend):
    with pytest.warns(ThermopivWarning, match="Every vector is masked"):
        field = piv(*pair(), mask=np.ones(SHAPE, bool), backend=backend)
    assert (field.flag == Flag.MASKED).all()
    assert np.isnan([field.u, field.v]).all()


def test_an_island_of_flow_in_a_masked_frame(backend):
    field = piv(*pair(FLOW, LARGE), mask=~region_mask(), backend=backend)
    assert (field.flag.values[distance(field) <= -8] == 0).mean() > 0.95
    assert_honest(field)


@pytest.mark.filterwarnings("ignore:.*exceed a quarter")  # of the few shifts that noise gives
def test_camera_noise_is_not_taken_for_flow(backend):
    noise = np.random.default_rng(0).normal(100, 10, (2, *LARGE))
    with pytest.warns(ThermopivWarning, match="do not correlate"):
        assert (piv(*noise, backend=backend).flag != 0).all()
