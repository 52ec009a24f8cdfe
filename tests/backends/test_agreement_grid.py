"""The operations on the grid of vectors, against `numpy`."""

import numpy as np
import pytest

import cases
from cases import NUMPY


@pytest.mark.parametrize(
    ("size", "spacing"), [((16, 16), (8, 8)), ((9, 22), (4, 5)), ((45, 8), (1, 8))]
)
def test_what_masks_cover(target, size, spacing):
    random = np.random.default_rng(0)
    masks = random.random((3, 45, 67)) < np.array([0.03, 0.45, 0])[:, None, None]
    masks[2] = cases.patches(random, masks[2:].shape)
    masks[1, :, 30:] = np.arange(37) % 8 < 5
    masks = masks * np.uint8(128)
    for name, more in (("mask_windows", {"size": size, "spacing": spacing}), ("find_walls", {})):
        expected = getattr(NUMPY, name)(masks, **more)
        assert expected.min() < expected.max()
        np.testing.assert_array_equal(target.call(name, masks, **more), expected, strict=True)
