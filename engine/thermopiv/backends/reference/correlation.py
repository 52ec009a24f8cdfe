"""Cross-correlation of windows and the fit of its peaks. Constants match kernels/core/peak.h."""

import numpy as np
from scipy import fft

from thermopiv.backends.interface import Peak, WindowAxis

LEAST_USABLE_SHARE = 0.2  # of a window's weight
LEAST_VARIANCE = 1e-6  # of an image with unit contrast
LEAST_BALANCE = 0.04  # of the exposures' energies; lower at the edge of a blank region
FAINT_VARIANCE = 0.1
FAINT_SIGNIFICANCE = 4.0
LARGEST_RATIO = 100.0


def correlate(
    warped: np.ndarray,
    rows: WindowAxis,
    columns: WindowAxis,
    previous: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    peaks = np.empty((len(warped), len(Peak), len(rows.starts), len(columns.starts)), np.float32)
    across = columns.starts[:, None] + np.arange(columns.size)
    for pair, row in np.ndindex(len(warped), len(rows.starts)):
        strip = warped[pair, :, rows.starts[row] : rows.starts[row] + rows.size]
        a, b = strip[:, :, across].swapaxes(1, 2).astype(float)  # (window, y, x)
        known_ratio = np.full(len(a), np.nan)
        if previous is not None:
            accepted = previous[1][pair, row] == 0
            known_ratio[accepted] = previous[0][pair, Peak.RATIO, row, accepted]
        with np.errstate(invalid="ignore", divide="ignore"):
            peaks[pair, :, row] = _correlate_windows(a, b, rows, columns, known_ratio)
    return peaks


def _correlate_windows(
    a: np.ndarray, b: np.ndarray, rows: WindowAxis, columns: WindowAxis, known_ratio: np.ndarray
) -> np.ndarray:
    taper = np.outer(rows.taper, columns.taper).astype(float)
    usable = ~np.isnan(a + b)
    weight = _total(usable * taper**2)
    a, b = (_centred(image, usable, taper, weight) for image in (a, b))
    energy_a, energy_b = _total(a * a), _total(b * b)
    share = weight / np.sum(taper**2)
    textured = (share >= LEAST_USABLE_SHARE) & (
        np.minimum(energy_a, energy_b)
        > LEAST_VARIANCE * weight + LEAST_BALANCE * np.maximum(energy_a, energy_b)
    )

    # Round zero shift, direct sums have none of the FFT's wrapped-round noise.
    centre = _total(a * b)
    left, right = _total(a[:, :, 1:] * b[:, :, :-1]), _total(a[:, :, :-1] * b[:, :, 1:])
    above, below = _total(a[:, 1:] * b[:, :-1]), _total(a[:, :-1] * b[:, 1:])
    left, right = left / columns.overlap[1], right / columns.overlap[1]
    above, below = above / rows.overlap[1], below / rows.overlap[1]
    direct = [gaussian_offset(left, centre, right), gaussian_offset(above, centre, below), centre]

    first, second, at_zero, ratio = _search(a, b, rows, columns)
    settled = ~np.isnan(known_ratio) & (centre > np.max([left, right, above, below, 0 * left], 0))
    u, v, height = np.where(at_zero | settled, direct, first)
    height = np.clip(height / np.sqrt(energy_a * energy_b), 0, 1)
    second_u, second_v = np.where(settled, np.nan, second[:2])
    ratio = np.where(settled, known_ratio, ratio)
    significance = height * np.sqrt(share * taper.size)
    # A sliver of texture in a flat window correlates well by chance, so it never counts as strong.
    faint = np.minimum(energy_a, energy_b) < FAINT_VARIANCE * weight
    significance = np.where(faint, np.minimum(significance, FAINT_SIGNIFICANCE), significance)
    return np.where(textured, [u, v, second_u, second_v, height, ratio, significance], np.nan)


def _total(windows: np.ndarray) -> np.ndarray:
    return np.sum(windows, axis=(1, 2))


def _centred(
    image: np.ndarray, usable: np.ndarray, taper: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Mean removed and tapered. A missing pixel takes the mean, so that it matches nothing."""
    mean = _total(np.where(usable, image, 0) * taper**2) / weight
    return np.where(usable, (image - mean[:, None, None]) * taper, 0)


def _search(
    a: np.ndarray, b: np.ndarray, rows: WindowAxis, columns: WindowAxis
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(u, v, height) of the two highest peaks, whether the first is at zero, and their ratio."""
    size = (rows.fft_size, columns.fft_size)
    plane = fft.irfft2(np.conj(fft.rfft2(a, size)) * fft.rfft2(b, size), size)
    down, across = (np.arange(-axis.radius - 1, axis.radius + 2) for axis in (rows, columns))
    plane = plane[:, down][:, :, across]
    inner = plane[:, 1:-1, 1:-1]
    window = np.arange(len(plane))

    def highest(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        j, i = np.divmod(values.reshape(len(values), -1).argmax(axis=1), values.shape[2])
        return j + 1, i + 1, values[window, j, i]

    unbiased = plane / np.outer(rows.overlap[np.abs(down)], columns.overlap[np.abs(across)])

    def fit(j: np.ndarray, i: np.ndarray) -> np.ndarray:
        top = unbiased[window, j, i]
        du = gaussian_offset(unbiased[window, j, i - 1], top, unbiased[window, j, i + 1])
        dv = gaussian_offset(unbiased[window, j - 1, i], top, unbiased[window, j + 1, i])
        return np.array([across[i] + du, down[j] + dv, plane[window, j, i]])

    j, i, first_height = highest(inner)
    sides = [plane[:, :-2, 1:-1], plane[:, 2:, 1:-1], plane[:, 1:-1, :-2], plane[:, 1:-1, 2:]]
    apart = (np.abs(down[1:-1, None] - down[j, None, None]) > 1) | (
        np.abs(across[1:-1] - across[i, None, None]) > 1
    )
    j2, i2, second_height = highest(np.where(apart & (inner >= np.max(sides, 0)), inner, 0))
    ratio = first_height / np.maximum(second_height, first_height / LARGEST_RATIO)
    second = np.where(second_height > 0, fit(j2, i2), np.nan)
    at_zero = (down[j] == 0) & (across[i] == 0)
    return fit(j, i), second, at_zero, np.where(first_height > 0, ratio, 1)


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
