"""A stack seen as pairs of exposures."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thermopiv.errors import warn
from thermopiv.stacks.halves import halve
from thermopiv.stacks.names import in_natural_order, some
from thermopiv.stacks.opening import Inputs
from thermopiv.stacks.pairing import Pairing, Rules, pair_names
from thermopiv.stacks.reference_frame import open_from
from thermopiv.stacks.stack import Stack, UnreadableFrame, size_text


@dataclass(frozen=True, repr=False, eq=False)
class Pairs:
    """Lazy, picklable and thread-safe, like the stack beneath it."""

    stack: Stack
    indices: np.ndarray  # (pair, 2): frame numbers in `stack`
    rule: str
    notes: tuple[str, ...] = ()
    declared: bool = False  # the names or the user say which exposure each frame is
    interval: float | None = None  # between the exposures, in seconds, if the files say
    interval_source: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        """Of one frame: (y, x)."""
        return self.stack.shape

    @property
    def dtype(self) -> np.dtype:
        return self.stack.dtype

    @property
    def pair_bytes(self) -> int:
        return 2 * self.shape[0] * self.shape[1] * self.dtype.itemsize

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        return f"<Pairs: {len(self)} of {size_text(self.shape)}, {self.dtype}>"

    def names(self, index: int) -> tuple[str, str]:
        first, second = self.indices[index]
        return self.stack.names[first], self.stack.names[second]

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """First and second exposures, each (pair, y, x). The range is clipped as a slice is."""
        indices = self.indices[start:stop].tolist()
        a = np.empty((len(indices), *self.shape), self.dtype)
        b = np.empty_like(a)
        for row, (first, second) in enumerate(indices):
            if row and first == indices[row - 1][1]:
                a[row] = b[row - 1]  # a copy, so that the caller may work on either in place
            else:
                self.stack.read_into(first, a[row])
            self.stack.read_into(second, b[row])
        return a, b

    def one(self, index: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Both exposures, or None if either cannot be read."""
        try:
            a, b = self.read(index, index + 1)
        except UnreadableFrame:
            return None
        return a[0], b[0]

    def subset(self, start: int, stop: int) -> "Pairs":
        """These pairs alone, small to pickle. Its pairs and frames are numbered from 0."""
        frames, indices = np.unique(self.indices[start:stop], return_inverse=True)
        stack = self.stack.take(frames.tolist())
        return replace(self, stack=stack, indices=indices.reshape(-1, 2), notes=())

    def describe(self) -> str:
        """A few lines that let the user check the pairing at a glance."""
        count = len(self)
        lines = [
            f"{count} pair{'' if count == 1 else 's'} from {len(self.stack)} frames "
            f"({size_text(self.shape)}, {self.dtype}), paired {self.rule}:"
        ]
        for index in range(count) if count <= 4 else (0, 1, None, count - 1):
            lines.append("  ..." if index is None else "  " + " + ".join(self.names(index)))
        lines += [*self.stack.notes, *self.notes]
        if self.stack.ignored:
            lines.append(f"Ignored, not frames: {some(self.stack.ignored)}")
        return "\n".join(lines)


def open_pairs(
    inputs: Inputs,
    pairing: str = "ab",
    *,
    gap: int = 1,
    pair_by: str = "auto",
    skip_incomplete: bool = False,
    masks: Collection[str] = (),
    reference: str | None = None,
) -> Pairs:
    """Open and pair frames: "ab" gives 1-2, 3-4, "consecutive" 1-2, 2-3, and "double" 1-1, 2-2.

    "reference" gives 1-2, 1-3, once the frame that `reference` names has been put first.
    `masks` are absolute paths of images that may lie among the frames, and are none.
    """
    rules = Rules(pairing, gap, pair_by, skip_incomplete)
    by_name = pairing in ("ab", "consecutive") and pair_by not in ("order", "series", "halves")
    stack = open_from(inputs, masks, reference, by_name)
    if pair_by == "halves":
        stack = halve(stack)
        halves = [(top, top + 1) for top in range(0, len(stack), 2)]
        found = Pairing(halves, "as the two halves of each image", [], True)
    else:
        found = _as_given(stack.names, pair_names(stack.names, rules))
    indices = np.array(found.pairs, dtype=np.int64).reshape(-1, 2)
    interval, source = None, ""
    if stack.pulse_interval and pairing != "reference":
        # A chain through double exposures has two intervals in turn.
        if pairing != "consecutive" or (gap == 1 and len(np.unique(indices)) == indices.size):
            interval, source = stack.pulse_interval, "the files' pulse interval"
    elif stack.frame_interval and not found.declared:
        interval = stack.frame_interval * gap
        source = "the files' frame interval" + (f" times {gap}" if gap > 1 else "")
    return Pairs(stack, indices, found.rule, tuple(found.notes), found.declared, interval, source)


def _as_given(names: Sequence[str], found: Pairing) -> Pairing:
    """Where the names would reverse an order that the user chose."""
    against = next(((a, b) for a, b in found.pairs if a > b), None)
    if against is None or in_natural_order(names):
        return found
    first, second = (names[frame] for frame in against)
    if len(names) == 2:
        warn(
            f"{second} is taken as the first exposure, in the order given, though the names say "
            f"that {first} is. If it is, give it first: the flow is reversed otherwise."
        )
        return found._replace(pairs=[(0, 1)], rule="in the order given")
    warn(
        f"{first} is taken as the exposure before {second}, as their names say, and not in the "
        "order given. To reverse the pairs, rename the files."
    )
    return found
