"""What either route makes of one image, turned so that the wall is on the left."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class LineFlag(IntFlag):
    """Why a line normal to the wall was not read."""

    TOO_FEW_FRINGES = 1
    FIRST_FRINGE_LOST = 2
    UNRESOLVED = 4  # the period is too short for the pixels
    POOR_FIT = 8  # the fringes fit no smooth profile that starts at the wall
    TOO_MANY_FRINGES = 16  # more than the wall and fluid temperatures allow


@dataclass
class Reading:
    temperature: Array  # (line, pixel), K
    gradient: Array  # at the wall, K per pixel
    wall: Array  # px
    flag: NDArray[np.uint8]
    fringes: list[tuple[Array, Array]]  # each line's positions and seen orders
    in_view: float = np.nan  # fringes on a typical line, with any that noise makes
    seen: float = np.nan  # those of them that lead away from the wall
    fades: bool = False  # whether they end within the image, and not at its edge

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Reading":
        lines = shape[0]
        return cls(
            np.full(shape, np.nan),
            np.full(lines, np.nan),
            np.full(lines, np.nan),
            np.full(lines, LineFlag.TOO_FEW_FRINGES, np.uint8),
            [(np.empty(0), np.empty(0))] * lines,
        )


def wall_to_left(image: Array, side: str) -> Array:
    lines = image if side in ("left", "right") else image.T
    return lines if side in ("left", "top") else lines[:, ::-1]


def wall_back(lines: Array, side: str) -> Array:
    lines = lines if side in ("left", "top") else lines[:, ::-1]
    return lines if side in ("left", "right") else lines.T
