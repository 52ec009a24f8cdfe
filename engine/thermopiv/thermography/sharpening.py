"""MTF restoration within the balance.

It commutes with the derivatives, so it comes after them: their filters then see white noise.
"""

import numpy as np

from thermopiv.thermography.conduction import Conduction
from thermopiv.thermography.resolution import restoration_gain, restore
from thermopiv.thermography.uncertainty import Scatter

_PASSBAND = 0.35  # cycles a width at which the filtered Laplacian passes most noise


def restored(
    image: np.ndarray,
    sideways: Conduction,
    scatter: Scatter,
    rate: np.ndarray | None,
    spread: float,
) -> tuple[np.ndarray, Conduction, Scatter, np.ndarray | None]:
    """The same four without the camera's blur, and with the noise that this adds."""
    cycles = np.linspace(0, 0.5, 32)
    gains = restoration_gain(np.hypot(cycles[:, None], cycles), spread)
    white = float(np.sqrt(np.mean(gains**2)))
    passed = restoration_gain(_PASSBAND / np.nan_to_num(sideways.width, nan=np.inf), spread)
    surface, flicker = white * scatter.surface, white * scatter.rate
    return (
        restore(image, spread),
        Conduction(restore(sideways.flux, spread), sideways.deviation * passed, sideways.width),
        Scatter(surface, scatter.fluid, flicker, white**2 * scatter.rate_share),
        None if rate is None else restore(rate, spread),
    )
