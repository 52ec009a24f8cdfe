"""The frame interval that an array's time coordinate gives, where there is no doubt of it."""

import numpy as np

from thermopiv.stacks.axes import role_of

# Days are left out: dates that were made up to fill a coordinate count in them.
_UNITS = {
    1e-9: ("ns", "nanosecond"),
    1e-6: ("us", "µs", "microsecond"),
    1e-3: ("ms", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hour"),
}
_DAY = 86400.0
_EVEN = 1e-3  # spread of the steps over their mean: a tenth of PIV's own error, about 1 %


def seconds_in(unit: object) -> float | None:
    """Of a unit such as "ms", or CF's "seconds since 2024-01-01"."""
    word = str(unit).partition(" since ")[0].strip()
    for seconds, names in _UNITS.items():
        if word in names or word.removesuffix("s") == names[-1]:
            return seconds
    return None


def time_names(dimension: object) -> list[str]:
    """The coordinates that may hold the times of a dimension's frames."""
    own = [str(dimension)] if role_of(dimension) == "time" else []
    return [*own, "time", "t"]


def even_interval(times: np.ndarray, unit: object) -> float | None:
    """In seconds. None unless the times have a unit and rise in equal steps."""
    if times.dtype.kind in "mM":
        times, unit = (times - times[0]) / np.timedelta64(1, "s"), "s"
    seconds = seconds_in(unit)
    if not seconds or times.dtype.kind not in "uif" or len(times) < 2:
        return None
    if not (np.isfinite(times).all() and (times[1:] > times[:-1]).all()):
        return None
    steps = np.diff(times).astype(float) * seconds
    step = float(steps.mean())
    return step if np.ptp(steps) <= _EVEN * step and step < _DAY else None
