"""What is not specimen: a backdrop or a hole, which has no speckles or does not move."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from thermopiv.extensometry.pattern import Pattern

_SQUARE = 15  # binned px: wider than any gap between speckles of ordinary density
# Of the specimen's best contrast. Real ones had 0.35 at their dim rim, and backdrops under 0.15.
_FAINT, _VERY_FAINT = 0.2, 0.07
_SMALLEST_HOLE = 500  # binned px, if its shade is not the specimen's
_SMALLEST_BLANK = 3000  # if it is: three windows
_MOVING_SHARE = 0.35  # of a faint area, from which on it is specimen that is dim or thinly speckled
_CORE = 0.3  # of an area, that lies far from any speckle
_NEARBY = 9  # points along each side: three windows
_STEADY = 0.6  # share of their mean square shift that is common to them
_CANDIDATES = 100
_LEAST_MOTION = 0.3  # px
_STILL, _SLOW = 0.03, 0.15  # of the larger displacements
_SHAKE = 0.5  # likewise
_LEAST_STILL_SHARE = 0.15


def moving(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """True at the points that were followed and have moved, or at all of them if none has."""
    distance = np.hypot(u, v)
    known = ~np.isnan(distance)
    large = np.percentile(distance[known], 98) if known.any() else 0
    if not large > _LEAST_MOTION:
        return np.asarray(known)
    # The vectors of a blurred backdrop are not small, but they point every way.
    count = np.maximum(ndimage.uniform_filter(known * 1.0, _NEARBY), 1e-6)
    mean_u, mean_v, square = (
        ndimage.uniform_filter(np.nan_to_num(one), _NEARBY) / count for one in (u, v, distance**2)
    )
    steady = mean_u**2 + mean_v**2 > _STEADY * square
    return np.asarray(steady & (distance > _SLOW * large))


def blank_parts(
    frame: np.ndarray, pattern: Pattern, find_specimen: Callable[[], np.ndarray]
) -> np.ndarray:
    """True on every large area without speckles, right up to its edge.

    `find_specimen` gives the pixels that are seen to move, so a ruler's contrast does not count.
    """
    image, n, nothing = pattern.spots(frame), pattern.binning, np.zeros(frame.shape, bool)
    if not (known := ~np.isnan(image)).any():
        return nothing
    image = np.where(known, image, np.median(image[known]))
    spread = ndimage.maximum_filter(image, _SQUARE) - ndimage.minimum_filter(image, _SQUARE)
    if spread.min() >= _FAINT * spread.max():
        return nothing
    if not (specimen := known & find_specimen()[::n, ::n][: len(image), : image.shape[1]]).any():
        return nothing
    # An edge has a wide spread too, but only within one square of it.
    contrast = np.percentile(ndimage.minimum_filter(spread, 2 * _SQUARE)[specimen], 90)
    blank = ndimage.maximum_filter(spread < _FAINT * contrast, _SQUARE)
    regions, _ = ndimage.label(blank)
    kept = np.zeros(image.shape, bool)
    for number, box in enumerate(ndimage.find_objects(regions), start=1):
        box = tuple(slice(max(span.start - _SQUARE, 0), span.stop + _SQUARE) for span in box)
        inside = regions[box] == number
        if (area := inside.sum()) < _SMALLEST_HOLE or not (around := ~blank[box]).any():
            continue
        shade = abs(np.median(image[box][inside]) - np.median(image[box][around]))
        differs = shade > 2 * _FAINT * contrast
        # Windows beside the specimen move with it. Gaps between speckles have no core.
        core = ndimage.minimum_filter(inside, 2 * _SQUARE)
        if specimen[box][core if core.sum() > _CORE * area else inside].mean() < _MOVING_SHARE:
            kept[box] |= inside & (differs or area >= _SMALLEST_BLANK)
        elif differs and np.median(spread[box][inside]) < _VERY_FAINT * contrast:
            kept[box] |= inside  # only its edge has moved
    whole = kept.repeat(n, axis=0).repeat(n, axis=1)
    return np.pad(whole, [(0, rest) for rest in np.subtract(frame.shape, whole.shape)], "edge")


def standing_still(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """True at points of a large part that is at rest, if the rest moves apart from it. In px.

    A specimen that is held at one end has as many slow points as still ones; a backdrop has not.
    """
    shifts = u + 1j * v
    known = shifts[~np.isnan(shifts)]
    if known.size and (large := np.percentile(np.abs(known), 95)) > _LEAST_MOTION:
        # The camera may shake, so rest is the shift that most points share.
        candidates = known[:: known.size // _CANDIDATES + 1]
        rest = max(candidates, key=lambda one: np.sum(np.abs(known - one) < _STILL * large))
        still = np.abs(shifts - rest) < _STILL * large
        slow = np.count_nonzero(np.abs(known - rest) < _SLOW * large) - still.sum()
        many = max(_LEAST_STILL_SHARE * known.size, 3 * slow)
        if abs(rest) < large * _SHAKE and many < still.sum():
            return np.asarray(still)
    return np.zeros(u.shape, bool)
