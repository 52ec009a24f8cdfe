"""A camera's patterns are not taken for the wall's, nor the wall's for a camera's."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from thermopiv import ThermopivWarning, heat_transfer, open_stack
from thermopiv.synthetic.plate import Plate

PLATE = Plate(shape=(110, 150), conductance=0.01, heat_flux=2000.0)
Y, X = np.indices(PLATE.shape)
WHITE = np.random.default_rng(0).normal(0, 1, PLATE.shape)
CEDIP = Path(__file__).parents[3] / "shared/data/infrared/cedip/PyradiSampleLWIR.ptw"


def bell(radius, x=75, y=55):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / radius**2)


def wave(period, degrees, kelvin, phase=1.0):
    along = X * np.cos(np.radians(degrees)) + Y * np.sin(np.radians(degrees))
    return kelvin * np.sin(2 * np.pi * along / period + phase)


WALLS = {
    "smooth": 80 + 50 * bell(35),
    "small jet": 70 + 120 * bell(5),
    "row of jets": 70 + sum(90 * bell(5, x) for x in range(15, 150, 20)),
    "array of jets": 70 + sum(9 * bell(6, 25 * i, 25 * j) for i, j in np.ndindex(7, 6)),
    "ribs": 80 + wave(16, 0, 25),
    "faint ribs": 80 + wave(20, 45, 3) + wave(10, 45, 1),
}
PATTERNS = {
    "ripple": wave(5.3, 15, 0.05),
    "three ripples": wave(2.6, 70, 0.1) + wave(4, 0, 0.04) + wave(7.3, 125, 0.05),
    "wandering ripple": wave(6, 30, 0.05, (Y / 25) ** 2),
    "ripple on some rows": wave(5.5, 15, 0.05) * (Y < 40),
    "checkerboard": 0.04 * (-1.0) ** (X // 3 + Y // 3),
    "wide stripes": 0.04 * WHITE[0, X // 4],
    "blocks": 0.03 * WHITE[Y // 8, X // 8],
    "enlarged": 0.04 * ndimage.zoom(WHITE[:28, :38], 4)[:110, :150],
    "blurred": 0.15 * ndimage.gaussian_filter(WHITE[::-1], 1.5),
}


@cache
def seen(wall):
    return PLATE.solve(WALLS[wall]) + 0.02 * WHITE


def error(maps, h):
    return (maps.h.values / h - 1)[..., 15:-15, 15:-15]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_h_and_its_uncertainty_hold_under_a_pattern(pattern):
    maps = heat_transfer(seen("smooth") + PATTERNS[pattern], **PLATE.keywords)
    miss = error(maps, WALLS["smooth"])
    assert np.abs(miss).mean() < 0.008
    assert 0.3 < np.abs(miss).mean() / float((maps.h_uncertainty / maps.h).mean()) < 2.5


@pytest.mark.parametrize("wall", WALLS)
def test_fine_structure_is_kept_with_and_without_a_ripple(wall):
    clean = heat_transfer(seen(wall), **PLATE.keywords)
    assert clean.h.equals(heat_transfer(seen(wall), **PLATE.keywords, patterns="wall").h)
    maps = heat_transfer(seen(wall) + PATTERNS["ripple"], **PLATE.keywords)
    assert maps.ripple_amplitude == pytest.approx(0.05, rel=0.05)
    assert maps.ripple_period == pytest.approx(5.3, rel=0.01)
    assert np.abs(error(maps, WALLS[wall])).mean() < 0.025
    assert maps.h[55, 75] == pytest.approx(WALLS[wall][55, 75], rel=0.1)


def test_a_ripple_is_found_beside_a_mask():
    image = seen("smooth") + PATTERNS["ripple"]
    maps = heat_transfer(image, **PLATE.keywords, mask=(bell(20, 50) > 0.4) | (X + Y < 40))
    assert np.nanmean(np.abs(error(maps, WALLS["smooth"]))) < 0.003


def test_a_wave_that_may_be_either_is_reported_and_can_be_settled():
    h = 80 + wave(18, 0, 4)
    image = PLATE.solve(h) + 0.01 * WHITE
    with pytest.warns(ThermopivWarning, match="18.0 px.*--patterns wall"):
        heat_transfer(image, **PLATE.keywords)
    assert np.abs(error(heat_transfer(image, **PLATE.keywords, patterns="wall"), h)).mean() < 0.01
    image = seen("smooth") + wave(14, 60, 0.3)
    maps = heat_transfer(image, **PLATE.keywords, patterns="camera")
    assert np.abs(error(maps, WALLS["smooth"])).mean() < 0.003


def test_a_drifting_ripple_enters_neither_conduction_nor_storage():
    noise = np.random.default_rng(1).normal(0, 0.005, (9, *PLATE.shape))
    frames = seen("smooth") + noise + [wave(6, 20, 0.06, 0.4 * k) for k in range(9)]
    maps = heat_transfer(frames, **PLATE.keywords, heat_capacity=400, frame_interval=0.1)
    assert np.abs(error(maps, WALLS["smooth"]))[3:-3].mean() < 0.005


@pytest.mark.skipif(not CEDIP.exists(), reason="needs a real camera's recording")
def test_a_real_camera_s_noise():
    counts = np.array(list(open_stack(CEDIP)), float)
    plate, h = Plate(shape=(68, 75), conductance=0.01, heat_flux=2000.0), 80 + 30 * bell(30, 37, 34)
    truth = plate.solve(h := h[:68, :75])
    for noise in (counts[0], counts[50], counts.mean(axis=0)):
        maps = heat_transfer(truth + 0.02 * (noise - noise.mean()), **plate.keywords)
        assert np.abs(error(maps, h)).mean() < 0.005
