"""Images that hold both exposures, the first above the second."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.stack import Stack, size_text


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
