"""The part of a result that is exported, in the chosen axes. It is read one chunk at a time."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import __version__
from thermopiv.errors import InputError, SettingError

FORMAT_VERSION = 1
GRID = ("y", "x")
_SERIES = ("pair", "frame", "image")
_OPPOSITE = {"up": "down", "down": "up", "clockwise": "anticlockwise", "anticlockwise": "clockwise"}
_NESTED = ("settings", "versions", "origin_pixel")  # others are long, or hold the stored y


@dataclass(frozen=True)
class Roles:
    """What a kind of job tells the exports of its variables."""

    main: Sequence[str] = ()  # these come first
    vectors: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # with their components
    odd_in_y: Collection[str] = ()  # these change sign with y, as do those with this attribute


@dataclass(frozen=True)
class Selection:
    source: Path
    data: xr.Dataset  # lazy, and with the stored signs: read it through `whole` and `layers`
    negated: frozenset[str]
    named: bool  # whether the user chose the variables
    attrs: dict[str, Any]
    roles: Roles

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(map(str, self.data[name].dims))

    def units(self, name: str) -> str:
        return str(self.data[name].attrs.get("units", ""))

    def heading(self, name: str) -> str:
        return name if self.units(name) in ("", "1") else f"{name} [{self.units(name)}]"

    def whole(self, name: str) -> np.ndarray:
        return self._signed(name, self.data[name].values)

    def layers(self, name: str) -> Iterator[np.ndarray]:
        """The array over its last two dimensions, for each index of the others in turn."""
        array = self.data[name].variable
        if array.ndim <= 2:
            yield self.whole(name)
            return
        step = array.encoding.get("chunks", (1,))[0]
        for start in range(0, len(array), step):
            block = self._signed(name, array[start : start + step].values)
            yield from block.reshape(-1, *block.shape[-2:])

    def _signed(self, name: str, values: np.ndarray) -> np.ndarray:
        return 0 - values if name in self.negated else values  # unlike -values, never -0.0


def select(
    source: Path,
    data: xr.Dataset,
    roles: Roles,
    variables: Sequence[str],
    span: str | None,
    statistics: bool,
    y_up: bool | None,
) -> Selection:
    if not data.attrs.get("complete"):
        raise InputError(f"{source} is unfinished. Run its command again to finish it.")
    series = next((dim for dim in _SERIES if dim in data.dims), None)
    names = _names(source, data, variables, roles.main)
    in_series = [name for name in names if series in data[name].dims]
    if statistics:
        if span is not None:
            raise SettingError("The statistics are of the whole run. Leave out --pairs or them.")
        if variables and in_series:
            raise SettingError(f"{in_series[0]} is no statistic. Leave out --statistics.")
        names = [name for name in names if name not in in_series]
    elif span is not None:
        if series is None or not in_series:
            cure = " Export one of its planes/*.zarr." if "planes" in data.attrs else ""
            raise SettingError(f"--pairs needs a series, and there is none here in {source}.{cure}")
        data = data.isel({series: _span(span, series, data[series].values)})
        names = names if variables else in_series  # the statistics are not of this range
    if not names:
        raise InputError(f"{source} holds nothing of that kind to export.")
    data = data[names].copy()

    stored = data.attrs.get("y_direction", "down")
    direction = stored if y_up is None else "up" if y_up else "down"
    negated: frozenset[str] = frozenset()
    if direction != stored:
        data = data.isel(y=slice(None, None, -1), missing_dims="ignore")
        negated = frozenset(
            str(name)
            for name, variable in data.variables.items()
            if name in roles.odd_in_y
            or variable.attrs.get("odd_in_y")
            or (name in data.coords and variable.dims == ("y",))
        )
        for name in negated & {n for n, v in data.variables.items() if "long_name" in v.attrs}:
            attrs = data.variables[name].attrs
            attrs["long_name"] = re.sub(
                rf"\b({'|'.join(_OPPOSITE)})\b", lambda m: _OPPOSITE[m[1]], attrs["long_name"]
            )
    attrs = _attributes(data.attrs, direction)
    return Selection(source, data, negated, bool(variables), attrs, roles)


def _names(
    source: Path, data: xr.Dataset, wanted: Sequence[str], first: Sequence[str]
) -> list[str]:
    # A store lists its arrays in no fixed order.
    known = [name for name in first if name in data.data_vars]
    known += sorted(str(name) for name in data.data_vars if name not in first)
    names = list(dict.fromkeys(part.strip() for text in wanted for part in text.split(",")))
    for name in names:
        if name not in known and (name not in data.coords or name in data.dims):
            raise SettingError(f"{source} has no variable {name!r}. It has {', '.join(known)}.")
    # Without its flag, a rejected value would pass for a measured one.
    dims = {data[name].dims for name in names}
    flags = [n for n in known if "flag_masks" in data[n].attrs and data[n].dims in dims]
    return list(dict.fromkeys(names + flags)) or known


def _span(text: str, dim: str, numbers: np.ndarray) -> slice:
    first, end = int(numbers[0]), int(numbers[-1]) + 1
    if match := re.fullmatch(r"(\d{1,12})|(\d{0,12}):(\d{0,12})", text.replace(" ", "")):
        start = int(match[1] or match[2] or first)
        stop = start + 1 if match[1] else int(match[3] or end)
        if first <= start < stop <= end:
            return slice(*np.searchsorted(numbers, (start, stop)).tolist())
    raise SettingError(
        f"--pairs is {text!r}, and the {dim}s run from {first} to {end - 1}. Give one number, or "
        f"START:STOP without STOP itself, as in {first}:{end} for all."
    )


def _attributes(stored: dict[Any, Any], direction: str) -> dict[str, Any]:
    attrs = {
        name: value if type(value) in (str, int, float) else json.dumps(value)
        for name, value in stored.items()
        if type(value) in (str, int, float) or name in _NESTED
    }
    own = {"format_version": FORMAT_VERSION, "source": f"thermopiv {__version__}"}
    return {**attrs, **own, "y_direction": direction}
