"""From a recording's counts to kelvin: each frame's conditions, and a run of frames converted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from thermopiv.backends.interface import Array
from thermopiv.backends.thermal import Conditions, Planck, ResidentThermal, Value
from thermopiv.errors import InputError, warn
from thermopiv.thermography import radiometry
from thermopiv.thermography.conditions import CONDITIONS, FALLBACKS, check_condition
from thermopiv.thermography.radiometry import AIR_MODEL, air_transmission

Curve = tuple[tuple[float, ...], tuple[float, float] | None]  # R, B, F, O; the calibrated range
Series = dict[str, np.ndarray]  # a value for each frame
Maps = dict[str, np.ndarray]  # for each pixel: planck_*, count_limits, emissivity, bad_pixel
_MOST_TRANSMISSION = 1.001  # the air model's two terms add up to a hair over 1 at short range


@dataclass(frozen=True)
class Conversion:
    full_scale: float
    unit: tuple[float, float] | None  # factor and offset, for frames that are temperatures already

    def __call__(
        self,
        thermal: ResidentThermal,
        maps: Maps,
        counts: Array,
        curves: list[Curve],
        conditions: Series,
        threads: int,
    ) -> tuple[Array, Array]:
        """Kelvin and flags."""
        there = {name: thermal.from_host(values) for name, values in maps.items()}
        if self.unit:
            kelvin, flag = thermal.rescale(counts, *self.unit)
        else:
            kelvin, flag = _radiometric(thermal, there, counts, curves, conditions, threads)
        thermal.screen(counts, kelvin, flag, there.get("count_limits"), self.full_scale)
        if "bad_pixel" in there:
            kelvin = thermal.mend(kelvin, flag, there["bad_pixel"], workers=threads)
        return kelvin, flag


def count_limits(planck: Planck, limits: tuple[float, float] | None) -> tuple[Value, Value]:
    if limits is None:
        return -np.inf, np.inf
    return radiometry.counts_of(limits[0], planck), radiometry.counts_of(limits[1], planck)


def _radiometric(
    thermal: ResidentThermal,
    maps: Mapping[str, Array],
    counts: Array,
    curves: list[Curve],
    conditions: Series,
    threads: int,
) -> tuple[Array, Array]:
    """In runs of frames that share their constants and emissivity: mostly just one."""
    parts, start = [], 0
    keys = zip(curves, conditions["emissivity"].tolist(), strict=True)
    for ((constants, limits), emissivity), run in groupby(keys):
        part = slice(start, start + len(list(run)))
        start = part.stop
        values: list[Any] = [maps.get(f"planck_{n}", constants[i]) for i, n in enumerate("rbfo")]
        planck = Planck(*values)
        path = Conditions(**{name: conditions[name][part] for name in vars(Conditions())})
        # A calibration's range is one of counts, whatever the emissivity. A map of it comes later.
        low, high = count_limits(planck, None if "count_limits" in maps else limits)
        parts.append(
            thermal.temperature(
                counts[part],
                planck,
                maps.get("emissivity", emissivity),
                path,
                count_limits=(float(low), float(high)),
                workers=threads,
            )
        )
    if len(parts) == 1:
        return parts[0]
    return thermal.join([part[0] for part in parts]), thermal.join([part[1] for part in parts])


def resolve(
    given: Mapping[str, float], logged: Series, stored: Sequence[Any], source: str, has_map: bool
) -> tuple[Series, dict[str, str]]:
    """Every condition for every frame, and where each comes from.

    `stored` has each frame's own `conditions` and `air_model`.
    """
    values, origins = {}, {}
    for key in CONDITIONS:
        if key in logged and (key in given or (has_map and key == "emissivity")):
            raise InputError(f"{key} is both set and logged. Leave out one of the two.")
        if key in given:
            values[key], origins[key] = np.full(len(stored), given[key]), "set"
        elif has_map and key == "emissivity":
            values[key], origins[key] = np.ones(len(stored)), "map"
        elif key in logged:
            values[key], origins[key] = logged[key], "logged"
        else:
            values[key] = np.array([frame.conditions.get(key, FALLBACKS[key]) for frame in stored])
            origins[key] = "file" if key in stored[0].conditions else "default"
            check_condition(key, values[key], f"{key} is not set, and that stored in {source}")
    if origins["air_transmission"] == "default" and values["distance"].any():
        model = np.array([frame.air_model or AIR_MODEL for frame in stored])
        air = air_transmission(
            values["distance"], values["air_temperature"], values["humidity"], model
        )
        if not ((air > 0) & (air < _MOST_TRANSMISSION)).all():
            raise InputError(
                f"The air model fails for {source} at {values['distance'].max():g} m. "
                "Check the distance, or give --air-transmission."
            )
        values["air_transmission"], origins["air_transmission"] = air, "air model"
    _fill_temperatures(values, origins)
    return values, origins


def _fill_temperatures(values: Series, origins: dict[str, str]) -> None:
    """Surroundings and window are at the air's temperature unless something says otherwise."""
    for key, share in (
        ("air_temperature", "air_transmission"),
        ("reflected_temperature", "emissivity"),
        ("window_temperature", "window_transmission"),
    ):
        if origins[key] != "default":
            continue
        if origins["air_temperature"] != "default":
            values[key], origins[key] = values["air_temperature"], "as the air"
        elif origins[share] == "map" or values[share].min() < 1:
            warn(
                f"The {share.replace('_', ' ')} is below 1, and {key.replace('_', ' ')} is taken "
                f"as 20 °C. Give --{key.replace('_', '-')} if it was not."
            )
