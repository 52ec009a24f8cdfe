"""The bulk temperature of the fluid, from an energy balance along the duct."""

import numpy as np

from thermopiv.thermography.nusselt import fluid_property
from thermopiv.thermography.settings import HeatSettings


def straight_duct(mask: np.ndarray, direction: str, pixel_size: float) -> np.ndarray:
    """Each pixel's distance from the upstream edge of the unmasked surface."""
    index = np.indices(mask.shape)[1 if direction[1] == "x" else 0]
    index = index if direction[0] == "+" else -index
    return np.where(mask, np.nan, (index - index[~mask].min() + 0.5) * pixel_size)


def warming(convection: np.ndarray, position: np.ndarray, settings: HeatSettings) -> np.ndarray:
    """The bulk temperature above the inlet's, with the specific heat at its mean."""
    inlet, perimeter = settings.fluid_temperature, settings.heated_perimeter
    assert inlet is not None
    assert perimeter is not None
    heat = (
        _heat_taken_up(convection, position, settings.step_along_flow)
        * perimeter
        / settings.mass_flow
    )
    if np.isnan(heat).all():
        return heat
    rise = heat / fluid_property(settings, "specific_heat", inlet)
    return heat / fluid_property(settings, "specific_heat", inlet + rise)


def _heat_taken_up(convection: np.ndarray, position: np.ndarray, pixel_size: float) -> np.ndarray:
    """W for each metre of heated perimeter, from position 0 to each pixel.

    The mean flux across the duct stands for the whole perimeter. Stretches that are not seen take
    the flux of their neighbours.
    """
    known = np.isfinite(convection) & np.isfinite(position)
    if not known.any():
        return np.full(position.shape, np.nan)
    along = position[known]
    _, slices = np.unique(np.round((along - along.min()) / pixel_size), return_inverse=True)
    count = np.bincount(slices)
    centres = np.bincount(slices, along) / count
    flux = np.bincount(slices, convection[known]) / count
    places = np.unique([0, np.nanmin(position), np.nanmax(position), *centres])
    flux = np.interp(places, centres, flux)
    total = np.concatenate([[0], np.cumsum(np.diff(places) * (flux[1:] + flux[:-1]) / 2)])
    return np.interp(position, places, total) - np.interp(0, places, total)
