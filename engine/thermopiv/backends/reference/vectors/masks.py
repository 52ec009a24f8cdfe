"""What a mask covers."""

import numpy as np

from thermopiv.backends.refinement import CELL, MARGIN

IN_A_WALL = 1e-4  # of the penalty; enough to keep the knots there solvable


def mask_windows(masks: np.ndarray, size: tuple[int, int], spacing: tuple[int, int]) -> np.ndarray:
    (height, width), covered = size, masks != 0
    top, left = (np.arange(0, masks.shape[1 + k] - size[k] + 1, spacing[k]) for k in range(2))
    strips = np.stack([covered[:, y : y + height].sum(axis=1, dtype=np.int32) for y in top], 1)
    running = np.pad(strips.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    masked = 2 * (running[..., left + width] - running[..., left]) > height * width
    for down, across in np.ndindex(2, 2):
        masked |= covered[:, top[:, None] + height // 2 - down, left + width // 2 - across]
    return np.ascontiguousarray(masked, np.uint8)


def find_walls(masks: np.ndarray) -> np.ndarray:
    """A field may end at a wall with any slope."""
    n, height, width = masks.shape
    padded = np.pad(masks != 0, ((0, 0), (0, -height % CELL), (0, -width % CELL)), mode="edge")
    masked = padded.reshape(n, -1, CELL, padded.shape[2] // CELL, CELL).sum(axis=(2, 4))
    shares = np.where(masked > CELL, IN_A_WALL, 1)  # more than one row of the cell
    margins = ((0, 0), (0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN))
    return np.pad(np.stack([shares, masked], 1), margins, mode="edge").astype(np.float32, order="C")
