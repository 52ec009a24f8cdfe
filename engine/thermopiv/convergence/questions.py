"""From what was typed to a question in a dataset's own units."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from thermopiv.convergence.settings import ConvergeSettings
from thermopiv.convergence.study import Question, choose_variables
from thermopiv.errors import SettingError
from thermopiv.settings import units

Points = list[tuple[float, ...]]
_SMALLEST_SPAN = 1.0  # K


def question(
    data: xr.Dataset,
    asked: ConvergeSettings,
    more_probes: Callable[[xr.DataArray], Points] | None = None,
) -> Question:
    names = choose_variables(data, asked.variables)
    series = data[names[0]]
    share, variance_share = _share(str(asked.tolerance)), _share(str(asked.variance_tolerance))
    if variance_share is None:
        label = asked.label("variance_tolerance")
        raise SettingError(f'{label} is {asked.variance_tolerance!r}. Write it like "10%".')
    if share is None and asked.relative_to:
        raise SettingError(
            f"{asked.label('relative_to')} needs a {asked.label('tolerance')} in per cent, such as "
            '"1%".'
        )

    def size(name: str) -> float:
        typed, label = getattr(asked, name), asked.label(name)
        if (value := _quantity(units.difference, typed, series, label)) <= 0:
            raise SettingError(f"{label} is {typed!r}; give a value above zero.")
        return value

    label = "--probe" if asked.source.flags else "A probe"
    probes = [_probe(text, series, label) for text in asked.probes]
    return Question(
        variables=names,
        probes=(*probes, *(more_probes(series) if more_probes else ())),
        share=share or Question.share,
        scale=size("relative_to") if asked.relative_to else _usual_scale(data, names[0]),
        absolute=None if share else size("tolerance"),
        variance_share=variance_share,
    )


def _usual_scale(data: xr.Dataset, name: str) -> float | None:
    """What a tolerance is per cent of, where the RMS value would make it too easy to meet.

    For a temperature that is the span of the mean image. For h it is the typical mean value.
    """
    if name == "h" and "typical_h" in data.attrs:
        return float(f"{data.attrs['typical_h']:.3g}")
    if data[name].attrs.get("units") != "K" or data[name].ndim != 3:
        return None
    mean = data[f"mean_{name}"] if f"mean_{name}" in data else data[name][0]
    known = mean.values[np.isfinite(mean.values)]
    span = np.ptp(np.percentile(known, [1, 99])) if known.size else 0
    return max(float(f"{span:.2g}"), _SMALLEST_SPAN)


def _share(text: str) -> float | None:
    """None if it is not in per cent."""
    if not text.strip().endswith("%"):
        return None
    try:
        percent = units.split(text)[0]
    except ValueError:
        percent = math.nan
    if not 1e-6 <= percent <= 100:
        raise SettingError(f'A tolerance is {text!r}; give above 0 and up to 100, like "1%".')
    return percent / 100


def _quantity(
    parse: Callable[[str, str, str], float], text: str, like: xr.DataArray, label: str
) -> float:
    unit = str(like.attrs.get("units", "1"))
    try:
        return parse(text, unit, label)
    except SettingError:
        if "px" not in unit and unit != "1":
            raise
    raise SettingError(
        f"{label} is {text!r}, and the result's unit is {unit}. Give a number in it."
    )


def _probe(text: str, series: xr.DataArray, label: str) -> tuple[float, ...]:
    dims, values = series.dims[:0:-1], text.split(",")
    if len(values) != len(dims):
        wanted = f"give {','.join(map(str, dims))}" if dims else f"{series.name} has no positions"
        raise SettingError(f"{label} is {text!r}; {wanted}.")
    return tuple(
        _quantity(units.to_si, value, series[dim], f"{label}'s {dim}")
        for dim, value in zip(dims, values, strict=True)
    )
