"""The inverse route: the constants of a law for h, from a temperature profile, with no derivative.

The wall's balance along the flow, k s T'' + q(T) - h (T_wall - T_fluid) = 0, is solved for trial
constants until it matches the profile. The temperatures of its two ends are fitted too, so nothing
is assumed about how the wall ends. Conduction across the flow is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thermopiv.errors import InputError
from thermopiv.thermography.profiles import REGIMES, FlatPlate

_FEWEST_POINTS = 12
_NUDGE = 1e-3  # K, for the slope of the losses

Law = Callable[[np.ndarray, float, float], np.ndarray]  # h from x, a factor and an exponent
Response = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Wall:
    """Both functions take the temperature that the camera sees, at every point of the profile."""

    conductance: float  # along the flow, W/K
    flux: Response  # the heating less the losses, W/m2
    excess: Response  # T_wall - T_fluid


@dataclass(frozen=True)
class InverseFit:
    formula: str
    constants: dict[str, float]
    errors: dict[str, float]  # standard errors from the profile's scatter alone
    residual: float  # rms, K
    h: np.ndarray  # both NaN outside the fitted stretch
    temperature: np.ndarray


def fit_law(
    distance: np.ndarray, temperature: np.ndarray, wall: Wall, plate: FlatPlate | None = None
) -> InverseFit:
    """h = a x^b, or C and m of `plate`. `distance` is even, and counts from the leading edge."""
    from scipy.optimize import least_squares

    law: Law = plate or (lambda x, a, b: a * x**b)
    start = plate.unheated_length if plate else 0.0
    flux, excess = wall.flux(temperature), wall.excess(temperature)
    usable = np.flatnonzero((distance > start) & np.isfinite(flux + excess))
    if len(usable) < _FEWEST_POINTS:
        raise InputError(
            f"The inverse fit has {len(usable)} points downstream of the start of the heating, "
            f"and needs {_FEWEST_POINTS}. Check the leading edge and the flow's direction."
        )
    span = slice(usable[0], usable[-1] + 1)
    x, measured = distance[span], temperature[usable]
    first_guess = _bridged(temperature[span])
    # The level of h is fitted in the middle, where it is nearly independent of the exponent.
    middle = np.exp(np.log(x).mean(keepdims=True))
    level = flux[usable].mean() / (excess[usable].mean() or np.nan)
    if not level > 0:
        raise InputError(
            "The inverse fit needs heat to flow between the wall and the fluid, from warm to "
            "cold. Check the heat flux and the fluid's temperature."
        )

    def factor(trial: np.ndarray) -> float:
        return float(np.exp(trial[0]) / law(middle, 1.0, trial[1])[0])

    def model(trial: np.ndarray) -> np.ndarray:
        profile = np.full(len(distance), np.nan)
        profile[span] = first_guess
        profile[usable[[0, -1]]] += trial[2:]
        _solve(profile, span, law(x, factor(trial), trial[1]), abs(x[1] - x[0]), wall)
        return profile

    found = least_squares(
        lambda trial: model(trial)[usable] - measured,
        [np.log(level), REGIMES[plate.regime][1] if plate else -0.3, 0, 0],
        bounds=([np.log(level) - 7, -4, -np.inf, -np.inf], [np.log(level) + 7, 4, np.inf, np.inf]),
        jac="3-point",
        x_scale="jac",
    )
    if not found.success or found.active_mask.any():
        raise InputError(
            "The inverse fit found no constants that suit the profile. Check the leading edge, "
            "the flow's direction and the law."
        )
    best = found.x
    covariance = np.linalg.pinv(found.jac.T @ found.jac) * 2 * found.cost / (len(usable) - 4)
    tilt = np.log(factor(best + np.array([0, 1, 0, 0])) / factor(best))
    slope = factor(best) * np.array([1, tilt, 0, 0])
    h = np.full(len(distance), np.nan)
    h[span] = law(x, factor(best), best[1])
    names = "Cm" if plate else "ab"
    variances = (slope @ covariance @ slope, covariance[1, 1])
    return InverseFit(
        "h = C k Pr^0.33 (U/nu)^m x^(m-1) / [1 - (xi/x)^p]^q" if plate else "h = a x^b",
        dict(zip(names, (factor(best), float(best[1])), strict=True)),
        {name: float(np.sqrt(max(v, 0))) for name, v in zip(names, variances, strict=True)},
        float(np.sqrt(np.mean(found.fun**2))),
        h,
        model(best),
    )


def _solve(profile: np.ndarray, span: slice, h: np.ndarray, step: float, wall: Wall) -> None:
    """Newton's method, in place, between the two ends of `span`, which stay as they are."""
    from scipy.linalg import solve_banded

    def source(values: np.ndarray) -> np.ndarray:
        return _bridged(wall.flux(values)[span]) - h * _bridged(wall.excess(values)[span])

    coupling, part = wall.conductance / step**2, profile[span]
    bands = np.full((3, len(h) - 2), coupling)
    for _ in range(20):
        gain = source(profile)
        bands[1] = ((source(profile + _NUDGE) - gain) / _NUDGE)[1:-1] - 2 * coupling
        change = solve_banded((1, 1), bands, -(coupling * np.diff(part, 2) + gain[1:-1]))
        part[1:-1] += change
        if np.abs(change).max() < 1e-9:
            return


def _bridged(values: np.ndarray) -> np.ndarray:
    """The wall goes on behind a mask."""
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
