"""What became of a run's vectors, and what is doubtful about that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from thermopiv.backends.flags import Flag
from thermopiv.velocimetry.correlator import Vectors
from thermopiv.velocimetry.repeats import REPEATED
from thermopiv.velocimetry.settings import LARGEST_WINDOW, Chosen, PivSettings

_TOLERATED_FAR_SHARE = 0.05
_TOLERATED_CHANCE_SHARE = 0.01
_LOW_VALID_SHARE = 0.75  # well-seeded real recordings have 0.89 or more
_LISTED = 5


@dataclass(kw_only=True)
class Tally:
    """Over the pairs that were read, and that repeat no frame. Older checkpoints lack the rest."""

    unmasked: int  # vectors
    far_sum: float  # of the pairs' far shares
    by_chance: int = 0  # vectors in regions that do not correlate
    uncorrelated: list[int] = field(default_factory=list)  # pairs that are mostly such a region
    repeated: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, vectors: Vectors, pairs: np.ndarray, **more: Any) -> Self:
        """`pairs` are the numbers of these fields."""
        flag = vectors.arrays["flag"]
        repeated = (flag & REPEATED).any(axis=(1, 2))
        flag = flag[~repeated]
        unmasked = np.count_nonzero(flag & int(Flag.MASKED) == 0, axis=(1, 2))
        is_blank = flag.all(axis=(1, 2))
        by_chance = np.where(is_blank, unmasked, vectors.by_chance[~repeated])
        lost = 2 * by_chance > unmasked
        return cls(
            unmasked=int(unmasked.sum()),
            far_sum=float(np.nansum(vectors.far_share[~repeated][~lost], dtype=np.float64)),
            by_chance=int(by_chance.sum()),
            uncorrelated=pairs[~repeated][lost].tolist(),
            repeated=pairs[repeated].tolist(),
            **more,
        )

    def merge(self, later: Self) -> Self:
        self.unmasked += later.unmasked
        self.far_sum += later.far_sum
        self.by_chance += later.by_chance
        self.uncorrelated += later.uncorrelated
        self.repeated += later.repeated
        return self

    def attrs(self, fields: int, nodes: int, valid: int) -> dict[str, Any]:
        """For so many fields of so many nodes, with so many valid vectors among them all."""
        return {
            "valid_share": valid / max(self.unmasked, 1),
            "masked_share": 1 - self.unmasked / (fields * nodes) if fields else 0.0,
            "far_share": self.far_sum / max(fields, 1),
            "uncorrelated_share": self.by_chance / max(self.unmasked, 1),
            "uncorrelated_pairs": self.uncorrelated,
            "repeated_pairs": self.repeated,
        }


def doubts(attrs: Mapping[str, Any], settings: PivSettings) -> list[str]:
    """From a tally's attributes, of which an older result has only some."""
    found, (width, height) = [], settings.windows[0]
    windows, masked = settings.label("windows"), attrs.get("masked_share", 0)
    wider = ",".join(map(str, [2 * max(width, height), *map(max, settings.windows)]))
    faster = f"start with a larger window ({windows} {wider})"
    if 2 * max(width, height) > LARGEST_WINDOW:
        faster = "shorten the time between the exposures"
    inverse = " If the mask covers the flow itself, invert it (--invert-mask)." if masked else ""
    auto = "" if isinstance(settings.windows, Chosen) else f" Or try {_auto(settings)}."
    if repeated := attrs.get("repeated_pairs"):
        found.append(
            f"A frame is repeated in {_pairs(repeated)}. These are flagged, and left out of the "
            "statistics. If the repeats stand for frames that were lost, the pair after each "
            "spans twice the time. If the flow did stand still, set "
            f"{settings.label('keep_repeats')}."
        )
    if attrs["far_share"] > _TOLERATED_FAR_SHARE:
        found.append(
            f"{attrs['far_share']:.0%} of the first pass's shifts exceed a quarter of its {width} "
            f"x {height} px window, so the fastest flow may be lost. Start with a larger window."
            f"{auto}"
        )
    by_chance, lost = attrs.get("uncorrelated_share", 0), attrs.get("uncorrelated_pairs")
    if masked == 1:
        found.append(f"Every vector is masked.{inverse}")
    elif lost or by_chance > _TOLERATED_CHANCE_SHARE:
        where = _pairs(lost) if lost and not settings.ensemble else f"{by_chance:.0%} of the field"
        found.append(
            f"The exposures do not correlate in {where}, and the vectors there are flagged as "
            "having no signal. Check the frames and the pairing. If the shift exceeds "
            f"{min(width, height) // 4} px, {faster}; for a narrow, sheared flow, with a smaller "
            f"one.{auto} Mask what holds no particles.{inverse}"
        )
    if masked < 1 and attrs["valid_share"] < _LOW_VALID_SHARE * (1 - by_chance):
        sparse = (
            f"end with windows larger than {max(settings.windows[-1])} px ({windows}), or average "
            f"the correlations ({settings.label('ensemble')})"
        )
        if settings.refine:  # its last window only sets the grid
            sparse = "use the standard preset with large windows"
        found.append(
            f"Only {attrs['valid_share']:.0%} of the vectors are valid. For sparse seeding, "
            f"{sparse}. For fast flow, {faster}.{auto} Mask what holds no particles.{inverse}"
        )
    return found


def _auto(settings: PivSettings) -> str:
    return "--windows auto" if settings.source.flags else 'windows="auto"'


def _pairs(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:_LISTED]))
    if len(numbers) > _LISTED:
        listed += f" and {len(numbers) - _LISTED} more"
    return f"pairs {listed} (counted from 0)" if numbers[1:] else f"pair {listed} (counted from 0)"
