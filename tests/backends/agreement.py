"""How closely a back end must follow `numpy`. `pytest -v` prints the worst differences seen."""

from typing import NamedTuple

import numpy as np


class Tolerance(NamedTuple):
    limit: float  # absolute, or relative where a value's size exceeds `unit`
    unit: float = np.inf
    share: float = 1.0  # of the values that must lie within the limit


# Within a limit, NaN must meet NaN. `minimum` and the flags of one operation are exact.
TOLERANCES = {
    "prepare": Tolerance(1e-4, unit=1),  # of the image's contrast
    "resample": Tolerance(1e-5),  # px
    "warp": Tolerance(1e-5),  # of the image's contrast
    "correlate shift": Tolerance(2e-4),  # px
    "correlate second shift": Tolerance(2e-3),  # px; a peak of noise may be almost flat
    "correlate height": Tolerance(1e-4),
    "correlate ratio": Tolerance(2e-4, unit=1),
    "correlate significance": Tolerance(2e-4, unit=1),
    "scatter": Tolerance(1e-3, unit=0.1),  # px
    "planes": Tolerance(2e-5),  # of the image's contrast squared, for each pixel
    "validate": Tolerance(2e-6),  # px
    "fill": Tolerance(1e-5),  # px
    "choose_compression": Tolerance(1e-4, unit=1),
    "choose_whitening": Tolerance(2e-4),  # of a filter with unit energy
    "regress_mismatch": Tolerance(1e-4, unit=1),
    "adapt_compliance": Tolerance(2e-4),  # of its logarithm
    "improve_knots": Tolerance(1e-3),  # px
    # These are of the largest value in each plane.
    "filter_images": Tolerance(1e-5),
    "find_residual": Tolerance(1e-5),
    "weigh_pixels": Tolerance(1e-5),
    "judge_evidence": Tolerance(1e-5),
    "measure_agreement": Tolerance(1e-5),
    "measure_roughness": Tolerance(1e-5),
    "count_freedom": Tolerance(1e-4),
    "on the grid": Tolerance(2e-6),  # of the largest value; flags and counts are exact
    "follow_streaks": Tolerance(1e-4),
    "temperature": Tolerance(3e-4, unit=2000),  # K
    "moments": Tolerance(1e-11, unit=1),
    "separable": Tolerance(1e-6),  # of the most that the taps could make of the frame
    "balance": Tolerance(2e-7, unit=1),
    # Over several passes, rounding may tip a vector across a threshold.
    "job shift": Tolerance(1e-3, share=0.999),  # px
    "job peak": Tolerance(1e-3, share=0.999),
    "job flag": Tolerance(0, share=0.999),
}

worst: dict[str, float] = {}


def assert_agrees(name, actual, expected):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    limit, unit, share = TOLERANCES[name]
    both_missing = np.isnan(actual) & np.isnan(expected)
    difference = np.abs(actual.astype(float) - expected) / np.fmax(np.abs(expected) / unit, 1)
    difference = np.where(both_missing, 0, np.nan_to_num(difference, nan=np.inf))
    reached = float(np.quantile(difference, share, method="inverted_cdf"))
    at = tuple(map(int, np.unravel_index(difference.argmax(), difference.shape)))
    assert reached <= limit, (
        f"{name}: {np.sum(difference > limit)} of {difference.size} values differ by more than "
        f"{limit}; the worst, at {at}, is {actual[at]} for {expected[at]}"
    )
    worst[name] = max(worst.get(name, 0), reached)
