"""The typed strain settings that flags and job files fill."""

import math
from dataclasses import dataclass
from typing import Any

from thermopiv.errors import SettingError
from thermopiv.velocimetry.settings import PivSettings

POLARITIES = ("auto", "bright", "dark")


@dataclass(frozen=True)
class StrainSettings:
    """Checked and normalised on construction. Positions are pixels of the first frame."""

    windows: Any = None  # as for PIV; None suits them to the speckles
    overlap: float = 0.75
    strain_window: int = 7  # grid nodes along each side of the plane that gives the gradient
    speckles: str = "auto"
    extensometer: Any = None  # column, row, column, row
    roi: Any = None  # left, top, width, height
    dt: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        piv = PivSettings(self.windows, self.overlap, roi=self.roi, dt=self.dt, scale=self.scale)
        object.__setattr__(self, "roi", piv.roi)
        if self.windows is not None:
            object.__setattr__(self, "windows", piv.windows)
        nodes = self.strain_window
        if type(nodes) is not int or nodes % 2 == 0 or not 3 <= nodes <= 99:
            raise SettingError(f"strain_window is {nodes!r}; give an odd number from 3 to 99.")
        if self.speckles not in POLARITIES:
            raise SettingError(f"speckles is {self.speckles!r}; choose auto, bright or dark.")
        if (ends := self.extensometer) is not None:
            if not (
                isinstance(ends, list | tuple)
                and len(ends) == 4
                and all(type(end) in (int, float) and math.isfinite(end) for end in ends)
                and ends[:2] != ends[2:]
            ):
                raise SettingError(
                    f"extensometer is {ends!r}; give the column and row of two different points "
                    "in the first frame, as four numbers."
                )
            object.__setattr__(self, "extensometer", tuple(map(float, ends)))
