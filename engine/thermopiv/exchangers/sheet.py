"""Figures with their names and units, and the uncertainty that they take from h."""

import math
from collections.abc import Callable, Mapping

import xarray as xr

Figures = dict[str, float]
# Section, then variable: its long name and its units.
Layout = Mapping[str, Mapping[str, tuple[str, str]]]
_STEP = 1e-5


def uncertainties(
    solve: Callable[[str, float], Figures], figures: Figures, shares: Mapping[str, float]
) -> Figures:
    """To first order, from independent relative uncertainties, `shares`, of each h.

    `solve(name, factor)` gives the figures with that h multiplied by the factor.
    """
    total: Figures = {}
    for source, share in shares.items():
        if not share:
            continue
        # Upward only: more h never makes a design that works impossible.
        moved = solve(source, 1 + _STEP)
        for name, value in figures.items():
            if math.isfinite(value) and not math.isclose(moved[name], value, rel_tol=1e-12):
                part = (moved[name] - value) / _STEP * share
                total[name] = math.hypot(total.get(name, 0.0), part)
    return total


def dataset(layout: Layout, figures: Figures, spread: Figures, **attrs: str) -> xr.Dataset:
    variables = {}
    for section, rows in layout.items():
        for name, (meaning, units) in rows.items():
            if name in figures:
                about = {"long_name": meaning, "units": units, "section": section}
                variables[name] = ((), float(figures[name]), about)
            if name in spread:
                about = {"long_name": f"standard uncertainty of {name}", "units": units}
                variables[f"{name}_uncertainty"] = ((), spread[name], about)
    return xr.Dataset(variables, attrs=attrs)
