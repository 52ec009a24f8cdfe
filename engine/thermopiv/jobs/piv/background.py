"""The background: each pixel's minimum over a recording, and whether subtracting it is safe."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from thermopiv import backends
from thermopiv.errors import SettingError, warn
from thermopiv.execution.resume import Run
from thermopiv.execution.runner import Batch, Task
from thermopiv.jobs.piv.reading import read_pairs
from thermopiv.stacks import Pairs, UnreadableFrame
from thermopiv.velocimetry.background import still_share

FEWEST_PAIRS = 20
_SAMPLE = 9  # frames, spread over the recording
_STILL_LIMIT = 0.05  # share of the tiles
_CHECKPOINT_SECONDS = 2.0  # saving two images after every batch would slow this pass


def choose(
    asked: str | None,
    pairs: Pairs,
    mask: np.ndarray | None = None,
    roi: tuple[int, int, int, int] | None = None,
) -> tuple[str, str]:
    """The method and the reason for it. Unasked, the minimum must hold no particles."""
    if asked == "min" and len(pairs) == 1:
        raise SettingError(
            "background is 'min', but the minimum of one pair is that pair, and subtracting it "
            "leaves nothing. Use --background none."
        )
    if asked == "min" and len(pairs) < FEWEST_PAIRS:
        warn(
            f"The minimum of only {len(pairs)} pairs may hold particles, which are then lost. "
            "Compare with --background none."
        )
    if asked:
        return asked, "as asked"
    if len(pairs) < FEWEST_PAIRS:
        return "none", f"the minimum of fewer than {FEWEST_PAIRS} pairs may hold particles"
    still = _still_share(pairs, mask, roi)
    if still > _STILL_LIMIT:
        return "none", (
            f"{100 * still:.0f} % of the image hardly changes; "
            "if that is glare and not slow particles, add --background min"
        )
    return "min", "there are enough pairs, and the particles move"


def _still_share(
    pairs: Pairs, mask: np.ndarray | None, roi: tuple[int, int, int, int] | None
) -> float:
    """The minimum of a sample is no lower than the whole recording's, so it errs safely."""
    left, top, width, height = roi or (0, 0, pairs.shape[1], pairs.shape[0])
    region = np.s_[top : top + height, left : left + width]
    spread = np.linspace(0, len(pairs) - 1, _SAMPLE).round().astype(int).tolist()
    frame = lowest = None
    # The middle frame comes last and is the one kept: a slow drift harms it most.
    for index in sorted(spread, key=lambda i: -abs(i - len(pairs) / 2)):
        try:
            frame = pairs.read(index, index + 1)[0][0][region]
        except UnreadableFrame:
            continue
        lowest = frame if lowest is None else np.fmin(lowest, frame)
    if frame is None or lowest is None:
        return 1.0
    return still_share(frame, lowest, None if mask is None else mask[region])


@dataclass
class _Minimum:
    images: np.ndarray | None  # (exposure, row, column); None if nothing could be read

    def merge(self, later: Self) -> Self:
        if self.images is None:
            return later
        if later.images is not None:
            np.fmin(self.images, later.images, out=self.images)
        return self


def _minimum_task(pairs: Pairs, backend_name: str, _threads: int) -> _Minimum:
    a, b, _ = read_pairs(pairs)
    if not len(a):
        return _Minimum(None)
    backend = backends.select(backend_name)
    return _Minimum(np.stack([backend.minimum(a), backend.minimum(b)]))


def minimum(pairs: Pairs, batches: Sequence[Batch], run: Run) -> np.ndarray:
    """Each pixel's minimum as (exposure, row, column): the two laser pulses light differently."""

    def task_for(batch: Batch) -> Task[_Minimum]:
        return partial(_minimum_task, pairs.subset(batch.start, batch.stop), run.ticket.backend)

    images = run.stage(
        "Background", "pairs", batches, task_for, _Minimum, checkpoint_seconds=_CHECKPOINT_SECONDS
    ).images
    if images is None:
        raise UnreadableFrame("No pair can be read any more. Check that the files are still there.")
    return images
