"""What a few small tiles of a recording tell about it. Tiles are (frame, tile, y, x) floats."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from thermopiv.backends.interface import on_host

_SIDE = 64  # px of a tile
_TILES = 16
_FEWEST_TILES = 6  # of a small image
_CANDIDATES = 8  # places along each axis
_RING = 6  # px from a pixel to those that give its ground, beyond a large particle's radius
# Noise alone stays within 0.1. Dense speckle has 0.5, and real particles 1.3 or more.
_CLEAR_SKEW = 0.25
_FIRST_LOOK, _PLAIN_SKEW = 4, 1.0  # if every fourth tile has this in all pairs, that settles it
_LEAST_PEAK = 0.2  # correlation coefficient
_CHANGING_STRIP = 0.2  # of the whole tile's energy
_RIVAL = 0.3  # share of the fine detail that is at rest
_CLEAR_PEAK = 1.6  # the highest correlation peak over the next
# Between the two fields of a tile. Progressive frames, real and synthetic, stay below these.
_FIELD_ASYMMETRY = 0.1  # as a correlation coefficient
_FIELD_SIGNIFICANCE = 7.0  # standard deviations; one real sensor couples its rows, and has 6
_ISOTROPIC = 1.08  # mean square step between rows, over that along them
_INTERLACED_SHARE = 0.15  # of the tiles


@dataclass(frozen=True)
class Tiling:
    """Tiles spread over what is to be measured."""

    windows: list[tuple[slice, slice]]

    @classmethod
    def of(
        cls, shape: tuple[int, ...], mask: np.ndarray | None, roi: tuple[int, ...] | None = None
    ) -> Self:
        left, top, width, height = roi or (0, 0, shape[1], shape[0])
        rows, columns = _spans(top, height), _spans(left, width)
        windows = [(row, column) for row in rows for column in columns]
        if mask is not None:
            hidden = [np.count_nonzero(mask[window]) for window in windows]
            windows = [w for w, n in zip(windows, hidden, strict=True) if n == min(hidden)]
        count = min(max(width * height // (4 * _SIDE**2), _FEWEST_TILES), _TILES, len(windows))
        # The golden ratio spreads any number of them without lining them up.
        order = np.argsort((np.arange(len(windows)) + 0.5) * 0.381966 % 1)
        return cls([windows[index] for index in order[:count]])

    def cut(self, frame: Any) -> np.ndarray:
        """One frame's tiles. A missing pixel takes the mean of its tile."""
        with np.errstate(over="ignore"):
            tiles = np.array([on_host(frame[window]) for window in self.windows], np.float32)
        if frame.dtype.kind == "f" and not (known := np.isfinite(tiles)).all():
            total = np.where(known, tiles, 0).sum(axis=(1, 2), keepdims=True, dtype=float)
            mean = total / np.maximum(known.sum(axis=(1, 2), keepdims=True), 1)
            tiles = np.where(known, tiles, mean.astype(np.float32))
        return tiles


def _spans(start: int, length: int) -> list[slice]:
    side = min(_SIDE, length // 2 * 2)
    starts = np.unique(np.linspace(0, length - side, _CANDIDATES).astype(int))
    return [slice(start + at, start + at + side) for at in starts.tolist()]


def shade(a: np.ndarray, b: np.ndarray) -> str | None:
    """ "bright" or "dark": the side of the ground on which the moving spots lie. None if unclear.

    It is the skewness of what differs between the exposures, so scratches and glare do not count.
    """
    if min(a.shape[-2:]) <= 3 * _RING:
        return None
    if len(a) > 1 and a.shape[1] == _TILES:  # most recordings leave no doubt
        skew, _ = _skew(a[:, ::_FIRST_LOOK], b[:, ::_FIRST_LOOK])
        if skew.min() > _PLAIN_SKEW or skew.max() < -_PLAIN_SKEW:
            return "bright" if skew.min() > 0 else "dark"
    skew, weight = _skew(a, b)
    bright, dark = (weight[side * skew > _CLEAR_SKEW].sum() for side in (1, -1))
    if max(bright, dark) <= max(2 * min(bright, dark), weight.sum() / 4):
        return None
    return "dark" if dark > bright else "bright"


def _skew(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's, and how much moves in it."""
    (a, contrast), (b, _) = _standardised(_above_ring(a)), _standardised(_above_ring(b))
    moving = np.square(a - b)
    if not moving.any():  # the frames were exposed twice, or nothing moves
        moving = 2 * np.square(a)
    energy = moving.mean(axis=(-2, -1))
    skew = ((a + b) * moving).mean(axis=(-2, -1)) / np.maximum(energy, 1e-6)
    return skew, contrast * np.sqrt(energy)


def is_interlaced(frames: np.ndarray) -> bool:
    """Whether the odd rows were exposed at another time than the even ones.

    In one exposure, a row matches the rows above it as it does those below, mirrored. Streaks,
    a Bayer mosaic and a gain that alternates from row to row all keep that symmetry.
    """
    if min(frames.shape[-2:]) < _SIDE // 2 or _is_isotropic(frames):
        return False
    significance = _field_significance(frames)
    found = np.count_nonzero(significance > _FIELD_SIGNIFICANCE)
    many = found > max(1, _INTERLACED_SHARE * len(significance))
    return bool(many or significance.max() > 2 * _FIELD_SIGNIFICANCE)  # as in a narrow jet


def _is_isotropic(frames: np.ndarray) -> bool:
    """Whether rows differ no more than columns do. That spares most recordings the FFTs."""
    across, down = np.diff(frames, axis=-1), np.diff(frames, axis=-2)
    steps = [_mean_square(one) for one in (across, down[..., ::2, :], down[..., 1::2, :])]
    return bool(np.mean(np.maximum(*steps[1:]) / np.maximum(steps[0], 1e-30)) < _ISOTROPIC)


def _field_significance(frames: np.ndarray) -> np.ndarray:
    # Compressed, so that many particles count, and not the brightest alone.
    detail = np.tanh(_standardised(frames[..., 2:] - frames[..., :-2])[0] / 2)
    even, odd = (_standardised(detail[..., first::2, :])[0] for first in (0, 1))
    # Row k of a plane holds the rows that lie 2 k + 1 apart.
    products, squares = _mean_correlation(even, odd), _mean_correlation(even * even, odd * odd)
    asymmetry = products - np.roll(products[..., ::-1, ::-1], 1, axis=-1)
    squares += np.roll(squares[..., ::-1, ::-1], 1, axis=-1)
    error = np.sqrt(np.maximum(squares, 1e-6) / even[:, 0].size)
    return np.asarray(np.where(asymmetry > _FIELD_ASYMMETRY, asymmetry / error, 0).max(axis=(1, 2)))


def shared_pattern(a: np.ndarray, b: np.ndarray) -> float:
    """How well the first exposures match the second ones of other pairs, from 0 to 1."""
    count = len(a)
    if count < 2:
        return 0.0
    largest = max(float(np.abs(a).max()), float(np.abs(b).max()), 1e-30)  # or squares may overflow
    a, b = _spots(a / largest), _spots(b / largest)
    every = _correlation(a.mean(axis=0), b.mean(axis=0))
    others = (count * every - _mean_correlation(a, b)) / (count - 1)
    energy = np.sqrt(_mean_square(a).mean(axis=0) * _mean_square(b).mean(axis=0)).sum()
    return float(others.max(axis=(1, 2)).sum() / energy) if energy else 0.0


def glare(a: np.ndarray, b: np.ndarray) -> float:
    """The share of tiles in which something at rest rivals particles that move.

    Exposures of two pairs share what is at rest, and the pairs' difference holds what moves.
    """
    if len(a) < 2 or min(a.shape[-2:]) < _SIDE // 2:
        return 0.0
    at_rest = _is_at_rest(a[0], b[-1])
    if not at_rest.any():
        return 0.0
    first, second = (a[0] - a[-1])[at_rest], (b[0] - b[-1])[at_rest]
    moving = _shift(first, second) > 0
    # Where particles at rest lie beside moving ones, a strip of the tile does not change.
    energy = np.square(_standardised(_spots(first))[0])
    for axis in (1, 2):
        strips = [strip.mean(axis=(1, 2)) for strip in np.array_split(energy, 4, axis)]
        moving &= np.min(strips, axis=0) > _CHANGING_STRIP
    return float(moving.sum() / len(at_rest))


def stacking(a: np.ndarray, b: np.ndarray) -> str | None:
    """Of two whole frames whose top and bottom halves show the same particles.

    "plainly" if the frames match each other less well than that, and else "perhaps".
    """
    half, width = a.shape[0] // 2, a.shape[1]
    if a.shape[0] % 2 or min(half, width) < _SIDE // 2:
        return None
    tops, lefts = (
        {max(size - _SIDE, 0) * quarter // 4 for quarter in (1, 2, 3)} for size in (half, width)
    )
    rows = [slice(top, min(top + _SIDE, half)) for top in tops]
    tiling = Tiling([(row, slice(left, left + _SIDE)) for row in rows for left in lefts])
    upper_a, lower_a, upper_b, lower_b = (
        tiling.cut(frame[top:]).astype(float) for frame in (a, b) for top in (0, half)
    )
    # The difference holds no background. Frames that match only at rest may share no more.
    halves, frames = _match(upper_a - upper_b, lower_a - lower_b), _match(upper_a, upper_b)
    if np.mean(halves > frames) > 0.5:
        return "plainly"
    return "perhaps" if np.mean(halves == 2) > 0.5 else None


def _is_at_rest(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether each tile matches best with no shift. The FFTs are spared where it hardly does."""
    a, b = (_standardised(_spots(tiles))[0] for tiles in (a, b))
    at_rest = (a * b).mean(axis=(1, 2)) > _RIVAL
    if at_rest.any():
        planes = _correlation(a[at_rest], b[at_rest])
        at_rest[at_rest] = planes[:, 0, 0] == planes.max(axis=(1, 2))
    return np.asarray(at_rest)


def _match(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each tile: 0 if unrelated, 1 for the same spots at rest, 2 for the same spots shifted."""
    return np.nan_to_num(np.minimum(_shift(a, b), 1) + 1)


def _shift(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each tile in whole pixels, along the axis with the larger. NaN without a clear peak."""
    shifts = []
    for plane in _correlation(_standardised(_spots(a))[0], _standardised(_spots(b))[0]):
        place = np.array(np.unravel_index(plane.argmax(), plane.shape))
        rest = np.roll(plane, tuple(3 - place), (0, 1))
        rest[:7, :7] = 0
        is_clear = plane.max() > max(_CLEAR_PEAK * rest.max(), _LEAST_PEAK)
        shifts.append(np.minimum(place, plane.shape - place).max() if is_clear else np.nan)
    return np.array(shifts)


def _spots(tiles: np.ndarray) -> np.ndarray:
    """A mixed difference over two pixels sees spots, but not lines or smooth light."""
    across = tiles[..., 2:] - tiles[..., :-2]
    return np.asarray(across[..., 2:, :] - across[..., :-2, :])


def _above_ring(tiles: np.ndarray) -> np.ndarray:
    inner, before, after = slice(_RING, -_RING), slice(-2 * _RING), slice(2 * _RING, None)
    ring = tiles[..., before, inner] + tiles[..., after, inner]
    ring += tiles[..., inner, before] + tiles[..., inner, after]
    return np.asarray(tiles[..., inner, inner] - ring / 4)


def _standardised(tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With a mean of zero and unit deviation, and that deviation."""
    tiles = tiles - tiles.mean(axis=(-2, -1), keepdims=True)
    deviation = np.sqrt(_mean_square(tiles))
    return tiles / np.maximum(deviation, 1e-30).astype(tiles.dtype)[..., None, None], deviation


def _mean_square(tiles: np.ndarray) -> np.ndarray:
    squares = np.einsum("...yx,...yx->...", tiles, tiles)
    if not np.isfinite(squares).all():
        squares = np.einsum("...yx,...yx->...", tiles, tiles, dtype=float)
    return np.asarray(squares, float) / (tiles.shape[-2] * tiles.shape[-1])


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _mean_correlation(a[None], b[None])


def _mean_correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The mean product at each circular shift of b, also over the first axis."""
    size = [scipy.fft.next_fast_len(side, real=True) for side in a.shape[-2:]]
    spectrum = (scipy.fft.rfft2(a, size).conj() * scipy.fft.rfft2(b, size)).mean(axis=0)
    return np.asarray(scipy.fft.irfft2(spectrum, size) / (a.shape[-2] * a.shape[-1]))
