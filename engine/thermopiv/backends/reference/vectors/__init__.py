"""The operations on the grid of vectors. Constants match kernels/core/vectors."""

from thermopiv.backends.reference.vectors import masks


class NumpyVectors:
    mask_windows = staticmethod(masks.mask_windows)
    find_walls = staticmethod(masks.find_walls)
