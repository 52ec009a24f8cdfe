"""Strain from the deformation gradient, along the first frame's axes."""

import numpy as np

_LEAST_THINNING = 0.005  # below this the anisotropy ratio is noise over noise
LONG_NAMES = {
    **{
        f"{kind.lower()}_{part}": f"{kind} strain, {part} component of the tensor"
        for kind in ("Green", "true")
        for part in ("xx", "yy", "xy")
    },
    "true_major": "larger principal true strain",
    "true_minor": "smaller principal true strain",
    "anisotropy_ratio": "true strain in width over that in thickness, at constant volume",
}


def strains(gradient: np.ndarray) -> dict[str, np.ndarray]:
    """Each of `LONG_NAMES`, from F (..., 2, 2)."""
    squared = gradient.swapaxes(-1, -2) @ gradient
    xx, yy, xy = squared[..., 0, 0], squared[..., 1, 1], squared[..., 0, 1]
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    with np.errstate(invalid="ignore", divide="ignore"):
        major, minor = np.log(mean + radius) / 2, np.log(mean - radius) / 2
        # The logarithm has the same principal axes, so its deviator is a multiple of this one.
        factor = np.where(radius > 1e-12, (major - minor) / (2 * radius), 0.5 / mean)
        area = major + minor
        ratio = np.where(area > _LEAST_THINNING, -minor / area, np.nan)
    return {
        "green_xx": (xx - 1) / 2,
        "green_yy": (yy - 1) / 2,
        "green_xy": xy / 2,
        "true_xx": area / 2 + factor * (xx - mean),
        "true_yy": area / 2 + factor * (yy - mean),
        "true_xy": factor * xy,
        "true_major": major,
        "true_minor": minor,
        "anisotropy_ratio": ratio,
    }
