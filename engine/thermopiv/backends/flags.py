"""Why a vector is not to be trusted. The values are stored, and repeated in kernels/core."""

from enum import IntFlag


class Flag(IntFlag):
    MASKED = 1
    NO_SIGNAL = 2
    OUTLIER = 4
    REPLACED = 8
    UNREADABLE = 16


FLAG_MEANINGS = "masked no_signal outlier replaced unreadable_frame"
