"""A PIV job's look at its recording before the run, and the background that follows from it."""

from collections.abc import Iterator

import numpy as np

from thermopiv.errors import InputError, SettingError, warn
from thermopiv.jobs.piv.settings import Settings
from thermopiv.stacks import Pairs
from thermopiv.velocimetry import background
from thermopiv.velocimetry.survey import Survey, survey
from thermopiv.velocimetry.symptoms import stacking

_SAMPLE = 9  # pairs, spread over the recording
_DEEP = 100  # frames that are decoded together: the sample then keeps to the first such run


def look(job: Settings, pairs: Pairs, mask: np.ndarray | None) -> tuple[Survey, str, str]:
    """The survey, the background's method, and the reason for that."""
    if job.pairing == "reference" and job.background not in (None, "none"):
        raise SettingError(
            f"With one reference frame, its {background.NOUNS[job.background]} is that frame, and "
            "subtracting it leaves nothing. Use --background none."
        )
    background.check(job.background, len(pairs))
    if not pairs.declared and job.pair_by == "auto":
        _check_not_stacked(pairs)
    sample = _Sample(pairs, job.region)
    found = survey(sample, job, pairs.shape, mask, job.background)
    for doubt in found.doubts:
        warn(doubt)
    if (
        found.tiles.shape[1] > 1
        and np.ptp(found.tiles)
        and (found.tiles == found.tiles[:, :1]).all()
    ):
        warn("The pairs that were looked at are all copies of one, so nothing fluctuates.")
    if job.pairing == "reference":
        return found, "none", "every pair has the same reference frame"
    still, glare = 1.0, None if job.direction else found.glare()
    if not job.background and len(pairs) >= background.FEWEST_PAIRS:
        still = sample.still_share(found.traits.dark, mask, bool(glare))
    method, reason = background.choose(job.background, len(pairs), found.traits.dark, still)
    if glare and method == "none":
        warn(glare)
    return found, method, reason


class _Sample:
    """Gives its pairs one at a time, and keeps the extremes of their first exposures."""

    def __init__(self, pairs: Pairs, region: tuple[slice, slice]) -> None:
        self._pairs, self._region = pairs, region
        self._kept: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        count, depth = len(self._pairs), self._pairs.stack.depth
        if depth >= _DEEP:
            count = min(count, depth // 2)
        # With two neighbours among them, since a recording may repeat every other frame.
        chosen = {*background.spread(count, _SAMPLE), min(1, count - 1)}
        # The middle frame comes last and is the one kept: a slow drift harms it most.
        for a, b in filter(
            None, map(self._pairs.one, sorted(chosen, key=lambda i: -abs(i - count / 2)))
        ):
            frame = a[self._region]
            _, lowest, highest = self._kept or (frame, frame, frame)
            self._kept = frame, np.fmin(lowest, frame), np.fmax(highest, frame)
            yield a, b

    def still_share(self, dark: bool, mask: np.ndarray | None, glare: bool) -> float:
        """A sample's extreme holds more than the whole recording's, so this errs safely."""
        if self._kept is None:
            return 1.0
        frame, lowest, highest = self._kept
        within = None if mask is None else mask[self._region]
        return background.still_share(frame, highest if dark else lowest, within, glare)


def _check_not_stacked(pairs: Pairs) -> None:
    """Names cannot tell that each image is a whole pair, but its particles can."""
    first, second = pairs.names(0)
    if not (pair := pairs.one(0)):
        return
    if stacking(pair[0].T, pair[1].T):
        warn(
            f"The left and right halves of {first} show the same particles, yet it is paired with "
            f"{second}. If each image holds both exposures, split it into two files."
        )
    found = stacking(*pair)
    cure = "If each image holds both exposures, add --pair-by halves; if not, add --pair-by number."
    if found == "plainly":
        raise InputError(
            f"The top and bottom halves of {first} match each other better than it matches "
            f"{second}. {cure}"
        )
    if found:
        warn(
            f"The top and bottom halves of {first} show the same particles, yet it is paired with "
            f"{second}. {cure}"
        )
