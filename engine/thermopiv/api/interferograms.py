"""`thermopiv.fringes`: interferograms to temperature and heat transfer."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from thermopiv.api.arrays import shape_of, streamed
from thermopiv.api.keywords import takes
from thermopiv.errors import warn
from thermopiv.interferometry.dataset import combine
from thermopiv.interferometry.image import NoFringesError, doubt_of_several, read_image
from thermopiv.interferometry.settings import FringeSettings


@takes(FringeSettings)
def fringes(
    image: ArrayLike,
    *,
    wall: str = "left",
    carrier_reference: ArrayLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Air temperature and the heat-transfer coefficient of a wall, from interferograms.

    All is SI, with kelvin. Without `fluid_conductivity`, h takes it at the wall's temperature, and
    the Nusselt number at the film temperature.

    Parameters
    ----------
    image
        `(y, x)`, or `(frame, y, x)` for the mean and the spread over several images.
    wall
        "left", "right", "top", "bottom" or "auto". The solid may show as a band on that side.
    carrier_reference
        An image of the carrier fringes without heating. It selects the Fourier route.

    Returns
    -------
    `temperature` on `(y, x)`; `h`, `nusselt`, `wall_gradient`, `wall_position` and `flag` on
    `line`, which counts rows (wall left or right) or columns; `mean_h` and `mean_nusselt`; and
    `fringe_position` and `fringe_order` on `(line, fringe)`. Positions are in the image's pixels.
    A flagged line is NaN. Several images add `temperature_std`, `h_std`, `nusselt_std`,
    `mean_h_std`, `mean_nusselt_std` and `count`; the fringes are those of the first one read.
    """
    settings = FringeSettings.read({"wall": wall, **keywords})
    images: Any = streamed(image) or np.asarray(image)
    single = len(shape_of(images)) != 3 or not len(images)
    results, failures, doubts = [], {}, {}
    for index, frame in enumerate([images] if single else images):
        try:
            results.append(read_image(frame, settings, carrier_reference))
        except NoFringesError as error:
            failures[index] = error
            continue
        settings = settings.replace(wall=results[0].attrs["wall"])
        if doubt := results[-1].attrs.pop("doubt", None):
            doubts[index] = doubt
    if not results:
        raise failures[0]
    if failures:
        warn(f"Images {list(failures)} are left out. {failures[min(failures)]}")
    for doubt in doubt_of_several(doubts, len(results) + len(failures)):
        warn(doubt)
    return results[0] if single else combine(results)
