"""Noise that is alike over a few pixels: blurred, enlarged, in blocks or in uneven waves.

Conduction follows h, so a wall's Laplacian is no weaker at the next larger scale, unless it is
ribbed all over. One that is weaker, and comes from a faint pattern, is the camera's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thermopiv.backends.interface import Array
from thermopiv.backends.thermal import ResidentThermal, Thermal
from thermopiv.thermography.ripple import Ripple
from thermopiv.thermography.window import Window

WIDTHS = (1.0, 1.5, 2.25, 3.4, 5.1, 7.6, 11.4, 17.1, 25.6)  # px
_MEASURED = 7  # of the widths; an image holds too few samples of the others
_FEWEST = 60  # samples that make an estimate
# These were tuned on simulated walls; benchmarks/heat_patterns.py tries them on others.
_FAINT = 0.15  # K
# From one band's level to the next, which is 0.3 for white noise.
_FINE_FALL, _COARSE_FALL, _RIBBED_FALL = 0.9, 0.8, 0.7
_COARSEST = 3.4  # px; beyond it, a fall that follows a rise is that of ribs
_PLAIN = 1.5  # times the variance that chance could give
_MARGIN = 1.5  # on the variance, since such noise has fewer independent samples than white
_PATCHIEST, _LOCAL = 2.0, 3.0  # that of JPEG's errors, and that of a jet on a quiet wall
_GROWTH = 1.5  # of the variance from one width to the next: that of stripes
_PASSED_ON = 0.2  # of a width's variance to the next narrower: about twice 1.5 ** -6
_OF_BANDS = 0.5  # white noise's deviation, over the root of the sum of its bands' squares


class Grain(NamedTuple):
    pixel: float  # K
    excess: tuple[float, ...]  # K² of white noise that is as strong, at each of WIDTHS


@dataclass(frozen=True, eq=False)
class Band:
    """What the Laplacians of one width and of the next differ by, over most of the image."""

    width: float
    kernel: np.ndarray
    level: float  # K/px², as a standard deviation from the median
    patchiness: float  # how much higher that is from the ninth decile
    chance: float  # the factor on a variance that chance does not reach

    @property
    def kelvin(self) -> float:
        """About the size of the pattern behind it."""
        return self.level * self.width**2

    @property
    def variance(self) -> float:
        """Of white noise that would give this level."""
        return float(self.level**2 / np.sum(self.kernel**2))


def bands(image: np.ndarray, thermal: Thermal, workers: int) -> Iterator[Band]:
    levelled = np.pad(image - np.nanmean(image), 1, constant_values=np.nan).astype(np.float32)
    windows = [Window(width) for width in WIDTHS[:_MEASURED]]

    def differences(there: ResidentThermal, _: slice, frames: Array) -> Iterator[Array]:
        for pair in pairwise(window.apply(frames, (1, 1), there, workers) for window in windows):
            yield there.subtract(*pair, step=2)

    kernels = pairwise(window.kernel((1, 1)) for window in windows)
    found = thermal.run(differences, levelled[None])
    for width, (narrow, wide), difference in zip(WIDTHS, kernels, found, strict=False):
        band = np.abs(difference)
        band = band[np.isfinite(band)]
        samples = 2 * band.size / width**2
        if samples < _FEWEST:
            return
        level = 1.4826 * float(np.median(band))
        patchiness = float(np.quantile(band, 0.9)) / 1.645 / max(level, 1e-30)
        kernel = wide - np.pad(narrow, (len(wide) - len(narrow)) // 2)
        yield Band(width, kernel, level, patchiness, 1.1 + 8 / samples**0.5)


def measure(bands: list[Band], known: list[float], ripple: Ripple) -> Grain | None:
    """`known` is the variance that is expected in each band already.

    A camera with a ripple has more than white noise, so it needs no further proof of that.
    """
    if ripple.patchy:  # the median would miss it
        bands = [
            replace(band, level=band.level * band.patchiness, patchiness=1.0)
            if band.width < _COARSEST
            else band
            for band in bands
        ]
    own = bands[: _reach(bands, ripple.ribbed)]
    if not own or not (ripple.removed or _is_plain(own, known)):
        return None
    total = []
    for band, level in zip(bands, known, strict=True):
        margin = _MARGIN * (np.clip(band.patchiness, 1, _PATCHIEST) if band in own else 1) ** 2
        beyond = band.variance > level * band.chance**0.5
        total.append(
            level + (band.variance - level) * margin if beyond else min(band.variance, level)
        )
    # Wider bands hold the field too, so they only set a bound to the grain's growth.
    growth, found = _GROWTH ** (1 if ripple.ribbed else 2), total[: len(own)]
    for index in range(len(own), len(WIDTHS)):
        found.append(min([found[-1] * growth, *total[index : index + 1]]))
        growth = np.clip(found[-1] / found[-2], 1, min(growth, _GROWTH))
    grain = np.maximum(found - np.pad(known, (0, len(WIDTHS) - len(known)), "edge"), 0)
    for index in reversed(range(len(WIDTHS) - 1)):  # a narrow fit passes all that a wider one does
        grain[index] += grain[index + 1] * _PASSED_ON
    if not grain.max() > 0:
        return None
    return Grain(_OF_BANDS * float(np.linalg.norm([band.kelvin for band in own])), tuple(grain))


def _reach(bands: list[Band], ribbed: bool) -> int:
    """How many of the bands are the camera's."""
    reach = 0
    for count, (band, wider) in enumerate(pairwise(bands), 1):
        if band.kelvin > _FAINT or (count > 2 and band.patchiness > _LOCAL):
            break
        fall = _RIBBED_FALL if ribbed else _FINE_FALL
        if band.width >= _COARSEST:
            fall = 0.0 if ribbed else _COARSE_FALL
        if wider.level < fall * band.level and (band.width <= _COARSEST or count == reach + 1):
            reach = count
    return reach


def _is_plain(own: list[Band], known: list[float]) -> bool:
    """Beyond what is known, or still growing where resampled white noise has levelled off."""
    usual = [*known[:2], *(min(level, own[1].variance) for level in known[2 : len(own)])]
    return any(
        band.width <= _COARSEST and band.variance > _PLAIN * band.chance * level
        for band, level in zip(own, usual, strict=False)
    )
