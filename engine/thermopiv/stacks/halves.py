"""Images that hold both exposures, the first above the second."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.stack import Stack, size_text

_TILE = 64  # px
_CLEAR = 1.6  # the highest correlation peak over the next


@dataclass(frozen=True, repr=False, eq=False)
class HalvedStack(Stack):
    whole: Stack
    halves: Sequence[int]  # twice the frame of `whole`, plus one for its lower half

    @property
    def files(self) -> tuple[str, ...]:
        return self.whole.files

    @property
    def fingerprint(self) -> str | None:
        return self.whole.fingerprint

    def _identity(self) -> object:
        return self.whole._identity()

    def take(self, indices: Sequence[int]) -> Stack:
        chosen = [self.halves[index] for index in indices]
        places = {frame: i for i, frame in enumerate(dict.fromkeys(half // 2 for half in chosen))}
        return replace(
            self,
            names=tuple(self.names[index] for index in indices),
            ignored=(),
            whole=self.whole.take(list(places)),
            halves=tuple(2 * places[half // 2] + half % 2 for half in chosen),
        )

    def _fill(self, index: int, out: np.ndarray) -> None:
        frame, lower = divmod(self.halves[index], 2)
        out[...] = np.split(self.whole[frame], 2)[lower]


def halve(stack: Stack) -> HalvedStack:
    height, width = stack.shape
    if height % 2:
        raise InputError(
            f"{stack.names[0]} is {size_text(stack.shape)}: an odd height has no two equal halves. "
            "Crop the extra row, or leave out --pair-by halves."
        )
    names = tuple(f"{name} ({half})" for name in stack.names for half in ("top", "bottom"))
    return HalvedStack(
        (height // 2, width),
        stack.dtype,
        names,
        stack.ignored,
        stack,
        range(len(names)),
        pulse_interval=stack.pulse_interval,
    )


def look_stacked(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether the halves of two frames show the same particles, and the frames do not."""
    half, width = a.shape[0] // 2, a.shape[1]
    if a.shape[0] % 2 or min(half, width) < _TILE // 2:
        return False
    tops, lefts = (
        {max(size - _TILE, 0) * quarter // 4 for quarter in (1, 2, 3)} for size in (half, width)
    )
    votes = []
    for top in tops:
        for left in lefts:
            rows, columns = np.arange(top, min(top + _TILE, half)), slice(left, left + _TILE)
            upper_a, lower_a, upper_b, lower_b = (
                np.nan_to_num(frame[rows + down, columns].astype(float), posinf=0, neginf=0)
                for frame in (a, b)
                for down in (0, half)
            )
            # The difference holds no background. Frames that match only at rest may share no more.
            halves, frames = _match(upper_a - upper_b, lower_a - lower_b), _match(upper_a, upper_b)
            votes.append(halves > frames)
    return 2 * sum(votes) > len(votes)


def _match(a: np.ndarray, b: np.ndarray) -> int:
    """0 for unrelated tiles, 1 for the same spots at rest, 2 for the same spots shifted."""
    # A mixed difference over two pixels sees spots, but not lines or smooth light.
    a, b = (tile[2:, 2:] - tile[2:, :-2] - tile[:-2, 2:] + tile[:-2, :-2] for tile in (a, b))
    plane = np.fft.irfft2(np.fft.rfft2(a).conj() * np.fft.rfft2(b), a.shape)
    row, column = np.unravel_index(plane.argmax(), plane.shape)
    peak = plane[row, column]
    rest = np.roll(plane, (3 - row, 3 - column), (0, 1))
    rest[:7, :7] = 0
    if peak <= _CLEAR * rest.max() or peak < 0.2 * np.sqrt(np.sum(a * a) * np.sum(b * b)):
        return 0
    return 2 if row or column else 1
