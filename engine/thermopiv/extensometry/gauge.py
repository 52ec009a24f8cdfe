"""The gauge size: the length over which a strain is averaged.

It is defined by what the method would make of a step. A slip s across a line reads as a peak
strain of s over the gauge size, as it would on an extensometer of that length.
"""

import numpy as np

from thermopiv.backends.refinement import CELL

NAMES = ("gauge_size_xx", "gauge_size_yy", "gauge_size_xy")
_U_X, _U_Y, _V_X, _V_Y = 0, 3, 4, 7  # among the penalty's terms
_WAVENUMBERS = (np.arange(256) + 0.5) * np.pi / 256  # radians a knot


def of_fit(information: np.ndarray, compliance: np.ndarray) -> np.ndarray:
    """(y, x, 3) in px. The shear has two gradients, and gets the size of the sharper one.

    The fit keeps H / (H + R) of a wave, where H is the images' information and R the penalty.
    The mean of that share over all waves is the peak for a step, in one over a knot's spacing.
    """
    step = 2 - 2 * np.cos(_WAVENUMBERS)
    looseness = np.geomspace(1e-10, 1e3, 80)
    data = looseness[:, None] * (1 - step / 6) ** 2
    sizes = CELL / np.mean(data / (data + step**3), axis=1)
    terms = [compliance[_U_X], compliance[_V_Y], np.maximum(compliance[_U_Y], compliance[_V_X])]
    found = np.log(np.stack(terms, axis=-1) * information[..., None])
    return np.asarray(np.exp(np.interp(found, np.log(looseness), np.log(sizes))))


def of_windows(window: tuple[int, int], axes: tuple[np.ndarray, ...], patch: int) -> np.ndarray:
    """The three sizes, for a plane through `patch` vectors that are each a window's mean."""
    offsets = np.arange(patch) - patch // 2
    across, down = (
        step * np.sum(offsets**2) / (offsets @ np.clip(step * offsets / side, -0.5, 0.5))
        for side, step in zip(window, [at[1] - at[0] for at in axes], strict=True)
    )
    return np.array([across, down, min(across, down)])


def spread(maps: dict[str, np.ndarray]) -> dict[str, list[float]]:
    """Each strain's least, median and largest size, over a frame's points."""
    return {name[-2:]: np.nanpercentile(maps[name], (0, 50, 100)).tolist() for name in NAMES}
