"""The h that one frame alone would give, from a steady result.

That h is linear in the frame's departure from the mean, under the filter that the result has
chosen, so its running mean is the h of the frames so far.
"""

from typing import Any

import numpy as np
import xarray as xr

from thermopiv.backends.thermal import STEFAN_BOLTZMANN, Thermal
from thermopiv.thermography.conduction import FixedFilter
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.noise import Noise
from thermopiv.thermography.settings import conduction_factors


class SingleFrames:
    def __init__(self, steady: xr.Dataset, emissivity: Any, thermal: Thermal) -> None:
        settings, h = steady.attrs["settings"], steady.h.values
        wall = steady.wall_temperature.values.astype(float)
        glow = 4 * settings["radiating_sides"] * emissivity * STEFAN_BOLTZMANN * wall**3
        self._h, self._thermal = h, thermal
        self._loss = h + glow * (1 + h * settings["layer_resistance"]) + settings["back_loss"]
        self._excess = np.where(np.isfinite(h), wall - steady.fluid_temperature.values, np.nan)
        self._trusted = np.isfinite(wall) & (steady.flag.values & HeatFlag.REPLACED == 0)
        factors = conduction_factors(settings["conductance"], settings["pixel_size"])
        width = steady.attrs.get("filter_width")
        self._filter = FixedFilter(np.isfinite(wall), width, factors) if width else None

    def __call__(self, change: np.ndarray) -> np.ndarray:
        """`change` is the frame less the mean, on the wall's grid."""
        known = self._trusted & np.isfinite(change)
        change = np.where(known, change, 0)
        gain = self._filter(change, Noise.white(1), self._thermal).flux if self._filter else 0
        return np.where(known, self._h + (gain - self._loss * change) / self._excess, np.nan)
