"""A look at a few pairs before the run, which every PIV job and `thermopiv.piv` take."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thermopiv.velocimetry import repeats, symptoms
from thermopiv.velocimetry.frames import deinterlaced
from thermopiv.velocimetry.settings import PivSettings

Read = Callable[[int], tuple[Any, Any] | None]
"""Both exposures of a pair, or None if it cannot be read."""

# More correlation between unrelated exposures. In dense speckle 0.02 took 11 % of the variance. The
# minimum adds under 0.003 to real recordings of particles.
_MOST_PRINT = 0.01
_MUCH_GLARE = 0.2  # share of the tiles


@dataclass(frozen=True)
class Traits:
    """What the run does about its findings."""

    dark: bool = False
    least_change: float = 0.0  # below which a frame repeats another; see `repeats.change`
    varies: bool = False  # from pair to pair. If not, pairs that are alike are no mishap


@dataclass(frozen=True)
class Survey:
    traits: Traits
    doubts: list[str]
    tiling: symptoms.Tiling
    tiles: np.ndarray = field(repr=False)  # (exposure, pair, tile, y, x)

    def glare(self) -> str | None:
        """The doubt about going without a background."""
        if (share := symptoms.glare(*self.tiles)) < _MUCH_GLARE:
            return None
        return (
            f"In about {share:.0%} of the image something at rest, such as dirt or glare, "
            "rivals the particles and draws the vectors towards zero. Subtract it with "
            f"--background {'max' if self.traits.dark else 'min'}."
        )

    def prints(self, background: Iterable[np.ndarray]) -> bool:
        """The trial of a background, one image for each exposure.

        It should only take away what unrelated frames share. What it adds to that is correlated
        with every pair, and draws the vectors towards one field.
        """
        rest = self.tiles - np.array([self.tiling.cut(image) for image in background])[:, None]
        rest = np.minimum(rest, 0) if self.traits.dark else np.maximum(rest, 0)
        return symptoms.shared_pattern(*rest) > symptoms.shared_pattern(*self.tiles) + _MOST_PRINT


def survey(
    pairs: Iterable[tuple[Any, Any] | None],
    settings: PivSettings,
    shape: tuple[int, ...],
    mask: np.ndarray | None,
    background: Any = None,
) -> Survey:
    """Of these few pairs, of which it holds only tiles. `background` is the one asked for."""
    tiling = symptoms.Tiling.of(shape, mask, settings.roi)
    cut, within, between, last = [], [], [], None
    for a, b in filter(None, pairs):
        cut.append([tiling.cut(a), tiling.cut(b)])
        within.append(repeats.change(a[settings.region], b[settings.region]))
        if last is not None:
            between.append(repeats.change(last[settings.region], b[settings.region]))
        last = b
    if not cut:
        return Survey(Traits(settings.particles == "dark"), [], tiling, np.empty((2, 0, 0, 0, 0)))
    tiles = np.swapaxes(cut, 0, 1)
    usual, renewal = (float(np.fmax.reduce(one, initial=-1)) for one in (within, between))

    doubts = []
    if usual == 0 and not settings.direction:
        doubts.append(
            "Both exposures of a pair are the same image, so every vector is zero. Check the "
            "pairing, and whether each frame was saved twice."
        )
    if settings.deinterlace:
        tiles = deinterlaced(tiles)
    elif symptoms.is_interlaced(tiles[:, len(cut) // 2]):
        doubts.append(interlacing(settings.label("deinterlace")))

    particles = settings.particles
    if particles == "auto":
        hint = "dark" if isinstance(background, str) and background == "max" else "bright"
        particles = symptoms.shade(*tiles) or hint
    least = repeats.LEAST_SHARE * max(renewal if settings.direction else usual, 0)
    return Survey(
        Traits(particles == "dark", 0 if settings.keep_repeats else least, renewal > 0),
        doubts,
        tiling,
        tiles,
    )


def interlacing(flag: str) -> str:
    return (
        "The frames look interlaced: their odd and even rows show different moments, which biases "
        f"the shifts by up to a pixel. Set {flag} to use the even rows alone, which leaves 0.3 px."
    )
