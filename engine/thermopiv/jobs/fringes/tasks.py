"""One batch of a fringes job: read each interferogram, write its chunk, sum the batch up."""

from dataclasses import dataclass, field
from enum import IntFlag
from typing import Self

import numpy as np

from thermopiv.convergence.moments import Moments
from thermopiv.errors import InputError, Unreachable
from thermopiv.execution.resident import resident
from thermopiv.execution.resume import Ticket
from thermopiv.interferometry.image import read_image
from thermopiv.interferometry.settings import FringeSettings
from thermopiv.results import Store
from thermopiv.stacks import Stack, UnreadableFrame

LINES = ("h", "nusselt", "wall_gradient", "wall_position")
AVERAGES = {"average_h": "mean_h", "average_nusselt": "mean_nusselt"}  # and in `read_image`
WITH_SPREAD = ("temperature", "h", "nusselt")


class ImageFlag(IntFlag):
    """Set on every line of an image. The lower bits are those of single lines."""

    NO_FRINGES = 64
    UNREADABLE = 128


@dataclass(frozen=True)
class FringesContext:
    ticket: Ticket
    settings: FringeSettings  # with the wall's side named
    carrier: bool
    lines: int
    channel: bool

    def build(self) -> tuple[Store, np.ndarray | None]:
        store = self.ticket.store()
        return store, store.auxiliary("carrier_reference") if self.carrier else None


@dataclass
class FringesSummary:
    moments: dict[str, Moments]
    lost: dict[int, str]  # images that gave nothing, and why
    doubts: dict[int, str] = field(default_factory=dict)

    def merge(self, later: Self) -> Self:
        for name, moments in self.moments.items():
            moments.merge(later.moments[name])
        self.lost |= later.lost
        self.doubts |= later.doubts
        return self


def read_batch(context: FringesContext, stack: Stack, start: int, _threads: int) -> FringesSummary:
    """`stack` is this batch's alone."""
    store, reference = resident(context.ticket.key, context.build)
    shapes = {"temperature": stack.shape, **dict.fromkeys(LINES, (context.lines,))}
    arrays = {name: np.full((len(stack), *shape), np.nan) for name, shape in shapes.items()}
    arrays |= {name: np.full(len(stack), np.nan) for name in AVERAGES}
    flag, lost, doubts = np.zeros((len(stack), context.lines), np.uint8), {}, {}
    for index in range(len(stack)):
        try:
            result = read_image(stack[index], context.settings, reference, context.channel)
        except UnreadableFrame as error:
            flag[index], lost[start + index] = ImageFlag.UNREADABLE, str(error)
        except Unreachable:
            raise
        except InputError as error:
            flag[index], lost[start + index] = ImageFlag.NO_FRINGES, str(error)
        else:
            flag[index] = result["flag"].values
            if "doubt" in result.attrs:
                doubts[start + index] = result.attrs["doubt"]
            for name, values in arrays.items():
                values[index] = result[AVERAGES.get(name, name)].values
    store.write({**arrays, "flag": flag}, start)
    moments = {n: Moments.of({n: arrays[n]}, np.isfinite(arrays[n])) for n in WITH_SPREAD}
    return FringesSummary(moments, lost, doubts)
