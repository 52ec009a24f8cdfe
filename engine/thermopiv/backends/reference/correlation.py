"""Cross-correlation of windows and the fit of its peaks. Constants match kernels/core."""

from collections.abc import Iterator

import numpy as np
import scipy

from thermopiv.backends.interface import PLANE_EXTRAS, Peak, SelfPeak, WindowAxis

LEAST_USABLE_SHARE = 0.2  # of a window's weight
LEAST_VARIANCE = 1e-6  # of an image with unit contrast
LEAST_BALANCE = 0.04  # of the exposures' energies; lower at the edge of a blank region
FAINT_VARIANCE = 0.1
FAINT_SIGNIFICANCE = 4.0
LARGEST_RATIO = 100.0
SELF_PEAK_RADIUS = 2.5  # px; a particle's shift in a double exposure must exceed this
SCATTER_BOX = 3  # px over which the imbalances of a particle are correlated
SCATTER_PROBE = 0.02


def _strips(
    warped: np.ndarray, rows: WindowAxis, columns: WindowAxis
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each pair and grid row, its centred windows (window, y, x), and their direct sums."""
    taper = np.outer(rows.taper, columns.taper).astype(float)
    across = columns.starts[:, None] + np.arange(columns.size)
    for pair, row in np.ndindex(len(warped), len(rows.starts)):
        strip = warped[pair, :, rows.starts[row] : rows.starts[row] + rows.size]
        a, b = strip[:, :, across].swapaxes(1, 2).astype(float)
        usable = ~np.isnan(a + b)
        weight = _total(usable * taper**2)
        a, b = (_centred(image, usable, taper, weight) for image in (a, b))
        # Round zero shift, direct sums have none of the FFT's wrapped-round noise.
        flanks = (
            _total(a[:, :, 1:] * b[:, :, :-1]) / columns.overlap[1],
            _total(a[:, :, :-1] * b[:, :, 1:]) / columns.overlap[1],
            _total(a[:, 1:] * b[:, :-1]) / rows.overlap[1],
            _total(a[:, :-1] * b[:, 1:]) / rows.overlap[1],
        )
        sums = np.array([weight, _total(a * a), _total(b * b), _total(a * b), *flanks])
        yield pair, row, a, b, sums


def _shifts(axis: WindowAxis) -> np.ndarray:
    return np.arange(-axis.radius - 1, axis.radius + 2)


def _plane(a: np.ndarray, b: np.ndarray, rows: WindowAxis, columns: WindowAxis) -> np.ndarray:
    size = (rows.fft_size, columns.fft_size)
    plane: np.ndarray = scipy.fft.irfft2(
        np.conj(scipy.fft.rfft2(a, size)) * scipy.fft.rfft2(b, size), size
    )
    return plane[:, _shifts(rows)][:, :, _shifts(columns)]


def correlate(
    warped: np.ndarray,
    rows: WindowAxis,
    columns: WindowAxis,
    previous: tuple[np.ndarray, np.ndarray] | None = None,
    self_peak: SelfPeak | None = None,
) -> np.ndarray:
    peaks = np.empty((len(warped), len(Peak), len(rows.starts), len(columns.starts)), np.float32)
    for pair, row, a, b, sums in _strips(warped, rows, columns):
        known_ratio = np.full(len(a), np.nan)
        allowed = _allowed(self_peak, pair, row, rows, columns)
        if previous is not None:
            accepted = previous[1][pair, row] == 0
            if isinstance(allowed, np.ndarray):
                accepted &= allowed[..., rows.radius, columns.radius]
            known_ratio[accepted] = previous[0][pair, Peak.RATIO, row, accepted]
        peaks[pair, :, row] = _find_peaks(
            _plane(a, b, rows, columns), sums, rows, columns, known_ratio, allowed
        )
    return peaks


def add_planes(
    warped: np.ndarray, rows: WindowAxis, columns: WindowAxis, total: np.ndarray
) -> None:
    for _, row, a, b, sums in _strips(warped, rows, columns):
        total[row] += np.hstack([_plane(a, b, rows, columns).reshape(len(a), -1), sums.T])


def search_sums(
    total: np.ndarray, rows: WindowAxis, columns: WindowAxis, self_peak: SelfPeak | None = None
) -> np.ndarray:
    peaks = np.empty((1, len(Peak), *total.shape[:2]), np.float32)
    for row, line in enumerate(total.astype(float)):
        plane = line[:, :-PLANE_EXTRAS].reshape(len(line), 2 * rows.radius + 3, -1)
        allowed = _allowed(self_peak, 0, row, rows, columns)
        sums = line[:, -PLANE_EXTRAS:].T
        peaks[0, :, row] = _find_peaks(plane, sums, rows, columns, np.nan, allowed)
    return peaks


def _allowed(
    self_peak: SelfPeak | None, pair: int, row: int, rows: WindowAxis, columns: WindowAxis
) -> np.ndarray | bool:
    """A frame matches itself where the whole shift is zero, and equally either side of that."""
    if self_peak is None:
        return True
    u, v = _shifts(columns)[1:-1], _shifts(rows)[1:-1, None]
    if self_peak.predicted is not None:
        predicted = self_peak.predicted[pair, :, row, :, None, None]
        u, v = u + predicted[0], v + predicted[1]
    ahead = u * self_peak.along_x + v * self_peak.along_y > 0
    return np.asarray(ahead & (np.hypot(u, v) > SELF_PEAK_RADIUS))


def scatter(warped: np.ndarray, rows: WindowAxis, columns: WindowAxis) -> np.ndarray:
    """Correlation statistics. The shift follows from the difference between the peak's flanks.

    That is a sum over pixels, each of which adds nothing where the exposures match. The
    variance of the sum comes from its terms, taken in boxes because neighbours are correlated.
    """
    out = np.empty((len(warped), 2, len(rows.starts), len(columns.starts)), np.float32)
    for pair, row, a, b, sums in _strips(warped, rows, columns):
        top, probe = sums[3], SCATTER_PROBE * sums[3]
        for component, axis in enumerate((columns, rows)):
            imbalance = a[:, :, :-1] * b[:, :, 1:] - a[:, :, 1:] * b[:, :, :-1]
            padded = np.pad(imbalance, ((0, 0), (1, 1), (1, 1)))
            boxes = scipy.ndimage.uniform_filter(padded, SCATTER_BOX, mode="constant", axes=(1, 2))
            spread = SCATTER_BOX * np.sqrt(_total(boxes**2)) / axis.overlap[1]
            flank = sums[4 + 2 * component : 6 + 2 * component].mean(axis=0)
            with np.errstate(invalid="ignore", divide="ignore"):
                slope = gaussian_offset(flank - probe / 2, top, flank + probe / 2) / probe
                out[pair, component, row] = np.where(top > 0, slope * spread, np.nan)
            a, b = a.swapaxes(1, 2), b.swapaxes(1, 2)
    return out


@np.errstate(invalid="ignore", divide="ignore")
def _find_peaks(
    plane: np.ndarray,
    sums: np.ndarray,
    rows: WindowAxis,
    columns: WindowAxis,
    known_ratio: np.ndarray | float,
    allowed: np.ndarray | bool,
) -> np.ndarray:
    """The `Peak` channels from planes (window, y, x) and their direct sums.

    Both may be summed over pairs. `allowed` limits the shifts within the radius that can peak.
    """
    weight, energy_a, energy_b, centre, left, right, above, below = sums
    share = weight / (np.sum(rows.taper**2) * np.sum(columns.taper**2))
    weaker, stronger = np.minimum(energy_a, energy_b), np.maximum(energy_a, energy_b)
    textured = (share >= LEAST_USABLE_SHARE) & (
        weaker > LEAST_VARIANCE * weight + LEAST_BALANCE * stronger
    )
    direct = [gaussian_offset(left, centre, right), gaussian_offset(above, centre, below), centre]

    first, second, at_zero, ratio = _search(plane, rows, columns, allowed)
    settled = ~np.isnan(known_ratio) & (centre > np.max([left, right, above, below, 0 * left], 0))
    u, v, height = np.where(at_zero | settled, direct, first)
    height = np.clip(height / np.sqrt(energy_a * energy_b), 0, 1)
    second_u, second_v = np.where(settled, np.nan, second[:2])
    ratio = np.where(settled, known_ratio, ratio)
    significance = height * np.sqrt(share * rows.size * columns.size)
    # A sliver of texture in a flat window correlates well by chance, so it never counts as strong.
    faint = weaker < FAINT_VARIANCE * weight
    significance = np.where(faint, np.minimum(significance, FAINT_SIGNIFICANCE), significance)
    return np.where(textured, [u, v, second_u, second_v, height, ratio, significance], np.nan)


def _total(windows: np.ndarray) -> np.ndarray:
    return np.sum(windows, axis=(1, 2))


def _centred(
    image: np.ndarray, usable: np.ndarray, taper: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Mean removed and tapered. A missing pixel takes the mean, so that it matches nothing."""
    mean = _total(np.where(usable, image, 0) * taper**2) / np.maximum(weight, 1e-30)
    return np.where(usable, (image - mean[:, None, None]) * taper, 0)


def _search(
    plane: np.ndarray, rows: WindowAxis, columns: WindowAxis, allowed: np.ndarray | bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(u, v, height) of the two highest peaks, whether the first is at zero, and their ratio."""
    down, across = _shifts(rows), _shifts(columns)
    inner = np.where(allowed, plane[:, 1:-1, 1:-1], -np.inf)
    window = np.arange(len(plane))

    def highest(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        j, i = np.divmod(values.reshape(len(values), -1).argmax(axis=1), values.shape[2])
        return j + 1, i + 1, values[window, j, i]

    unbiased = plane / np.outer(rows.overlap[np.abs(down)], columns.overlap[np.abs(across)])

    def fit(j: np.ndarray, i: np.ndarray, height: np.ndarray) -> np.ndarray:
        top = unbiased[window, j, i]
        du = gaussian_offset(unbiased[window, j, i - 1], top, unbiased[window, j, i + 1])
        dv = gaussian_offset(unbiased[window, j - 1, i], top, unbiased[window, j + 1, i])
        return np.array([across[i] + du, down[j] + dv, height])

    j, i, first_height = highest(inner)
    sides = [plane[:, :-2, 1:-1], plane[:, 2:, 1:-1], plane[:, 1:-1, :-2], plane[:, 1:-1, 2:]]
    apart = (np.abs(down[1:-1, None] - down[j, None, None]) > 1) | (
        np.abs(across[1:-1] - across[i, None, None]) > 1
    )
    j2, i2, second_height = highest(np.where(apart & (inner >= np.max(sides, 0)), inner, 0))
    ratio = first_height / np.maximum(second_height, first_height / LARGEST_RATIO)
    second = np.where(second_height > 0, fit(j2, i2, second_height), np.nan)
    at_zero = (down[j] == 0) & (across[i] == 0)
    return fit(j, i, first_height), second, at_zero, np.where(first_height > 0, ratio, 1)


def gaussian_offset(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where a Gaussian through three points peaks, relative to the middle one.

    A peak too narrow to have positive flanks is lifted first, which turns the fit smoothly
    towards a parabola.
    """
    before, after = before / top, after / top
    lift = np.maximum(np.maximum(0.35 - (before + after) / 2, 0.05 - np.minimum(before, after)), 0)
    log_before, log_after = (np.log((side + lift) / (1 + lift)) for side in (before, after))
    offset = (log_before - log_after) / np.minimum(2 * (log_before + log_after), -1e-3)
    return np.where(top > 0, np.clip(offset, -1, 1), 0)
