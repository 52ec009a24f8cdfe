"""First-order propagation of noise and of the stated uncertainties into h, pixel by pixel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thermopiv.backends.thermal import STEFAN_BOLTZMANN, Balance, Foil
from thermopiv.thermography.conduction import Conduction
from thermopiv.thermography.settings import HeatSettings

# A pixel's noise and the Laplacian's are correlated by this much over the width in px.
_OWN_SHARE = -0.88


@dataclass(frozen=True, eq=False)
class Scatter:
    """Standard deviations from noise; numbers or maps."""

    surface: Any  # K
    fluid: Any = 0.0  # K, of a cold run
    rate: Any = 0.0  # K/s
    rate_share: Any = 0.0  # K²/s: the covariance of the rate with the frame's own noise


def h_uncertainty(
    seen: np.ndarray,
    terms: Balance,
    conduction: Conduction,
    foil: Foil,
    scatter: Scatter,
    settings: HeatSettings,
    warming: Any = 0.0,
) -> np.ndarray:
    """One standard deviation, for independent inputs. `terms` is of one frame.

    With h = q / (wall - fluid), an input moves h by (dq - h d(wall - fluid)) / (wall - fluid).
    `warming` is the rise of the bulk temperature, which is in proportion to the heat put in.
    """
    h, ambient, resistance = terms.h, foil.ambient_temperature, foil.resistance
    glow = 4 * foil.radiating_sides * foil.emissivity * STEFAN_BOLTZMANN
    layers = 1 + h * resistance  # radiation also changes the drop across the layers
    by_surface = -(glow * seen * seen * seen * layers + foil.back_coefficient + h)
    capacity = foil.heat_capacity

    own = by_surface * scatter.surface
    variance = own**2 + conduction.deviation**2 + (h * scatter.fluid) ** 2
    variance += 2 * _OWN_SHARE / conduction.width * own * conduction.deviation
    variance += (capacity * scatter.rate) ** 2 - 2 * by_surface * capacity * scatter.rate_share

    if settings.uncertainties:
        # Heat that reaches the fluid also warms it downstream.
        carried = 1 + (h * warming / np.nanmean(terms.convection) if np.any(warming) else 0)
        radiant, back = layers + carried - 1, foil.back_coefficient * carried
        slopes: dict[str, Callable[[], Any]] = {
            "temperature": lambda: glow * seen**3 * radiant + back + h,
            "fluid_temperature": lambda: h,
            "ambient_temperature": lambda: glow * ambient**3 * radiant + back,
            "heat_flux": lambda: radiant,
            "emissivity": lambda: terms.radiation / foil.emissivity * radiant,
            "back_loss": lambda: (seen - ambient) * carried,
            "conductance": lambda: conduction.flux / (np.mean(settings.conductance) or np.inf),
            "pixel_size": lambda: (2 * conduction.flux - h * warming) / settings.pixel_size,
            "heat_capacity": lambda: terms.storage / (capacity or np.inf),
            "layer_resistance": lambda: h * (foil.heat_flux - terms.radiation),
            "mass_flow": lambda: h * warming / (settings.mass_flow or np.inf),
        }
        for name in sorted(slopes.keys() & settings.uncertainties.keys()):
            variance += (slopes[name]() * settings.uncertainties[name]) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.maximum(variance, 0)) / np.abs(
            terms.wall_temperature - foil.fluid_temperature
        )
