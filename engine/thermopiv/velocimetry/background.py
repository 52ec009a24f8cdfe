"""Whether subtracting a recording's minimum would take its particles away."""

import numpy as np

_TILE = 32  # px


def still_share(frame: np.ndarray, lowest: np.ndarray, mask: np.ndarray | None) -> float:
    """The share of tiles in which subtracting `lowest` would erase most of the fine detail.

    Moving particles and noise survive the subtraction; particles at rest do not.
    """
    image = frame.astype(np.float32)
    image[~np.isfinite(image)] = np.nan
    if mask is not None:
        image[mask] = np.nan
    before, after = _detail(image), _detail(image - lowest)
    return int(np.sum(after < before / 2)) / max(int(np.sum(before > 0)), 1)


def _detail(image: np.ndarray) -> np.ndarray:
    """Each tile's energy in a mixed second difference, which sees spots but not smooth light."""
    across = image[:, 2:] - image[:, :-2]
    energy = np.nan_to_num(np.square(across[2:] - across[:-2]), copy=False)
    rows, columns = (np.arange(0, size, _TILE) for size in energy.shape)
    return np.add.reduceat(np.add.reduceat(energy, columns, axis=1), rows, axis=0)
