"""Rectification, zones, the flat-plate law and the inverse fit, against analytic truth."""

import numpy as np
import pytest

import thermopiv
from thermopiv.errors import InputError
from thermopiv.synthetic.plate import Plate
from thermopiv.thermography import inverse, rectification, zones
from thermopiv.thermography.profiles import FlatPlate
from thermopiv.thermography.settings import HeatSettings

SHAPE = (60, 90)
MARKERS = np.array([(5, 6), (83, 4), (86, 55), (3, 52), (40, 31)], float)


def seen_at(column, row, perspective=1.0, mirror=1):
    """A wall that is turned by 10 degrees and tilted."""
    depth = 1 + perspective * (0.002 * column - 0.001 * row)
    z = (column + 1j * row) * np.exp(0.1745j) * 1e-3 / depth
    return z.real, mirror * z.imag


@pytest.mark.parametrize(("count", "mirror"), [(3, 1), (4, -1), (5, 1)])
def test_rectifying_keeps_a_field_and_its_curvature(count, mirror):
    def field(x, y):
        return np.sin(60 * x) * np.cos(45 * y + 0.3)

    def place(*pixels):
        return seen_at(*pixels, perspective=count > 3, mirror=mirror)

    pixels = MARKERS[:count]
    view = rectification.from_markers(SHAPE, pixels, np.column_stack(place(*pixels.T)))
    image = field(*place(*np.indices(SHAPE)[::-1]))
    flat, truth = view(image), field(*np.meshgrid(view.x, view.y))
    assert view.y_up == (mirror < 0)
    assert np.isfinite(flat).sum() > 0.9 * image.size
    assert np.nanmax(np.abs(flat - truth)) < 2e-3
    bend = np.abs(np.diff(flat - truth, 2)) / (60 * view.pixel_size) ** 2
    assert np.nanpercentile(bend, 80) < 2e-3
    np.testing.assert_allclose(view.on_wall(pixels).T, place(*pixels.T), atol=1e-9)

    image[20:30, 40:50] = np.nan
    holed = view(image)
    assert np.nanmax(np.abs(holed - truth)) < 2e-3
    assert 100 <= np.isnan(holed).sum() - np.isnan(flat).sum() < 150


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda wall: wall[[1, 0, 2, 3, 4]], "Check each one"),
        (lambda wall: wall + np.eye(5, 2, -4) * 0.03, "px off"),
        (lambda wall: wall * (1, 0), "one line"),
        (lambda wall: wall[:2], "at least 3"),
    ],
)
def test_wrong_markers_are_refused(change, message):
    wall = change(np.column_stack(seen_at(*MARKERS.T)))
    with pytest.raises(InputError, match=message):
        rectification.from_markers(SHAPE, MARKERS[: len(wall)], wall)


def test_adjoining_zones_share_out_their_cells():
    axis, square = np.arange(40.0), np.array([(5, 5), (25, 5), (25, 25), (5, 25)], float)
    fan = [np.array([square[n], square[n - 1], (15, 15)]) for n in range(4)]
    cells = np.concatenate([zones.members(corners, axis, axis) for corners in fan])
    whole = zones.members(zones.outline("square", square[::2]), axis, axis)
    assert sorted(cells) == list(whole)
    assert len(whole) == zones.area(square) == 400
    with pytest.raises(InputError, match="crosses itself"):
        zones.outline("bow", square[[0, 1, 3, 2]])


def test_a_zones_uncertainty_agrees_with_monte_carlo():
    plate = Plate(shape=(24, 48), pixel_size=3e-3, back_loss=2.0)
    truth, random = plate.solve(plate.jet(0.25)), np.random.default_rng(0)
    given = {**plate.keywords, "layer_resistance": 1e-3, "length": 0.1, "fluid_conductivity": 0.026}
    cells = [np.arange(truth.size), np.arange(truth.size).reshape(24, 48)[6:18, 18:30].ravel()]

    def averaged(image, stated=None, **changes):
        keywords = {**given, "filter_width": 2.5, "uncertainties": stated, **changes}
        fields = {k: v.values for k, v in thermopiv.heat_transfer(image, **keywords).items()}
        shifts = zones.systematic_shifts(fields, HeatSettings(**keywords), plate.emissivity)
        return zones.averages(fields, shifts, cells), fields, shifts

    # Each input alone, by running the balance again with it moved.
    stated = {
        **{"heat_flux": 6, "conductance": 0.03, "emissivity": 0.01, "pixel_size": 3e-5},
        **{"fluid_temperature": 0.1, "ambient_temperature": 1, "back_loss": 0.3},
        **{"layer_resistance": 1e-4, "length": 1e-3, "temperature": 0.2},
    }
    base, fields, shifts = averaged(truth, stated, noise=0)
    moved = [averaged(truth + 0.2)[0]]
    moved += [averaged(truth, **{k: given[k] + u})[0] for k, u in stated.items() if k in given]
    for name in ("h", "nusselt"):
        expected = np.linalg.norm([one[name] - base[name] for one in moved], axis=0)
        np.testing.assert_allclose(base[f"{name}_uncertainty"], expected, rtol=0.02)
    np.testing.assert_allclose(np.linalg.norm(shifts, axis=0), fields["h_uncertainty"], rtol=0.01)

    runs = [averaged(truth + random.normal(0, 0.02, truth.shape), noise=0.02) for _ in range(40)]
    scatter = np.std([run[0]["h"] for run in runs], axis=0)
    # The Laplacian's noise cancels over a zone better than is claimed, and never worse.
    assert (scatter < runs[0][0]["h_uncertainty"]).all()
    assert (runs[0][0]["h_uncertainty"] < 3.5 * scatter).all()


def test_the_flat_plate_law_by_hand():
    # Re = 1e5 at 0.3 m, and the heating starts at 1/16 of that: (1/16)^(3/4) is 1/8.
    law = FlatPlate(5.0, 0.026, 1.5e-5, 1.0, 0.3 / 16)(np.array([0.01, 0.3]))
    assert np.isnan(law[0])
    assert law[1] == pytest.approx(0.453 * 1e5**0.5 * 0.026 / 0.3 / (7 / 8) ** (1 / 3))


@pytest.mark.parametrize("law", [None, FlatPlate(5.0, 0.026, 1.5e-5, 0.7, 0.03)])
def test_the_inverse_fit_recovers_a_manufactured_law(law):
    plate = Plate(shape=(3, 240))
    x = 0.05 + 0.2 * plate.grid()[0][0]
    truth = (0.41, 0.53) if law else (7.5, -0.45)
    h = law(x, *truth) if law else truth[0] * x ** truth[1]
    profile = plate.solve(h)[1] + np.random.default_rng(1).normal(0, 0.004, 240)
    profile[:9] = profile[100:120] = np.nan
    wall = inverse.Wall(
        0.6, lambda t: 650 - 0.95 * 5.670374e-8 * (t**4 - 295.0**4), lambda t: t - 295
    )
    fit = inverse.fit_law(x, profile, wall, law)
    assert np.nanmax(np.abs(fit.h / h - 1)) < 0.005
    for name, value in zip(fit.constants, truth, strict=True):
        assert abs(fit.constants[name] - value) < 3.5 * fit.errors[name] < 0.1 * abs(value)
    assert fit.residual == pytest.approx(0.004, rel=0.15)
