"""Profiles along the flow, and the flat-plate law that they are compared with."""

from dataclasses import dataclass

import numpy as np

from thermopiv.errors import SettingError

# C, m, p and q of a uniformly heated plate.
REGIMES = {"laminar": (0.453, 0.5, 3 / 4, 1 / 3), "turbulent": (0.0308, 0.8, 9 / 10, 1 / 9)}
_FILLED = 0.75  # of the band's usual number of values
_MIDDLE = 0.2  # share of the wall's width that a profile covers unless told


@dataclass(frozen=True)
class FlatPlate:
    """h = C k Pr^0.33 (U / nu)^m x^(m - 1) / [1 - (xi / x)^p]^q, x from the leading edge."""

    velocity: float
    conductivity: float
    viscosity: float  # kinematic
    prandtl: float
    unheated_length: float = 0.0
    regime: str = "laminar"

    def __call__(self, x: np.ndarray, c: float | None = None, m: float | None = None) -> np.ndarray:
        """NaN up to the start of the heating. `c` and `m` replace the regime's own."""
        usual_c, usual_m, p, q = REGIMES[self.regime]
        x = np.where(x > self.unheated_length, x, np.nan)
        reynolds = self.velocity * x / self.viscosity
        nusselt = (usual_c if c is None else c) * reynolds ** (usual_m if m is None else m)
        start = (1 - (self.unheated_length / x) ** p) ** q
        return np.asarray(nusselt * self.prandtl**0.33 * self.conductivity / x / start)


@dataclass(frozen=True)
class Strip:
    """A band of the wall that runs along the flow."""

    axis: str  # "x" or "y", along which it runs
    lines: np.ndarray  # which rows, or columns, lie in it
    band: tuple[float, float]  # of the other coordinate
    distance: np.ndarray  # downstream of the leading edge, for each point of the axis

    def mean(self, field: np.ndarray) -> np.ndarray:
        """Across the band, and NaN where a mask takes so much of it that the mean would jump."""
        part = (field if self.axis == "x" else field.T)[self.lines].astype(float)
        count = np.isfinite(part).sum(axis=0)
        fewest = _FILLED * np.median(count[count > 0]) if count.any() else 1
        return np.asarray(np.nansum(part, axis=0) / np.where(count >= fewest, count, np.nan))


def strip(
    x: np.ndarray,
    y: np.ndarray,
    seen: np.ndarray,
    direction: str = "+x",
    band: tuple[float, float] | None = None,
    leading_edge: float = 0.0,
) -> Strip:
    """By default along the middle of what is `seen`."""
    axis = direction[1]
    along, across = (x, y) if axis == "x" else (y, x)
    if band is None:
        known = across[seen.any(axis=1 if axis == "x" else 0)] if seen.any() else across
        half = max(_MIDDLE * np.ptp(known) / 2, np.ptp(across[:2]))
        band = ((known[0] + known[-1]) / 2 - half, (known[0] + known[-1]) / 2 + half)
    low, high = sorted(map(float, band))
    lines = (across >= low) & (across <= high)
    if not lines.any() and across[0] <= low <= across[-1]:
        lines[np.abs(across - (low + high) / 2).argmin()] = True
    if not lines.any():
        raise SettingError(
            f"profile_band is {low:g} to {high:g} m, and across the flow the wall runs from "
            f"{across[0]:g} to {across[-1]:g} m. Move it, or give its unit."
        )
    distance = (along - leading_edge) * (1 if direction[0] == "+" else -1)
    return Strip(axis, lines, (low, high), distance)
