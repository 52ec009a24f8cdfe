"""Why a material point has no value. The values are stored."""

from enum import IntFlag


class Flag(IntFlag):
    MASKED = 1
    LOST_CORRELATION = 2
    LEFT_IMAGE = 4
    UNREADABLE_FRAME = 16


FLAG_MEANINGS = " ".join(str(bit.name).lower() for bit in Flag)
