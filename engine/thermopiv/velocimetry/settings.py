"""The typed PIV settings that keywords, flags and job files all fill."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from thermopiv.errors import SettingError

SMALLEST_WINDOW = 8
LARGEST_WINDOW = 256
WEIGHTINGS = ("mild", "none", "gaussian")
SPLINE_ORDERS = (3, 5)
WIDEST_HIGH_PASS = 63
_STANDARD = {
    "windows": (64, 32, 16, 16),
    "overlap": 0.5,
    "weighting": "mild",
    "spline_order": 5,
    "denoise": False,
}
PRESETS: dict[str, dict[str, Any]] = {
    "fast": {**_STANDARD, "windows": (64, 32, 16), "spline_order": 3},
    "standard": _STANDARD,
    "fine": {
        **_STANDARD,
        "windows": (96, 48, 24, 16, 12, 8, 8, 8),
        "overlap": 0.625,
        "weighting": "gaussian",
        "denoise": True,
    },
}


@dataclass(frozen=True)
class PivSettings:
    """Checked and normalised on construction; `thermopiv.piv` documents each field.

    `PivSettings(**dataclasses.asdict(settings))` survives a round trip through JSON.
    """

    # None takes the preset's value.
    windows: Any = None  # becomes ((width, height), ...)
    overlap: float | None = None
    weighting: str | None = None
    spline_order: int | None = None
    denoise: bool | None = None
    preset: str = "standard"
    uncertainty: bool = False
    high_pass: int | None = None
    normalize_contrast: bool = False
    intensity_cap: float | None = None
    ensemble: bool = False
    direction: tuple[float, float] | None = None  # of the flow in double-exposed frames
    outlier_threshold: float = 2.0
    tolerance: float | None = None
    max_passes: int = 12
    roi: tuple[int, int, int, int] | None = None  # left, top, width, height
    dt: float | None = None
    scale: float | None = None
    origin: tuple[float, float] | None = None
    y_up: bool = False
    bulk_velocity: float | None = None  # Ub, which scales the statistics; in the units of u
    diameter: float | None = None  # D, likewise; in the units of x

    def __post_init__(self) -> None:
        for name, value in PRESETS[_choice("preset", self.preset, tuple(PRESETS))].items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        normalised = {
            "windows": _windows(self.windows),
            "overlap": _overlap(self.overlap),
            "weighting": _choice("weighting", self.weighting, WEIGHTINGS),
            "spline_order": _choice("spline_order", self.spline_order, SPLINE_ORDERS),
            "outlier_threshold": _positive("outlier_threshold", self.outlier_threshold),
            "high_pass": _high_pass(self.high_pass),
            "direction": _direction(self.direction),
            "roi": _roi(self.roi),
            "origin": _origin(self.origin),
        }
        for name in ("y_up", "denoise", "uncertainty", "normalize_contrast", "ensemble"):
            normalised[name] = _choice(name, getattr(self, name), (False, True))
        for name in ("intensity_cap", "tolerance", "dt", "scale", "bulk_velocity", "diameter"):
            if getattr(self, name) is not None:
                normalised[name] = _positive(name, getattr(self, name))
        if not _is_whole(self.max_passes) or self.max_passes < 1:
            raise SettingError(f"max_passes is {self.max_passes!r}; give a whole number above 0.")
        normalised["max_passes"] = int(self.max_passes)
        for name, value in normalised.items():
            object.__setattr__(self, name, value)
        if self.ensemble or self.direction:
            for name in ("tolerance", "uncertainty", "denoise"):
                if getattr(self, name):
                    mode = "ensemble correlation" if self.ensemble else "double-exposed frames"
                    cause = ', which the preset "fine" turns on,' if name == "denoise" else ""
                    raise SettingError(f"{name}{cause} does not work with {mode}; leave it out.")


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _items(value: Any) -> tuple[Any, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(value) if is_list else (value,)


def _positive(name: str, value: Any) -> float:
    if not _is_finite(value) or value <= 0:
        raise SettingError(f"{name} is {value!r}; give a number above zero.")
    return float(value)


def _choice(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    if value not in allowed:
        raise SettingError(f"{name} is {value!r}; choose from {', '.join(map(str, allowed))}.")
    return allowed[allowed.index(value)]


def _overlap(value: Any) -> float:
    if not _is_finite(value) or not 0 <= value < 1:
        raise SettingError(
            f"overlap is {value!r}; give a share from 0 to below 1, such as 0.5 for 50 %."
        )
    return float(value)


def _window(entry: Any) -> tuple[int, int]:
    sides = _items(entry)
    if isinstance(entry, str):
        sides = tuple(int(s) if s.strip().isdecimal() else s for s in entry.lower().split("x"))
    if len(sides) not in (1, 2) or not all(
        _is_whole(side) and side % 2 == 0 and SMALLEST_WINDOW <= side <= LARGEST_WINDOW
        for side in sides
    ):
        raise SettingError(
            f"windows holds {entry!r}; each pass takes an even size from {SMALLEST_WINDOW} to "
            f"{LARGEST_WINDOW} px, such as 32, or a width and a height, such as 64x32."
        )
    return int(sides[0]), int(sides[-1])


def _windows(value: Any) -> tuple[tuple[int, int], ...]:
    entries = value.split(",") if isinstance(value, str) else _items(value)
    if not entries:
        raise SettingError("windows is empty; give one size for each pass, such as 64,32,16,16.")
    return tuple(_window(entry) for entry in entries)


def _roi(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    box = _items(value)
    if len(box) != 4 or not all(map(_is_whole, box)) or min(box) < 0 or min(box[2:]) == 0:
        raise SettingError(f"roi is {value!r}; give left, top, width and height in whole pixels.")
    return tuple(map(int, box))


def _origin(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    point = _items(value)
    if len(point) != 2 or not all(map(_is_finite, point)):
        raise SettingError(f"origin is {value!r}; give its column and its row, in pixels.")
    return tuple(map(float, point))


def _high_pass(value: Any) -> int | None:
    if value is None:
        return None
    if not _is_whole(value) or value % 2 == 0 or not 3 <= value <= WIDEST_HIGH_PASS:
        raise SettingError(
            f"high_pass is {value!r}; give an odd width from 3 to {WIDEST_HIGH_PASS} px, such as 9."
        )
    return int(value)


def _direction(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    way = _items(value)
    if len(way) != 2 or not all(map(_is_finite, way)) or not any(way):
        raise SettingError(
            f"direction is {value!r}; give the flow's rough direction along the image's columns "
            "and rows, such as 1,0 for rightwards or 0,1 for downwards."
        )
    return tuple(map(float, way))
