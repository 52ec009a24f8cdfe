"""The passes of a PIV job as tables: where the windows lie, and how each grid feeds the next."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from thermopiv.backends.interface import FFT_SIZES, Taps, WindowAxis
from thermopiv.backends.reference.deformation import bspline
from thermopiv.velocimetry.settings import PivSettings

FILL_REACH = 6  # grid nodes
_SMALLEST_BINNED_WINDOW = 32
_SMALLEST_CHECKED_WINDOW = 24  # smaller ones hold too few particles to be trusted alone
_PREDICTOR_OVERLAP = 0.5
# Rows that share one shift: in a pass that only predicts, and in one that repeats or is the last.
# Four in the last would add a tenth to the error in clean vortices.
STRIPS = (4, 2)


@dataclass(frozen=True, eq=False)
class PassAxis:
    """One pass along x or y. The taps act on the previous pass's grid, if there is one."""

    windows: WindowAxis
    centres: np.ndarray  # px of the full image
    spacing: float  # px of the full image
    to_pixels: (
        Taps | None
    )  # the predictor at each column or strip, in pixels of the correlated image
    to_windows: Taps | None  # the predictor averaged over each window


@dataclass(frozen=True, eq=False)
class Pass:
    rows: PassAxis
    columns: PassAxis
    binning: int
    order: int  # of the B-spline that deforms the images
    strip: int  # rows that are deformed alike
    on_final_grid: bool
    repeats: bool  # the previous pass had the same windows


@dataclass(frozen=True, eq=False)
class Retries:
    """The passes that look for lost regions."""

    checked: int  # the number of the pass that they follow
    again: Pass  # that one, fed from its own grid
    afresh: Pass | None  # a smaller first pass, which sees streams too thin for the real one


@lru_cache(maxsize=16)
def plan_passes(settings: PivSettings, shape: tuple[int, int]) -> tuple[Pass, ...]:
    """One pass for each window, and one that repeats the last, for whoever needs more."""
    final = settings.windows[-1]
    windows = [*settings.windows, final]
    fewest = len(settings.windows)
    if settings.tolerance is not None and settings.max_passes > fewest:
        fewest += 1
    passes: list[Pass] = []
    for number, window in enumerate(windows):
        binning = _binning(window, windows[min(number + 1, len(windows) - 1)], final)
        if settings.direction:  # binning would merge the peak with the frame's own
            binning = 1
        repeats = number > 0 and window == windows[number - 1]
        strip = STRIPS[1] if repeats or number == fewest - 1 else STRIPS[0]
        previous = passes[-1] if passes else None
        passes.append(_pass(settings, shape, window, binning, strip, previous, repeats))
    return tuple(passes)


@lru_cache(maxsize=16)
def plan_retries(settings: PivSettings, shape: tuple[int, int]) -> Retries | None:
    """The last pass that only predicts is checked, since its windows bear the most shear."""
    if settings.direction:  # a double exposure's peaks are too low to tell what is lost
        return None
    passes = plan_passes(settings, shape)
    for number, window in reversed(list(enumerate(settings.windows))):
        step = passes[number]
        if not step.on_final_grid and min(window) >= _SMALLEST_CHECKED_WINDOW:
            twice, afresh = (2 * window[0], 2 * window[1]), None
            if np.less(twice, settings.windows[0]).all():
                afresh = _pass(settings, shape, twice, passes[0].binning, STRIPS[0], None, False)
            return Retries(
                number,
                _pass(settings, shape, window, step.binning, step.strip, step, False),
                afresh,
            )
    return None


def _pass(
    settings: PivSettings,
    shape: tuple[int, int],
    window: tuple[int, int],
    binning: int,
    strip: int,
    previous: Pass | None,
    repeats: bool,
) -> Pass:
    above, beside = (previous.rows, previous.columns) if previous else (None, None)
    on_final_grid = window == settings.windows[-1]
    order = settings.spline_order
    if binning > 1:  # its rows are far apart, and steep shear is found here or never
        order, strip = 1, 1
    if previous is None:  # with no shift, a strip changes nothing but the speed
        strip = STRIPS[0]
    geometry = (binning, on_final_grid, settings)
    # Each exposure moves by half the predictor; that factor is folded into the rows' taps.
    rows = _axis(shape[0], window[1], above, 0.5 / binning, strip, *geometry)
    columns = _axis(shape[1], window[0], beside, 1, 1, *geometry)
    return Pass(rows, columns, binning, order, strip, on_final_grid, repeats)


def _binning(window: tuple[int, int], following: tuple[int, int], final: tuple[int, int]) -> int:
    """A larger window only predicts, which a binned image does at a quarter of the cost.

    Large final windows are chosen for sparse or noisy images. There the result leans more on
    its predictor, so the pass before them keeps every pixel.
    """
    if min(window) < _SMALLEST_BINNED_WINDOW or window[0] * window[1] <= final[0] * final[1]:
        return 1
    return 1 if following == final and min(final) >= _SMALLEST_BINNED_WINDOW else 2


def _axis(
    extent: int,
    window: int,
    previous: PassAxis | None,
    shift_scale: float,
    strip: int,
    binning: int,
    on_final_grid: bool,
    settings: PivSettings,
) -> PassAxis:
    extent, size = extent // binning, window // binning
    overlap = settings.overlap if on_final_grid else _PREDICTOR_OVERLAP
    step = max(1, round(size * (1 - overlap)))
    if on_final_grid:
        starts = np.arange(0, extent - size + 1, step)
    else:  # from edge to edge, so that the predictor is never extrapolated far
        starts = np.rint(np.linspace(0, extent - size, -(-(extent - size) // step) + 1))
    starts = starts.astype(np.int32)
    # A strong taper would shorten the reach of the passes that find the large shifts.
    coarse = binning > 1 and settings.weighting == "gaussian"
    weight = window_weight(size, "mild" if coarse else settings.weighting)
    radius = size // 2 - 1 if previous is None else max(3, size // 3)
    windows = window_axis(starts, weight, radius)
    centres = binning * (starts + size / 2) - 0.5
    if previous is None:
        return PassAxis(windows, centres, binning * step, None, None)

    middles = binning * (np.arange(0, extent, strip) + strip / 2) - 0.5
    to_pixels = _interpolation(previous.centres, middles)
    strips = (starts[:, None] + np.arange(size)) // strip
    average = _matrix(strips, weight / weight.sum(), len(middles))
    return PassAxis(
        windows, centres, binning * step, _taps(shift_scale * to_pixels), _taps(average @ to_pixels)
    )


def window_weight(size: int, weighting: str) -> np.ndarray:
    """The weight of each pixel in the correlation, and in the predictor's average."""
    position = (np.arange(size) + 0.5) / size
    if weighting == "gaussian":
        return np.exp(-8 * (position - 0.5) ** 2)
    return np.sin(np.pi * position) ** (0.2 if weighting == "mild" else 0)


def window_axis(starts: np.ndarray, weight: np.ndarray, radius: int) -> WindowAxis:
    taper = np.sqrt(weight)
    overlap = np.correlate(taper, taper, "full")[len(taper) - 1 :][: radius + 2] / weight.sum()
    fft_size = next(size for size in FFT_SIZES if size >= len(taper))
    return WindowAxis(starts, taper.astype(np.float32), overlap.astype(np.float32), fft_size)


def _interpolation(nodes: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """Mitchell's cubic: it follows the vectors closely, and damps their noise a little."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    near = np.floor(position).astype(int)[:, None] + np.arange(-1, 3)
    x = np.abs(position[:, None] - near)
    catmull_rom = np.where(x < 1, (1.5 * x - 2.5) * x**2 + 1, (1 - x) * (x - 2) ** 2 / 2)
    weights = (bspline(x, 3) + 2 * catmull_rom) / 3
    return _matrix(np.clip(near, 0, len(nodes) - 1), weights, len(nodes))


def _matrix(columns: np.ndarray, weights: np.ndarray, width: int) -> sparse.csr_array:
    rows, columns, weights = np.broadcast_arrays(np.arange(len(columns))[:, None], columns, weights)
    return sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), (len(rows), width))


def _taps(matrix: sparse.csr_array) -> Taps:
    entries = matrix.tocoo()
    low = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    band = int(np.max(entries.col - low[entries.row])) + 1
    first = np.minimum(low, matrix.shape[1] - band).astype(np.int32)
    weights = np.zeros((matrix.shape[0], band), np.float32)
    weights[entries.row, entries.col - first[entries.row]] = entries.data
    return Taps(first, weights)


@lru_cache
def spline_prefilter(order: int) -> np.ndarray:
    """Seven taps that undo the B-spline's blur, and their change for each unit of sharpening.

    A symmetric filter moves no particle, so it need not be the exact inverse. This one gives
    up near the Nyquist frequency, where an image holds mostly noise and aliases.
    """
    frequency = np.linspace(0, 0.8 * np.pi, 64)
    lags = np.arange(4)
    cosines = np.cos(np.outer(frequency, lags)) * np.where(lags, 2, 1)
    blur = cosines @ bspline(lags.astype(float), order)
    wanted = np.stack([np.ones_like(frequency), 2 - 2 * np.cos(frequency)], axis=1)
    taps = np.linalg.lstsq(cosines * blur[:, None], wanted)[0]
    return np.ascontiguousarray(taps.T, np.float32)


def banded(sources: np.ndarray, weights: np.ndarray, count: int) -> Taps:
    """Each row of `sources` gives an output. The first and last of `count` stand for any beyond."""
    return _taps(_matrix(np.clip(sources, 0, count - 1), weights, count))
