"""One interferogram to temperature and heat transfer, by whichever route suits it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from thermopiv.errors import InputError
from thermopiv.interferometry import carrier, extrema, isotherms
from thermopiv.interferometry.dataset import as_dataset
from thermopiv.interferometry.orders import order_at
from thermopiv.interferometry.reading import Array, LineFlag, Reading, wall_to_left
from thermopiv.interferometry.settings import FringeSettings
from thermopiv.settings.slips import is_room_in_celsius, slip_doubt

SMALLEST_SIDE = 16
FEWEST_READ = 0.15  # of the lines; fewer may be chance patterns in speckle
_FEW_READ = 0.5  # of the lines; it deserves a warning
# Of the fringes that the temperatures call for. A facing wall that is heated too doubles them.
_TOO_MANY, _TOO_FEW, _TOO_FEW_IN_CHANNEL = 2.0, 0.6, 0.25
_BY_SPECKLE, _HIDDEN = 4.0, 0.75  # fringes that noise may add, and that the wall's edge may hide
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
    image: ArrayLike,
    settings: FringeSettings,
    carrier_reference: ArrayLike | None = None,
    channel: bool = False,
) -> xr.Dataset:
    """The result of one image. Its attribute `wall` is the side that was found.

    The attribute `doubt` says what is unlikely in it, if anything. In a `channel` the air may stay
    warm, which leaves fewer fringes.
    """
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
    _require_fringes(reading, settings)
    route = "extrema" if carrier_reference is None else "carrier"
    result = as_dataset(reading, settings.replace(wall=side), route)
    doubt = _doubt(reading, settings, channel)
    return result.assign_attrs(doubt=doubt) if doubt else result


def _allowed(settings: FringeSettings) -> float:
    wall, fluid = settings.wall_temperature, settings.fluid_temperature
    return float(abs(order_at(wall, settings) - order_at(fluid, settings)))


def _is_crowded(reading: Reading, settings: FringeSettings) -> bool:
    return reading.in_view > _TOO_MANY * _allowed(settings) + _BY_SPECKLE


def _doubt(reading: Reading, settings: FringeSettings, channel: bool) -> str:
    wall, fluid, allowed = settings.wall_temperature, settings.fluid_temperature, _allowed(settings)
    counts = f"fringes are in view, and the temperatures call for {allowed:.1f}"
    check = "wall_temperature, fluid_temperature, path_length and wavelength, and their units"
    if _is_crowded(reading, settings):
        return (
            f"About {reading.in_view:.0f} {counts}, so h is likely wrong. If these are carrier "
            f"fringes, give carrier_reference; otherwise check {check}."
        )
    fewest = (_TOO_FEW_IN_CHANNEL if channel else _TOO_FEW) * allowed
    if reading.fades and reading.seen + _HIDDEN < fewest:
        return (
            f"About {reading.seen:.0f} {counts}. Unless the air stays that warm, as in a very "
            f"narrow channel, check {check}."
        )
    for name in ("fluid_temperature", "reference_temperature"):
        if is_room_in_celsius(kelvin := getattr(settings, name)):
            return slip_doubt(name, kelvin, "which is hot for the air around an interferometer")
    if np.nanmedian(reading.gradient) * (wall - fluid) > 0:
        return f"h is negative. Check `wall`, {check}."
    if (share := np.mean(reading.flag == 0)) < _FEW_READ:
        return (
            f"The fringes can be read on only {100 * share:.0f} % of the lines. On most others, "
            f"{_cure(reading)}."
        )
    return ""


def doubt_of_several(doubts: Mapping[int, str], count: int) -> list[str]:
    """The first stands for all."""
    if not doubts:
        return []
    first = min(doubts)
    where = f" This is image {first}; {len(doubts)} of {count} are in doubt." if count > 1 else ""
    return [doubts[first] + where]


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
            "or crop the image to one wall and its air. Carrier fringes need carrier_reference."
        )
    return given


def _require_fringes(reading: Reading, settings: FringeSettings) -> None:
    if np.mean(reading.flag == 0) < FEWEST_READ:
        crowded = _is_crowded(reading, settings)
        cure = _CURES[LineFlag.TOO_MANY_FRINGES] if crowded else _cure(reading)
        raise NoFringesError(f"No fringes can be read in the image: {cure}.")


def _cure(reading: Reading) -> str:
    return _CURES[max(LineFlag, key=lambda flag: np.count_nonzero(reading.flag & flag.value))]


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
