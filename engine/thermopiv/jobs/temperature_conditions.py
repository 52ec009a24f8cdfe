"""The conditions of each frame: from a setting, a logged table, the file, or else a default."""

import warnings
from collections.abc import Mapping
from datetime import UTC, datetime, time
from pathlib import Path

import numpy as np

from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.stacks.infrared.records import Stored
from thermopiv.tables import Table, read_table
from thermopiv.thermography.radiometry import (
    AIR_MODEL,
    CONDITIONS,
    air_transmission,
    check_condition,
)

_ALIASES = {
    "reflected_temperature": ("t_reflected", "t_refl", "reflected"),
    "air_temperature": ("t_air", "atmospheric_temperature"),
    "window_temperature": ("t_window",),
    "humidity": ("relative_humidity", "rh"),
}
_DAY = 86400
Series = dict[str, np.ndarray]


def read_log(
    path: Path, count: int, times: np.ndarray | None, start: float | None
) -> tuple[Series, list[str]]:
    """Each logged condition, interpolated to the frames; and the columns that are not used."""
    table = read_table(path)
    found = {key: table.find(key, *_ALIASES.get(key, ())) for key in CONDITIONS}
    columns = {key: index for key, index in found.items() if index is not None}
    if not columns:
        raise InputError(f"{path} logs no condition. Head its columns {', '.join(CONDITIONS)}.")
    index, rows, frames = _axis(table, count, times, start)
    if (late := np.flatnonzero(np.diff(rows) <= 0)).size:
        raise InputError(
            f"{path}, line {table.rows[late[0] + 1].line} is no later than the row before it. "
            "Sort the rows, and remove repeats."
        )
    slack = float(np.median(np.diff(rows))) if len(rows) > 1 else 0.0
    logged = {}
    for key, column in columns.items():
        unit, name = CONDITIONS[key][0], f"{table.columns[column].header!r} in {path}"
        values = table.numbers(column, unit, assume="1" if unit == "1" else None, gaps=True)
        at, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        if not len(at) or np.nanmin(frames) < at[0] - slack or np.nanmax(frames) > at[-1] + slack:
            span = f"from {at[0]:g} to {at[-1]:g}" if len(at) else "over no row"
            raise InputError(
                f"{name} runs {span}, but the frames from {np.nanmin(frames):g} to "
                f"{np.nanmax(frames):g}, counted from the first. Log the whole recording."
            )
        check_condition(key, values, name)
        logged[key] = np.interp(np.nan_to_num(frames), at, values)
    used = {index, *columns.values()}
    return logged, [column.header for i, column in enumerate(table.columns) if i not in used]


def resolve(
    given: Mapping[str, float], logged: Series, stored: list[Stored], source: str, has_map: bool
) -> tuple[Series, dict[str, str]]:
    """Every condition for every frame, and where each comes from."""
    values, origins = {}, {}
    for key, (_, default) in CONDITIONS.items():
        if key in logged and (key in given or (has_map and key == "emissivity")):
            raise InputError(f"{key} is both set and logged. Leave out one of the two.")
        if key in given:
            values[key], origins[key] = np.full(len(stored), given[key]), "set"
        elif has_map and key == "emissivity":
            values[key], origins[key] = np.ones(len(stored)), "map"
        elif key in logged:
            values[key], origins[key] = logged[key], "logged"
        else:
            values[key] = np.array([frame.conditions.get(key, default) for frame in stored])
            origins[key] = "file" if key in stored[0].conditions else "default"
            check_condition(key, values[key], f"{key} is not set, and that stored in {source}")
    if origins["air_transmission"] == "default" and values["distance"].any():
        model = np.array([frame.air_model or AIR_MODEL for frame in stored])
        air = air_transmission(
            values["distance"], values["air_temperature"], values["humidity"], model
        )
        if not ((air > 0) & (air < 1.001)).all():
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
            warnings.warn(
                f"The {share.replace('_', ' ')} is below 1, and {key.replace('_', ' ')} is taken "
                f"as 20 °C. Give --{key.replace('_', '-')} if it was not.",
                ThermopivWarning,
                stacklevel=3,
            )


def _axis(
    table: Table, count: int, times: np.ndarray | None, start: float | None
) -> tuple[int | None, np.ndarray, np.ndarray]:
    """The column that places the rows, their places, and the frames' on the same scale."""
    frames = np.arange(count, dtype=float)
    if (index := table.find("frame", "frame_number")) is not None:
        rows = table.numbers(index)
        if rows[0] == 1 and rows[-1] != count:
            raise InputError(
                f"{table.path} starts at frame 1, and it is not clear whether that is the first. "
                "Number the frames from 0."
            )
        return index, rows - (rows[0] == 1), frames
    if (index := table.find("time", "timestamp", "date_time", "datetime", "elapsed")) is None:
        if len(table) != count:
            raise InputError(
                f"{table.path} has {len(table)} rows for {count} frames. "
                "Add a column 'time [s]' or 'frame'."
            )
        return None, frames, frames
    if times is None:
        raise InputError(f"{table.path} goes by time, and the frames have none. Give --frame-rate.")
    if ":" not in table.rows[0].cells[index]:
        return index, table.numbers(index, "s", assume="s"), times
    if start is None:
        raise InputError(
            f"{table.path} has clock times, and the frames do not. "
            "Give the time in seconds from the first frame."
        )
    clock = np.array([_clock(table, row.line, row.cells[index], start) for row in table.rows])
    return index, np.unwrap(clock, period=_DAY) - start, times


def _clock(table: Table, line: int, text: str, start: float) -> float:
    """As the camera's clock counts, which knows no time zone."""
    try:
        if "-" in text[:5]:
            moment = datetime.fromisoformat(text)
        else:
            day = datetime.fromtimestamp(start, UTC).date()
            moment = datetime.combine(day, time.fromisoformat(text.zfill(8)))
        if moment.tzinfo is None:
            return moment.replace(tzinfo=UTC).timestamp()
    except ValueError:
        pass
    raise InputError(
        f"{table.path}, line {line}: {text!r} is not a time on the camera's clock. "
        "Write it like 14:03:27 or 2025-03-01 14:03:27, or in seconds from the first frame."
    )
