"""A rotating rig's own motion: the mean field of a run at rest, taken off every vector."""

import numpy as np

from thermopiv.backends.flags import Flag

NO_REFERENCE = 32  # the bit of `flag` after those of backends.flags


def subtract(arrays: dict[str, np.ndarray], reference: np.ndarray) -> None:
    """In place. Where the reference has no value, an unmasked vector becomes NaN and is flagged."""
    arrays["u"] -= reference[0]
    arrays["v"] -= reference[1]
    flag = arrays["flag"]
    flag[np.isnan(reference).any(axis=0) & (flag & int(Flag.MASKED) == 0)] |= NO_REFERENCE
