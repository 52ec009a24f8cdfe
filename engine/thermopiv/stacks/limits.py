"""What a reader may use. Each checks a header here before it allocates anything."""

import os

from thermopiv.stacks.stack import size_text

MAX_PIXELS = 2**30  # 32768 x 32768, far above any camera


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_shape(height: int, width: int) -> tuple[int, int]:
    """Raises ValueError with a phrase that completes "Cannot read FILE: "."""
    if min(height, width) < 1:
        raise ValueError(f"its header claims {size_text((height, width))}")
    if int(height) * int(width) > MAX_PIXELS:
        raise ValueError(
            f"its header claims {size_text((height, width))}, "
            f"above the limit of {MAX_PIXELS:,} pixels a frame"
        )
    return int(height), int(width)


def check_fits(claimed: int, held: int, expansion: float = 1) -> None:
    """Refuse a claim of more bytes than `held` can give, at the coding's greatest `expansion`."""
    if claimed > held * expansion:
        raise ValueError(
            f"it is cut short or damaged: its header claims {claimed:,} bytes of pixels, "
            f"which {max(held, 0):,} bytes cannot hold"
        )
