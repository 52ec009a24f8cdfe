"""First-order propagation of noise and of the stated uncertainties into h, pixel by pixel."""

from collections.abc import Callable, Iterator, Mapping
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
    h, resistance = terms.h, foil.resistance
    glow = 4 * foil.radiating_sides * foil.emissivity * STEFAN_BOLTZMANN
    layers = 1 + h * resistance  # radiation also changes the drop across the layers
    by_surface = -(glow * seen * seen * seen * layers + foil.back_coefficient + h)
    capacity = foil.heat_capacity

    own = by_surface * scatter.surface
    variance = own**2 + conduction.deviation**2 + (h * scatter.fluid) ** 2
    variance += 2 * _OWN_SHARE / conduction.width * own * conduction.deviation
    variance += (capacity * scatter.rate) ** 2 - 2 * by_surface * capacity * scatter.rate_share

    if settings.uncertainties:
        fields = {
            "h": h,
            "q_joule": foil.heat_flux,
            "q_radiation": terms.radiation,
            "q_conduction": conduction.flux,
            "q_storage": terms.storage,
            "q_convection": terms.convection,
        }
        for shift in flux_shifts(fields, seen, foil.emissivity, warming, settings):
            variance += shift**2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.maximum(variance, 0)) / np.abs(
            terms.wall_temperature - foil.fluid_temperature
        )


def flux_shifts(
    fields: Mapping[str, Any], seen: Any, emissivity: Any, warming: Any, settings: HeatSettings
) -> Iterator[Any]:
    """dq - h d(wall - fluid), with its sign, for one standard uncertainty of each stated input."""
    h, sideways, ambient = fields["h"], fields["q_conduction"], settings.ambient_temperature
    # More heat also warms the bulk, and more through the layers leaves the wall cooler.
    back = 1 + (h * warming / np.nanmean(fields["q_convection"]) if np.any(warming) else 0)
    front = back + h * settings.layer_resistance
    glow = 4 * settings.radiating_sides * emissivity * STEFAN_BOLTZMANN
    pixel = float(np.mean(settings.pixel_size))
    slopes: dict[str, Callable[[], Any]] = {
        "temperature": lambda: -glow * seen**3 * front - settings.back_loss * back - h,
        "fluid_temperature": lambda: h,
        "ambient_temperature": lambda: glow * ambient**3 * front + settings.back_loss * back,
        "heat_flux": lambda: front,
        "emissivity": lambda: -fields["q_radiation"] / emissivity * front,
        "back_loss": lambda: (ambient - seen) * back,
        "conductance": lambda: sideways / (np.mean(settings.conductance) or np.inf),
        "pixel_size": lambda: (h * warming - 2 * sideways) / pixel,
        "heat_capacity": lambda: -fields.get("q_storage", 0) / (settings.heat_capacity or np.inf),
        "layer_resistance": lambda: h * (fields["q_joule"] - fields["q_radiation"]),
        "mass_flow": lambda: -h * warming / (settings.mass_flow or np.inf),
    }
    for name, size in settings.uncertainties.items():
        if name in slopes:
            yield slopes[name]() * size
