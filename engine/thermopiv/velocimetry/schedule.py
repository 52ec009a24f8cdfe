"""`windows="auto"`: one schedule for a whole run, from trials of the correlator on a few pairs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from thermopiv import backends
from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import on_host
from thermopiv.velocimetry.background import FEWEST_PAIRS, Pile, median, spread
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import (
    SMALLEST_ROBUST_WINDOW,
    SMALLEST_WINDOW,
    Chosen,
    PivSettings,
    Windows,
)
from thermopiv.velocimetry.survey import Read, Traits

Size = tuple[int, int]  # width and height

# The first that does as well as any is taken. A long one is not outvoted by a narrow jet's banks.
_FIRST = (
    *((side, side) for side in (64, 96, 128, 192, 256, 32)),
    *((128, 32), (32, 128), (256, 32), (32, 256)),
)
_LAST = (8, 12, 16, 24, 32, 48, 64, 96)
_USUAL_LAST = 16
_SMALLEST = ((SMALLEST_WINDOW, SMALLEST_WINDOW),)
_PROBES = (24, 48)  # last windows, with which the first ones are compared
_PAIRS = 4
_ENSEMBLE_PAIRS = 16
_LOST_SHARE = 0.003  # of the field, that a first window may lose beyond what the best one does
_HOPELESS = 0.5  # share of valid vectors
_FEWEST_DIFFERENCES = 8
_CLEAN = 0.96  # share of valid vectors, for which up to a fifth more error is accepted
_UNCLEAN_COST = 1.5
_SEEDED = 0.98  # share of valid vectors, above which a hole is not for lack of particles
_HOLES = 0.02  # share of the field
_CLUSTER = 10  # vectors
# These were fitted to the true errors of 328 synthetic pairs with particles of 2 to 12 px.
_CURVATURE = 1 / 16
_CLIP = 98  # percentile of the differences, so that a few stray vectors do not decide
_NOISE_MARGIN = 8
_PATCH_MARGIN = 40
_WITNESS = 0.8  # share of valid vectors, from which a smaller window's patches are believed
_VALIDITY_POWER = 8
_SIZE_POWER = 0.5
# Trials are in pixels, and on the grid for which those were fitted.
_PLAIN = {
    name: PivSettings.defaults()[name]
    for name in ("overlap", "denoise", "uncertainty", "tolerance", "dt", "scale", "origin", "y_up")
}


@dataclass(frozen=True)
class Findings:
    first: Size
    room: Size  # the largest window that fits
    shift: float  # px, the largest along either axis
    costs: dict[int, float]  # of each last window, over the least; empty if nothing correlates
    tried: float = 1.0  # the share of an ensemble's pairs that the trials had

    @property
    def last(self) -> int:
        if not self.costs:
            return min(_USUAL_LAST, _fitting(self.room)[-1])
        best = min(self.costs, key=self.costs.__getitem__)
        # The whole ensemble has more particles in each window than the trials had.
        least = max(best * self.tried**0.25, min(best, _USUAL_LAST))
        return min(side for side in _LAST if side >= least)

    @classmethod
    def pooled(cls, planes: Sequence["Findings"]) -> "Findings":
        """What serves all the planes of a campaign."""
        room = _size(np.min([one.room for one in planes], axis=0))
        costs = [one.costs for one in planes if one.costs]
        shared = [side for side in _fitting(room) if costs and all(side in own for own in costs)]
        return cls(
            _size(np.max([one.first for one in planes], axis=0)),
            room,
            max(one.shift for one in planes),
            {side: sum(own[side] for own in costs) for side in shared},
            max(one.tried for one in planes),
        )

    def windows(self, settings: PivSettings, last: Size | None = None) -> Chosen:
        """`last` is given where another result has fixed the grid."""
        reason = f"chosen for shifts of up to {self.shift:.0f} px, and for the least error"
        if not self.costs:
            reason = "chosen blindly: the trials found too little to measure"
        if last:
            reason = f"chosen for shifts of up to {self.shift:.0f} px, and for the reference's grid"
        first, own = _size(np.minimum(self.first, self.room)), (self.last, self.last)
        grid = last or PivSettings(preset=settings.preset).windows[-1]
        if settings.refine and min(grid) < SMALLEST_ROBUST_WINDOW:  # it is no pass of its own
            return Chosen.of((*_passes(settings, first, own)[:-1], grid), reason)
        return Chosen.of(_passes(settings, first, last or own), reason)


def check(settings: PivSettings, shape: tuple[int, ...], mask: Any) -> None:
    """Refuses a frame, roi or mask that no window could work with."""
    smallest = PivSettings.within(settings).replace(windows=_SMALLEST)
    Correlator(smallest, shape, backends.select("numpy"), mask)


def sampled_background(method: str, read: Read, count: int) -> np.ndarray | None:
    """Of a few pairs. The run's own is known only once its grid is laid out."""
    places = spread(count, FEWEST_PAIRS)
    if method == "median":
        return median(lambda index: read(places[index]), len(places), 1)
    total = Pile(method)
    for a, b in filter(None, map(read, places)):
        total = total.merge(Pile.of(method, a[None], b[None], backends.select("numpy")))
    return total.background()


def examine(
    settings: PivSettings,
    shape: tuple[int, ...],
    read: Read,
    count: int,
    traits: Traits,
    background: Any = None,
    mask: Any = None,
    mask_of: Callable[[int], Any] | None = None,
    workers: int = 1,
) -> Findings:
    """`read` gives each of `count` pairs on the host, and `mask_of` that pair's own mask."""
    plain = PivSettings.within(settings).replace(**_PLAIN)
    if settings.refine:  # then the windows are those of the passes that start the fit
        plain = plain.replace(refine=False, weighting="mild")
    # Always on the host, so that the back end that was asked for has no say.
    backend = backends.best_host()

    def correlator(windows: Windows) -> Correlator:
        return Correlator(plain.replace(windows=windows), shape, backend, mask, background, traits)

    smallest = correlator(_SMALLEST)
    room = _size(np.array(settings.roi[2:] if settings.roi else shape[::-1]) // 2 * 2)
    wanted = _ENSEMBLE_PAIRS if settings.ensemble else _PAIRS
    if not (sample := dict(_sample(read, count, wanted, smallest))):
        return Findings(_FIRST[0], room, 0, {})
    a, b = (np.stack(frames) for frames in zip(*sample.values(), strict=True))
    masks = np.array([on_host(mask_of(index)) for index in sample]) if mask_of else None

    def run(first: Size, last: int) -> _Trial:
        one = correlator(_passes(plain, _size(np.minimum(first, room)), (last, last)))
        vectors = one(a, b, workers, masks)
        return _Trial.of(one, vectors.arrays)

    sides = _fitting(room)
    first, shift = _first(run, room, sorted({min(probe, sides[-1]) for probe in _PROBES}))
    trials = {side: run(first, side) for side in sides}
    widest = _widest(trials, shift)
    costs = _costs({side: one for side, one in trials.items() if side <= widest})
    if settings.refine:
        costs = {side: cost for side, cost in costs.items() if side >= SMALLEST_ROBUST_WINDOW}
    tried = min(wanted / count, 1) if settings.ensemble else 1
    return Findings(first, room, shift, costs, tried)


@dataclass(frozen=True)
class _Trial:
    x: np.ndarray
    y: np.ndarray
    shifts: np.ndarray  # (2, pair, y, x)
    valid: np.ndarray  # (pair, y, x)
    unmasked: np.ndarray
    match: np.ndarray  # the peak, and zero where the vector is not valid

    @classmethod
    def of(cls, grid: Correlator, arrays: dict[str, np.ndarray]) -> "_Trial":
        valid, unmasked = arrays["flag"] == 0, arrays["flag"] != Flag.MASKED
        shifts = np.array([arrays["u"], arrays["v"]])
        return cls(grid.x, grid.y, shifts, valid, unmasked, np.where(valid, arrays["peak"], 0))

    @property
    def share(self) -> float:
        return _share(self.valid, self.unmasked)

    def carried(self, values: np.ndarray, other: "_Trial") -> np.ndarray:
        """Values on this grid, interpolated to the other's."""
        for axis, nodes, points in ((-2, self.y, other.y), (-1, self.x, other.x)):
            place = np.interp(points, nodes, np.arange(len(nodes)))
            low, high = (values.take(near(place).astype(int), axis) for near in (np.floor, np.ceil))
            part = (place % 1).reshape(-1, *[1] * (-1 - axis))
            values = (1 - part) * low + part * high
        return values


def _sample(read: Read, count: int, wanted: int, judge: Correlator) -> Iterator[tuple[int, Any]]:
    """Pairs spread over the recording. A neighbour stands in for one that is lost or a repeat."""
    for place in spread(count, wanted):
        for index in (place, place + 1, place - 1):
            pair = read(index) if 0 <= index < count else None
            if pair and not judge.repeated(pair[0][None], pair[1][None])[0]:
                yield index, pair
                break


def _fitting(room: Size) -> list[int]:
    """Last windows that leave three vectors across."""
    return [side for side in _LAST if 2 * side <= min(room)] or [SMALLEST_WINDOW]


def _passes(settings: PivSettings, first: Size, last: Size) -> Windows:
    """The longer side halves until it reaches the last window."""
    passes: list[Size] = []
    longest = max(first)
    while not passes or longest > max(last):
        passes.append(_size(np.maximum(np.minimum(first, longest), last)))
        longest = longest // 4 * 2
    return (*passes, last) if settings.preset == "fast" else (*passes, last, last)


def _first(run: Callable[[Size, int], _Trial], room: Size, probes: list[int]) -> tuple[Size, float]:
    """The first window, and the largest shift."""
    sizes = dict.fromkeys(_size(np.minimum(size, room)) for size in _FIRST)
    for probe in probes:
        trials = {size: run(size, probe) for size in sizes}
        if max(one.share for one in trials.values()) > _HOPELESS:
            break
    top = np.max([one.match for one in trials.values()], axis=0)
    # In patches, since chance decides a lone vector.
    lost = {
        size: _share(
            scipy.ndimage.binary_opening(one.match < top / 2, np.ones((1, 2, 2))), one.unmasked
        )
        for size, one in trials.items()
    }
    best = trials[min(lost, key=lost.__getitem__)]
    speeds = np.where(best.valid, np.abs(best.shifts), 0)
    shift = np.percentile(speeds, 100 * (1 - _LOST_SHARE), axis=(2, 3)).max(axis=1)
    good = [size for size in sizes if lost[size] <= min(lost.values()) + _LOST_SHARE]
    # A shift of up to a quarter of the window is safe.
    return min(good, key=lambda size: max(*(4 * shift / size), 1)), float(shift.max())


def _widest(trials: dict[int, _Trial], shift: float) -> int:
    """A hole amid good seeding is a body, or a jet that was lost. No window may paper over it."""
    for side, one in trials.items():
        if side >= _USUAL_LAST and _share(one.valid, one.unmasked & ~_bare(one)) >= _SEEDED:
            # Twice the size fills a patch that is only thinly seeded.
            return 2 * side if _holes(trials.get(2 * side, one), shift) > _HOLES else _LAST[-1]
    return _LAST[-1]


def _holes(trial: _Trial, shift: float) -> float:
    """The share of vectors that fail in clusters, away from the edges, which particles leave."""
    x, y = (np.minimum(at - at[0], at[-1] - at) > shift / 2 for at in (trial.x, trial.y))
    inner = trial.unmasked & np.outer(y, x)
    within_a_pair = np.pad(np.ones((1, 3, 3)), [(1, 1), (0, 0), (0, 0)])
    clusters, _ = scipy.ndimage.label(inner & ~trial.valid, within_a_pair)
    return _share((np.bincount(clusters.ravel()) >= _CLUSTER)[clusters] & ~trial.valid, inner)


def _costs(trials: dict[int, _Trial]) -> dict[int, float]:
    """For each last window, a measure of its squared error."""
    most = max(one.share for one in trials.values())
    guide = next(one for one in trials.values() if one.share >= 0.9 * most)
    bare = _bare(guide)
    roughness: dict[int, float] = {}
    costs = {}
    for side, one in trials.items():
        flow = one.unmasked & (guide.carried(bare, one) < 0.5)
        shifts = np.where(flow, one.shifts, np.nan)
        valid = _share(one.valid, flow)
        if not (valid and (rough := _roughness(shifts))):
            continue
        missed = [_missed(one, shifts, trials[small], n) for small, n in roughness.items()]
        roughness[side] = rough
        if valid > _HOPELESS:
            cost = (rough + max([0, *missed])) * side**_SIZE_POWER / valid**_VALIDITY_POWER
            costs[side] = cost if one.share >= _CLEAN else _UNCLEAN_COST * cost
    return {side: cost / min(costs.values()) for side, cost in costs.items()}


def _bare(trial: _Trial) -> np.ndarray:
    """Wide areas that hold no flow, such as a body that is not masked. They have no vote."""
    failed = (trial.unmasked & ~trial.valid).astype(np.float32)
    core = scipy.ndimage.uniform_filter(failed, (1, 5, 5)) > _HOPELESS
    return np.asarray(scipy.ndimage.maximum_filter(core, (1, 5, 5)))


def _roughness(shifts: np.ndarray) -> float | None:
    """Fourth differences tell the noise, and second ones the curvature that a window averages."""
    total = 0.0
    # The divisors are what each difference makes of white noise.
    for order, weight in ((4, 1 / 70), (2, _CURVATURE / 6)):
        squares = np.concatenate(
            [np.sum(np.diff(shifts, order, axis) ** 2, axis=0).ravel() for axis in (2, 3)]
        )
        squares = squares[np.isfinite(squares)]
        if len(squares) < _FEWEST_DIFFERENCES * shifts.shape[1]:
            return None
        total += weight * float(np.minimum(squares, np.percentile(squares, _CLIP)).mean())
    return total


def _missed(large: _Trial, shifts: np.ndarray, small: _Trial, noise: float) -> float:
    """What a window smooths away leaves no roughness, but a smaller window sees it.

    That is either eddies everywhere, or a patch that stands far above the smaller one's noise.
    """
    squares = np.sum((small.carried(small.shifts, large) - shifts) ** 2, axis=0)
    known = squares[np.isfinite(squares)]
    everywhere = float(np.median(known)) - _NOISE_MARGIN * noise if known.size else 0.0
    if small.share < _WITNESS:
        return everywhere
    in_flow = np.isfinite(large.carried(shifts[0], small))
    dense = scipy.ndimage.uniform_filter(small.valid.astype(np.float32), (1, 5, 5)) > _WITNESS
    squares = np.nansum((small.shifts - large.carried(large.shifts, small)) ** 2, axis=0)
    squares *= small.valid & (in_flow | dense)
    x, y = ((a >= b[0]) & (a <= b[-1]) for a, b in ((small.x, large.x), (small.y, large.y)))
    patches = scipy.ndimage.grey_opening(squares * np.outer(y, x), (1, 2, 2), mode="constant")
    return max(everywhere, float(np.mean(patches * (patches > _PATCH_MARGIN * noise))))


def _share(chosen: np.ndarray, among: np.ndarray) -> float:
    return int(np.sum(chosen & among)) / max(int(np.sum(among)), 1)


def _size(sides: Any) -> Size:
    return int(sides[0]), int(sides[1])
