"""The channel correlation and the radiosity balance, against closed forms and measurements."""

import numpy as np
import pytest

from thermopiv.interferometry import radiosity, theory

SIGMA = 5.670374419e-8
# Measured by D. W. Tenconi, Politecnico di Milano, 2010: the gap in mm, the wall and the air in
# degC, El, Nu by the correlation, the electric and the radiated watts, and the mean h.
RUNS = {
    1: (20, 30.8, 20.3, 1252, 3.51, 5.56, 2.62, 4.82),
    2: (20, 38.4, 20.3, 2053, 3.98, 10.02, 4.78, 4.91),
    3: (20, 45.1, 21.0, 2571, 4.21, 14.11, 6.67, 5.34),
    4: (10, 32.8, 21.3, 84, 1.73, 5.49, 2.56, 4.39),
    5: (10, 40.6, 21.4, 133, 1.97, 10.32, 4.31, 5.36),
    6: (10, 45.6, 21.4, 161, 2.08, 13.64, 6.08, 5.38),
    7: (6, 43.3, 23.4, 17, 0.92, 7.48, 2.79, 4.05),
}
PLATE = {"width": 0.229, "height": 0.127, "wall_temperature": 320.0, "emissivity": 0.8}


@pytest.mark.parametrize("run", RUNS)
def test_a_measured_run_is_reproduced(run):
    gap, wall, air, elenbaas, nusselt, power, radiated, h = RUNS[run]
    assert theory.bar_cohen_rohsenow(elenbaas) == pytest.approx(nusselt, abs=0.01)
    channel = theory.channel(gap / 1e3, 0.130, wall + 273.15, air + 273.15)
    assert channel.elenbaas == pytest.approx(elenbaas, rel=0.05)
    assert channel.nusselt_of(channel.h) == pytest.approx(channel.nusselt)
    error = radiosity.balance_h(power, radiated, 0.0581, wall - air) / h - 1
    # The printed h of run 2 does not follow from its own powers.
    assert abs(error) == pytest.approx(0.015, abs=0.001) if run == 2 else abs(error) < 0.006


def test_the_correlation_has_both_limits():
    assert theory.bar_cohen_rohsenow(0.01) == pytest.approx(0.01 / 12, rel=1e-3)
    assert theory.bar_cohen_rohsenow(1e8) == pytest.approx(59, rel=1e-3)
    assert theory.channel(0.01, 0.13, 290, 310) == theory.channel(0.01, 0.13, 310, 290)


@pytest.mark.parametrize(
    ("width", "height", "gap", "expected"),
    [
        (1, 1, 1, 0.199825),
        (0.229, 0.127, 0.020, 0.792918),
        (0.229, 0.127, 0.010, 0.888551),
        (0.229, 0.127, 0.006, 0.930903),
    ],
)
def test_view_factors_of_facing_walls(width, height, gap, expected):
    wall = ((0, height), (0, width))
    assert radiosity.view_factor(wall, wall, gap) == pytest.approx(expected, abs=5e-7)
    _, factors = radiosity.enclosure(width, height, gap)
    assert factors[0, 1:-1].sum() == pytest.approx(expected, abs=5e-7)
    assert factors.min() >= 0


def test_an_offset_view_factor_agrees_with_quadrature():
    source, target, gap = ((0, 1), (0, 2)), ((0.5, 2), (1.5, 2.2)), 0.9
    middles = (np.arange(24) + 0.5) / 24
    x, y, u, v = np.ix_(*(a + (b - a) * middles for a, b in (*source, *target)))
    kernel = gap**2 / (np.pi * ((x - u) ** 2 + (y - v) ** 2 + gap**2) ** 2)
    expected = kernel.mean() * 1.5 * 0.7
    assert radiosity.view_factor(source, target, gap) == pytest.approx(expected, rel=1e-3)


def test_radiation_meets_the_closed_forms():
    cold = {"facing_temperature": 295.0, "ambient_temperature": 295.0}
    black = 0.229 * 0.127 * SIGMA * (320.0**4 - 295.0**4)
    close = radiosity.plate_radiation(**PLATE, **cold, gap=1e-6, facing_emissivity=0.5)
    assert close == pytest.approx(black / (1 / 0.8 + 1 / 0.5 - 1), rel=1e-4)
    alone = radiosity.plate_radiation(**PLATE, **cold, gap=20, facing_emissivity=0.5)
    assert alone == pytest.approx(0.8 * black, rel=1e-4)
    # Only the openings are colder than the plate, and all is black.
    warm = cold | {"facing_temperature": np.full((3, 3), 320.0), "facing_emissivity": 1}
    lost = radiosity.plate_radiation(**PLATE | {"emissivity": 1}, **warm, gap=0.02)
    assert lost == pytest.approx((1 - 0.792918) * black, rel=1e-5)
