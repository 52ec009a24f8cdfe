"""Fringe order and the temperature of air. The order is whole on bright fringes."""

from typing import Any

import numpy as np

from thermopiv.fluids import ATMOSPHERE
from thermopiv.interferometry.settings import FringeSettings

REFRACTIVITY = 0.0797016  # (n - 1) T of air at one atmosphere, in kelvin


def _refractivity(settings: FringeSettings) -> float:
    return REFRACTIVITY * settings.pressure / ATMOSPHERE


def _sensitivity(settings: FringeSettings) -> float:
    return _refractivity(settings) * settings.path_length / settings.wavelength


def order_at(temperature: Any, settings: FringeSettings) -> Any:
    return _sensitivity(settings) * (1 / settings.reference_temperature - 1 / temperature)


def temperature_at(order: Any, settings: FringeSettings) -> Any:
    return 1 / (1 / settings.reference_temperature - order / _sensitivity(settings))


def bending(fringes_per_pixel: Any, settings: FringeSettings) -> Any:
    """What to add to a seen order, with the camera focused on the mid-plane.

    `fringes_per_pixel` is the inverse of the full period, bright to bright.
    """
    index = 1 + _refractivity(settings) / settings.reference_temperature
    factor = index * settings.wavelength * settings.path_length / 12
    return settings.ray_bending * factor * np.square(fringes_per_pixel / settings.pixel_size)
