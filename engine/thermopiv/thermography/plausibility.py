"""Whether temperatures and h are what their own inputs allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thermopiv.settings.slips import ZERO_CELSIUS, is_room_in_celsius, slip_doubt
from thermopiv.thermography.maps import HOTTEST, HeatFlag

JUDGED = ("h", "h_uncertainty", "wall_temperature", "fluid_temperature")
FINEST_DEGREE = 0.55  # K, just under a degree Fahrenheit; a smaller unit is the step of a count
_HOTTEST_WHOLE = 1500.0  # K; above it, whole numbers are more often counts than degrees
_STEPS = ("0.04 K", "0.01 K", "0.1 K", "0.01 degC", "0.1 degC")  # that cameras use
_ORDINARY = (230.0, 450.0)  # K, of a scene
# K by which surroundings may be hotter than the surface: if they look like a slip, and otherwise.
_SLIGHTLY_HOTTER, _MUCH_HOTTER = 30.0, 300.0
_HOTTEST_SOURCE = 3600.0  # K: graphite
_ROUND, _NARROW = 50.0, 200.0  # K: the steps of a furnace's calibration, and its least range
_LOW_VALID_SHARE = 0.5
_NEGATIVE_SHARE = 0.02  # of the pixels, by more than their uncertainty allows
_HIGHEST_IN_AIR, _HIGHEST = 5e3, 2e5  # W/(m² K): beyond a sonic jet, and beyond boiling water
_LARGEST_PIXEL = 0.1  # m
_CAUSES = {
    HeatFlag.NEAR_FLUID: (
        "Most pixels without one are within noise of the fluid's temperature. Check that "
        "the heater was on, and the fluid's temperature."
    ),
    HeatFlag.NO_SIGNAL: (
        "Most pixels without one have no temperature, or a map has no value there. Check for "
        "saturation and gaps, or mask that part."
    ),
    HeatFlag.NO_FIT: (
        "Most pixels without one lie in pieces too small for a Laplacian. Check the mask, widen "
        "--filter-width, or leave out conduction with --conductance 0."
    ),
}
_CLASSIC = (
    "The classic filter gives none within 20 px of an edge or a mask. Use --filter adaptive, "
    "which reaches them."
)


def too_hot(kelvin: float, unit: tuple[float, float] | None, whole: bool) -> list[str]:
    """Of a scene's median. `unit` is the factor and offset of frames that were temperatures."""
    in_degrees = unit is not None and unit[0] > FINEST_DEGREE
    if not kelvin > (_HOTTEST_WHOLE if whole and in_degrees else HOTTEST):
        return []
    if unit is None:
        cure = "Check the calibration, the emissivity and the transmissions."
    else:
        cure = f"Check --unit. {steps_hint((kelvin - unit[1]) / unit[0])}"
    return [f"The scene is about {kelvin:.0f} K, which few things are outside a furnace. {cure}"]


def steps_hint(level: float) -> str:
    """For frames whose median is this number."""
    readings = {
        step: level * float(step.split()[0]) + ZERO_CELSIUS * step.endswith("C") for step in _STEPS
    }
    likely = [
        f'"{s}" gives {k:.0f} K' for s, k in readings.items() if _ORDINARY[0] < k < _ORDINARY[1]
    ]
    listed = " and ".join(likely) or 'such as "0.04 K"'
    return f"If the numbers count steps of temperature, give the step as --unit: {listed}."


def hot_surroundings(surroundings: Mapping[str, float], surface: float) -> list[str]:
    """`surface` is NaN if no temperature is left for it."""
    seen = "no temperature" if np.isnan(surface) else f"only {surface - ZERO_CELSIUS:z.0f} °C"
    return [
        slip_doubt(f"The {name.replace('_', ' ')}", kelvin, f"and the surface has {seen}")
        for name, kelvin in surroundings.items()
        if kelvin - np.nan_to_num(surface, nan=ZERO_CELSIUS)
        > (_SLIGHTLY_HOTTER if is_room_in_celsius(kelvin) else _MUCH_HOTTER)
    ]


def odd_sources(kelvin: np.ndarray) -> list[str]:
    """Of a calibration's black bodies. Kelvin taken for Celsius fit Planck's law just as well."""
    celsius = kelvin - ZERO_CELSIUS
    if kelvin.max() > _HOTTEST_SOURCE:
        return [f"A black body is at {kelvin.max():.0f} K, which none reaches. Check the unit."]
    is_round = np.allclose(celsius, np.round(celsius / _ROUND) * _ROUND)
    if is_room_in_celsius(kelvin.min()) and np.ptp(kelvin) < _NARROW and not is_round:
        against = f"and the hottest only {np.ptp(kelvin):.0f} K more"
        return [slip_doubt("The coldest black body", kelvin.min(), against)]
    return []


def heat_doubts(
    maps: Mapping[str, np.ndarray], flag: np.ndarray, settings: Mapping[str, Any]
) -> list[str]:
    """`maps` are those JUDGED, steady or as means over the frames; `flag` is that of one frame."""
    h, found = maps["h"], []
    valid, surface = np.isfinite(h), flag != HeatFlag.MASKED
    if (share := valid[surface].mean()) < _LOW_VALID_SHARE:
        cause = max(_CAUSES, key=lambda bit: np.count_nonzero(flag & bit))
        classic = cause == HeatFlag.NO_FIT and settings["filter"] == "classic"
        start = f"Only {100 * share:.0f} %" if share else "None"
        found.append(f"{start} of the wall has an h. {_CLASSIC if classic else _CAUSES[cause]}")
    if not valid.any():
        return found

    wall, fluid = (float(np.median(maps[f"{n}_temperature"][valid])) for n in ("wall", "fluid"))
    around = {"ambient_temperature": settings["ambient_temperature"], "fluid_temperature": fluid}
    if np.median(h[valid]) < 0:
        found.append(
            "h is negative on most of the wall. Check the fluid's temperature, the heat flux and "
            "the losses, and their units."
        )
    elif (share := np.mean((h + 3 * maps["h_uncertainty"])[valid] < 0)) > _NEGATIVE_SHARE:
        found.append(
            f"h is negative on {100 * share:.0f} % of the wall, beyond its noise. Mask what is not "
            "heated, and check the fluid's temperature, the pixel size, and that the conductance "
            "is conductivity times thickness."
        )
    elif not is_room_in_celsius(fluid):  # a hot gas may well heat the wall
        del around["fluid_temperature"]
    found += hot_surroundings(around, wall)
    in_air = (
        settings["fluid"] == "air" and settings["length"] and not settings["fluid_conductivity"]
    )
    if (typical := np.median(h[valid])) > (_HIGHEST_IN_AIR if in_air else _HIGHEST):
        found.append(
            f"h is about {typical:,.0f} W/(m² K), more than {'air' if in_air else 'a fluid'} takes "
            "up. Check the heat flux and its unit, the fluid, and its temperature."
        )
    if (size := np.max(settings["pixel_size"])) >= _LARGEST_PIXEL and any(settings["conductance"]):
        found.append(
            f"A pixel is {size:g} m wide, so conduction along the wall counts for nothing. A bare "
            f'number is in metres; for millimetres, write "{size:g} mm/px".'
        )
    return found
