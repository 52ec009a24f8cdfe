"""What is not specimen: a backdrop or a hole, which has no speckles or does not move."""

import numpy as np
from scipy import ndimage

from thermopiv.extensometry.pattern import Pattern

_SQUARE = 15  # binned px: wider than any gap between speckles of ordinary density
# Of the best contrast. The dim rim of two real specimens had 0.35, and their backdrops under 0.15.
_FAINT = 0.2
_SMALLEST_HOLE = 500  # binned px, if its shade is not the specimen's
_SMALLEST_BLANK = 3000  # if it is: three windows
_LEAST_MOTION = 0.3  # px
_STILL, _SLOW = 0.03, 0.15  # of the larger displacements
_LEAST_STILL_SHARE = 0.15


def blank_parts(frame: np.ndarray, pattern: Pattern, mask: np.ndarray | None) -> np.ndarray:
    """True on every large area without speckles, right up to its edge."""
    image, n = pattern.spots(frame), pattern.binning
    usable = ~np.isnan(image)
    if mask is not None:
        usable &= ~mask[: n * image.shape[0] : n, : n * image.shape[1] : n]
    if not usable.any():
        return np.zeros(frame.shape, bool)
    image = np.where(np.isnan(image), np.median(image[usable]), image)
    spread = ndimage.maximum_filter(image, _SQUARE) - ndimage.minimum_filter(image, _SQUARE)
    # An edge has a wide spread too, but only within one square of it.
    contrast = np.percentile(ndimage.minimum_filter(spread, 2 * _SQUARE)[usable], 98)
    blank = ndimage.maximum_filter(spread < _FAINT * contrast, _SQUARE)
    regions, _ = ndimage.label(blank)
    kept = np.zeros(image.shape, bool)
    for number, box in enumerate(ndimage.find_objects(regions), start=1):
        box = tuple(slice(max(span.start - _SQUARE, 0), span.stop + _SQUARE) for span in box)
        inside = regions[box] == number
        if _SMALLEST_HOLE <= inside.sum() < _SMALLEST_BLANK and (around := ~blank[box]).any():
            shade = abs(np.median(image[box][inside]) - np.median(image[box][around]))
            kept[box] |= inside & (shade > 2 * _FAINT * contrast)
        elif inside.sum() >= _SMALLEST_BLANK:
            kept[box] |= inside
    whole = (kept & usable).repeat(n, axis=0).repeat(n, axis=1)
    return np.pad(whole, [(0, rest) for rest in np.subtract(frame.shape, whole.shape)], "edge")


def standing_still(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """True at points of a large part that is at rest, if the rest moves apart from it. In px.

    A specimen that is held at one end has as many slow points as still ones; a backdrop has not.
    """
    distance = np.hypot(u, v)
    known = distance[~np.isnan(distance)]
    if known.size and (large := np.percentile(known, 95)) > _LEAST_MOTION:
        still = distance < _STILL * large
        slow = np.count_nonzero(known < _SLOW * large) - still.sum()
        if still.sum() > max(_LEAST_STILL_SHARE * known.size, 3 * slow):
            return np.asarray(still)
    return np.zeros(distance.shape, bool)
