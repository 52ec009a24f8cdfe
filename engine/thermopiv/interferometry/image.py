"""One interferogram to temperature and heat transfer, by whichever route suits it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from thermopiv.errors import InputError
from thermopiv.interferometry import carrier, extrema, isotherms
from thermopiv.interferometry.dataset import as_dataset
from thermopiv.interferometry.reading import Array, LineFlag, Reading, wall_to_left
from thermopiv.interferometry.settings import FringeSettings

SMALLEST_SIDE = 16
FEWEST_READ = 0.15  # of the lines; fewer may be chance patterns in speckle
_CURES = {
    LineFlag.TOO_FEW_FRINGES: "too few stand out from the noise; check the image and `wall`",
    LineFlag.FIRST_FRINGE_LOST: "those next to the wall are lost; check the focus and `wall`",
    LineFlag.UNRESOLVED: "they are under 3 px apart; magnify the image",
    LineFlag.POOR_FIT: "they fit no profile that starts at a straight wall; check `wall`",
    LineFlag.TOO_MANY_FRINGES: (
        "there are more than the temperatures allow; check those and path_length, "
        "or give carrier_reference if these are carrier fringes"
    ),
}


class NoFringesError(InputError):
    """An image in which hardly a line can be read."""


def read_image(
    image: ArrayLike, settings: FringeSettings, carrier_reference: ArrayLike | None = None
) -> xr.Dataset:
    """The result of one image. Its attribute `wall` is the side that was found."""
    pixels = _checked("image", image)
    if carrier_reference is None:
        side = _side(settings.wall, extrema.wall_side(pixels))
        reading = isotherms.read(wall_to_left(pixels, side), settings)
    else:
        reference = _checked("carrier_reference", carrier_reference)
        if reference.shape != pixels.shape:
            raise InputError(
                f"carrier_reference has shape {reference.shape} and the image {pixels.shape}; "
                "give both from the same camera, cropped alike."
            )
        side = _side(settings.wall, carrier.wall_side(pixels, reference))
        reading = carrier.read(wall_to_left(pixels, side), wall_to_left(reference, side), settings)
    _require_fringes(reading)
    route = "extrema" if carrier_reference is None else "carrier"
    return as_dataset(reading, settings.replace(wall=side), route)


def _side(given: str, seen: str | None) -> str:
    if given == "auto":
        if seen is None:
            raise NoFringesError(
                "No fringes crowd toward one side of the image, so the wall cannot be found; "
                "check that it shows fringes, and name the side with `wall`."
            )
        return seen
    if seen not in (None, given):
        raise NoFringesError(
            f"wall is {given!r}, but the fringes crowd toward the {seen}; give wall={seen!r}, "
            "or crop the image to one wall and its air."
        )
    return given


def _require_fringes(reading: Reading) -> None:
    if np.mean(reading.flag == 0) < FEWEST_READ:
        cause = max(LineFlag, key=lambda flag: np.count_nonzero(reading.flag & flag.value))
        raise NoFringesError(f"No fringes can be read in the image: {_CURES[cause]}.")


def _checked(name: str, image: Any) -> Array:
    pixels = np.asarray(image)
    if pixels.ndim != 2 or min(pixels.shape) < SMALLEST_SIDE or pixels.dtype.kind not in "uif":
        raise InputError(
            f"{name} has shape {pixels.shape} and type {pixels.dtype}; give grey levels on (y, x), "
            f"at least {SMALLEST_SIDE} px each way."
        )
    if not np.isfinite(pixels).all():
        raise InputError(f"{name} holds NaN or infinity; crop or fill those pixels.")
    return pixels.astype(np.float64)
