"""`thermopiv.fringes`: interferograms to temperature and heat transfer."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.fluids import ATMOSPHERE
from thermopiv.interferometry import carrier, extrema, isotherms
from thermopiv.interferometry.dataset import as_dataset, combine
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


def fringes(
    image: ArrayLike,
    *,
    pixel_size: float,
    path_length: float,
    wavelength: float,
    reference_temperature: float,
    wall_temperature: float,
    fluid_temperature: float,
    wall: str = "left",
    carrier_reference: ArrayLike | None = None,
    pressure: float = ATMOSPHERE,
    ray_bending: bool = True,
    fluid_conductivity: float | None = None,
    length: float | None = None,
    smoothing: float | None = None,
) -> xr.Dataset:
    """Air temperature and the heat-transfer coefficient of a wall, from interferograms.

    Parameters
    ----------
    image
        `(y, x)`, or `(frame, y, x)` for the mean and the spread over several images.
    pixel_size, path_length, wavelength
        In metres. The path is the light's, along the heated wall.
    reference_temperature, wall_temperature, fluid_temperature
        In kelvin: the air at the reference exposure, the wall, and the air that arrives now.
    wall
        "left", "right", "top", "bottom" or "auto". The solid may show as a band on that side.
    carrier_reference
        An image of the carrier fringes without heating. It selects the Fourier route.
    pressure
        Of the air, in pascal.
    ray_bending
        Correct for refraction, with the camera focused on the mid-plane.
    fluid_conductivity
        Of the air, W/(m K). By default h takes it at the wall's temperature, and the Nusselt
        number at the film temperature.
    length
        Of the Nusselt number, in metres; by default the length of wall in the image.
    smoothing
        Sigma of the average along the wall, in pixels; by default it follows the noise.

    Returns
    -------
    `temperature` on `(y, x)`; `h`, `nusselt`, `wall_gradient`, `wall_position` and `flag` on
    `line`, which counts rows (wall left or right) or columns; `mean_h` and `mean_nusselt`; and
    `fringe_position` and `fringe_order` on `(line, fringe)`. Positions are in the image's pixels.
    A flagged line is NaN. Several images add `temperature_std`, `h_std`, `nusselt_std`,
    `mean_h_std`, `mean_nusselt_std` and `count`; the fringes are those of the first one read.
    """
    settings = FringeSettings(
        pixel_size=pixel_size,
        path_length=path_length,
        wavelength=wavelength,
        reference_temperature=reference_temperature,
        wall_temperature=wall_temperature,
        fluid_temperature=fluid_temperature,
        wall=wall,
        pressure=pressure,
        ray_bending=ray_bending,
        fluid_conductivity=fluid_conductivity,
        length=length,
        smoothing=smoothing,
    )
    images = np.asarray(image)
    if images.ndim != 3 or not len(images):
        return read_image(images, settings, carrier_reference)
    results, failures = [], {}
    for index, frame in enumerate(images):
        try:
            results.append(read_image(frame, settings, carrier_reference))
            settings = replace(settings, wall=results[0].attrs["wall"])
        except NoFringesError as error:
            failures[index] = error
    if not results:
        raise failures[0]
    if failures:
        message = f"Images {list(failures)} are left out. {failures[min(failures)]}"
        warnings.warn(message, ThermopivWarning, stacklevel=2)
    return combine(results)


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
    return as_dataset(reading, replace(settings, wall=side), route)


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
