"""First-order propagation of noise and of the stated uncertainties into h, pixel by pixel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thermopiv.backends.thermal import STEFAN_BOLTZMANN, Balance, Foil
from thermopiv.thermography.conduction import Conduction
from thermopiv.thermography.settings import HeatSettings

# A pixel's noise and the Laplacian's are correlated by this much over the width in px.
_OWN_SHARE = -0.62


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
        carried = 1 + h * warming / max(abs(np.nanmean(terms.convection)), 1e-9)
        slopes = {
            "temperature": lambda: (
                by_surface - (carried - 1) * (glow * seen**3 + foil.back_coefficient)
            ),
            "fluid_temperature": lambda: h,
            "ambient_temperature": lambda: (
                glow * ambient**3 * (layers + carried - 1) + foil.back_coefficient * carried
            ),
            "heat_flux": lambda: layers + carried - 1,
            "emissivity": lambda: terms.radiation / foil.emissivity * (layers + carried - 1),
            "back_loss": lambda: (seen - ambient) * carried,
            "conductance": lambda: conduction.flux / (np.mean(settings.conductance) or np.inf),
            "pixel_size": lambda: (2 * conduction.flux - h * warming) / settings.pixel_size,
            "heat_capacity": lambda: terms.storage / (capacity or np.inf),
            "layer_resistance": lambda: h * (foil.heat_flux - terms.radiation),
        }
        for name in sorted(slopes.keys() & settings.uncertainties.keys()):
            variance += (slopes[name]() * settings.uncertainties[name]) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.maximum(variance, 0)) / np.abs(
            terms.wall_temperature - foil.fluid_temperature
        )
