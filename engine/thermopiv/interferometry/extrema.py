"""Bright and dark fringes along each line normal to the wall, to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from thermopiv.interferometry.curves import hermite, slopes
from thermopiv.interferometry.reading import Array, wall_to_left

SIGNIFICANT = 5.5  # a swing between two extrema, in standard deviations of the noise
FAINTEST = 0.05  # and as a share of the image's range
_ACROSS = (0.4, 0.8, 1.5, 3.0, 6.0)  # sigmas tried normal to the wall, px


class Extrema(NamedTuple):
    position: Array  # bright and dark in turn
    bright: bool  # the first one
    edge: float  # where the light first changes: at the wall, or a little beyond it

    def part(self, start: int, stop: int | None = None) -> "Extrema":
        return Extrema(self.position[start:stop], self.bright ^ bool(start % 2), self.edge)


def _noise(smooth: Array, sigma: float) -> float:
    """Fringes run along the wall, so what more smoothing that way takes off is noise."""
    sample = smooth[:, :: 1 + smooth.shape[1] // 150]
    rest = sample - gaussian_filter1d(sample, np.sqrt(3) * sigma, axis=0)
    # White noise loses 0.485 of its deviation so, and nine tenths of it lie within 1.645.
    return float(np.quantile(np.abs(rest), 0.9)) / (1.645 * 0.485)


def _range(image: Array) -> float:
    return float(np.ptp(np.quantile(image[:: 1 + len(image) // 40], [0.002, 0.998])))


def along_wall(lines: Array, sigma: float | None) -> tuple[Array, float]:
    """Averaged along the wall, by default just enough to quieten the speckle."""
    most = max(2.0, len(lines) / 25)
    for trial in [sigma] if sigma else np.unique(np.minimum([2, 4, 8, 12], most)):
        smooth = gaussian_filter1d(lines, trial, axis=0)
        if _noise(smooth, trial) < 0.012 * _range(smooth):
            break
    return smooth, float(trial)


def _turns(line: Array, swing: float) -> Extrema:
    rising = np.diff(line) > 0
    candidates = [*(np.flatnonzero(rising[1:] != rising[:-1]) + 1).tolist(), len(line) - 1]
    values = line.tolist()
    changed = np.maximum.accumulate(line) - np.minimum.accumulate(line) > swing
    if not changed[-1]:
        return Extrema(np.empty(0), False, np.nan)
    best = edge = int(changed.argmax())
    bright = bool(rising[edge - 1])
    sign, found = (1 if bright else -1), []
    for index in candidates:
        if index > edge:
            gain = sign * (values[index] - values[best])
            if gain > 0:
                best = index
            elif -gain > swing:
                found.append(best)
                best, sign = index, -sign
    at = np.array(found, dtype=int)
    before, peak, after = line[at - 1], line[at], line[at + 1]
    bend = before - 2 * peak + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(at)), where=bend != 0)
    if found:
        # Slow drift in the solid can pass for a change, so the edge is where the first swing
        # gathers pace.
        risen = np.abs(line[: at[0] + 1] - line[edge - 1]) > 0.2 * abs(peak[0] - line[edge - 1])
        edge += int(risen[edge:].argmax())
    return Extrema(at + shift, bright, edge - 0.5)


def _all_turns(smooth: Array, along: float, across: float, step: int = 1) -> list[Extrema]:
    image = gaussian_filter1d(smooth, across, axis=1, mode="nearest")
    rounding = 1e-9 * np.abs(image).max()
    swing = max(SIGNIFICANT * _noise(image, along), FAINTEST * _range(image), rounding)
    return [_turns(line, swing) for line in image[::step]]


def first_changes(smooth: Array, along: float) -> Array:
    """Where the even light of the solid ends on each line."""
    return np.array([found.edge for found in _all_turns(smooth, along, 0.8)])


def _follows(gap: float, previous: float) -> bool:
    return 0.7 * previous - 0.7 < gap < 2.6 * previous + 0.7


def regular(found: Extrema) -> Extrema:
    """The first run of evenly or ever more widely spaced extrema. Noise makes no such run."""
    gaps = np.diff(found.position).tolist()
    for start in range(len(gaps) - 1):
        stop = start + 1
        while stop < len(gaps) and _follows(gaps[stop], gaps[stop - 1]):
            stop += 1
        if stop - start >= min(3, len(gaps)):
            run = found.part(start, stop + 1)
            # What came before may have been a mark in the solid rather than its edge.
            return run._replace(edge=max(run.edge, found.position[start - 1])) if start else run
    return found.part(0, 0)


def find(smooth: Array, along: float) -> tuple[list[Extrema], float, float]:
    """Each line's run of extrema, the smoothing normal to the wall that showed them best, and the
    fringes on a typical line, in a run or not.
    """
    step = 1 + len(smooth) // 30
    best, best_score = _ACROSS[0], 0.0
    for across in _ACROSS:
        runs = [regular(found).position for found in _all_turns(smooth, along, across, step)]
        halves = [np.diff(run[:4]).mean() for run in runs if len(run)]
        if across > _ACROSS[0] and halves and across > np.quantile(halves, 0.1) / 3.5:
            if best_score:
                break
            continue
        score = sum(map(len, runs))
        if score >= 0.93 * best_score:
            best, best_score = across, max(score, best_score)
    turns = _all_turns(smooth, along, best)
    fringes = float(np.median([len(found.position) for found in turns])) / 2
    return [regular(found) for found in turns], best, fringes


def refine(line: Array, position: Array, start: float) -> Array:
    """Each extremum again, from a cosine fitted to all the pixels between its two neighbours.

    The cosine follows the changing period, and pixels before `start` may show the solid.
    """
    position, level = _fit_cosines(line, position, start)
    # A slope in the light moves bright and dark fringes opposite ways, so it is divided out.
    at, level = position[:-1] - position[:-1].mean(), level[:-1]
    if level.min() > 0 and len(at) > 2 and at.any():
        slope = at @ np.log(level) / (at @ at)
        line = line * np.exp(-np.clip(slope * (np.arange(len(line)) - position[0]), -2, 2))
    return _fit_cosines(line, position, start)[0]


def _fit_cosines(line: Array, position: Array, start: float) -> tuple[Array, Array]:
    """Better positions, and the mean light at each."""
    index = np.arange(len(position), dtype=float)
    rate = slopes(position, index)
    pixel = np.arange(int(max(start, position[0] - 1 / rate[0], 0)) + 1, int(position[-1]) + 1)
    half_cycles = np.where(
        pixel < position[0],
        (pixel - position[0]) * rate[0],
        hermite(position, index, rate, pixel.astype(float)),
    )
    offset = half_cycles - index[:, None]
    weight = np.maximum(1 - np.square(np.square(offset / 1.1)), 0)
    basis = np.stack([np.ones_like(offset), np.cos(np.pi * offset), np.sin(np.pi * offset)], 1)
    weighted = basis * weight[:, None]
    normal = weighted @ basis.transpose(0, 2, 1) + 1e-9 * np.eye(3)
    level, even, odd = np.linalg.solve(normal, (weighted @ line[pixel])[..., None])[..., 0].T
    shift = np.arctan2(odd * np.sign(even), np.abs(even)) / np.pi
    shift[-1] = 0  # it has no outer neighbour
    return position + np.clip(shift, -0.3, 0.3) / rate, level


def wall_side(image: Array) -> str | None:
    """The side toward which the fringes clearly crowd, if there is one."""
    best, side = 0.0, None
    for near, far in (("left", "right"), ("top", "bottom")):
        smooth, along = along_wall(wall_to_left(image, near), 4.0)
        for across in (0.8, 3.0):
            found = _all_turns(smooth, along, across, 1 + len(smooth) // 40)
            votes = []
            for line in found:
                gaps = np.diff(line.position)
                growth = np.diff(np.log(np.maximum(gaps, 0.1)))
                if len(growth) >= 2:
                    votes.append(growth[np.abs(growth) < 0.8].sum())
            clear = np.sign(votes)[np.abs(votes) > 0.2].sum() / len(found)
            if abs(clear) > max(best, 0.35):
                best, side = abs(clear), near if clear > 0 else far
    return side
