"""A logged table of conditions, interpolated to the frames."""

from datetime import UTC, datetime, time
from pathlib import Path

import numpy as np

from thermopiv.errors import InputError
from thermopiv.tables import Table, read_table
from thermopiv.thermography.conditions import CONDITIONS, check_condition
from thermopiv.thermography.conversion import Series

_ALIASES = {
    "reflected_temperature": ("t_reflected", "t_refl", "reflected"),
    "air_temperature": ("t_air", "atmospheric_temperature"),
    "window_temperature": ("t_window",),
    "humidity": ("relative_humidity", "rh"),
}
_DAY = 86400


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
        unit, name = CONDITIONS[key].unit, f"{table.columns[column].header!r} in {path}"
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
        return index, rows - 1 if rows[0] == 1 else rows, frames
    if (index := table.find("time", "timestamp", "date_time", "datetime", "elapsed")) is None:
        if len(table) != count:
            raise InputError(
                f"{table.path} has {len(table)} rows for {count} frames. "
                "Add a column 'time [s]' or 'frame'."
            )
        return None, frames, frames
    if times is None:
        raise InputError(f"{table.path} goes by time, and the frames have none. Give --dt.")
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
