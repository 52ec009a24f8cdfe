"""The phase of carrier fringes: the Fourier sideband, then a local fit that holds at edges."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from thermopiv.errors import InputError
from thermopiv.interferometry.reading import Array

FEWEST_PERIODS = 6  # across the image
Frequency = tuple[float, float]  # cycles a pixel, along the two axes


def carrier_frequency(reference: Array) -> Frequency:
    rows, columns = reference.shape
    window = np.outer(np.hanning(rows), np.hanning(columns))
    power = np.abs(fft.rfft2((reference - np.average(reference, weights=window)) * window)) ** 2
    down, across = fft.fftfreq(rows)[:, None], fft.rfftfreq(columns)
    usable = np.hypot(down * rows, across * columns) >= FEWEST_PERIODS
    row, column = np.unravel_index(np.argmax(power * usable), power.shape)
    distance = np.hypot((down - down[row]) * rows, (across - across[column]) * columns)
    ring = np.abs(np.hypot(down, across) / np.hypot(down[row], across[column]) - 1) < 0.2
    is_peak = power[row, column] >= power[distance < 3].max()
    rest = power[ring & (distance > 4)]
    if not is_peak or power[row, column] <= 100 * np.quantile(rest, 0.9) + 1e-9:
        raise InputError(
            "No carrier fringes show in carrier_reference; give an image without heating that "
            f"has at least {FEWEST_PERIODS} straight fringes, or leave it out."
        )
    return float(down[row, 0]), float(across[column])


def sideband(image: Array, carrier: Frequency, axis: int) -> NDArray[np.complex128]:
    """The lobe on the carrier's side of zero along `axis`, whatever its other frequency.

    Heat shifts the frequency normal to the wall by as much as the carrier's own, so a disc
    around the carrier would lose the fringes that matter most.
    """
    size = image.shape[axis]
    light = gaussian_filter1d(image, 0.6 / abs(carrier[axis]), axis=axis)
    padded = fft.next_fast_len(size + int(3 / abs(carrier[axis])))
    gain = np.clip((fft.fftfreq(padded) / carrier[axis] - 0.15) / 0.3, 0, 1)
    spectrum = fft.fft(np.moveaxis(image - light, axis, 1), padded) * gain
    return np.moveaxis(fft.ifft(spectrum)[:, :size], 1, axis)


def fit(
    image: Array, model: Array, air: NDArray[np.bool_], sigma: tuple[float, float]
) -> NDArray[np.complex128]:
    """Amplitude and phase of the fringes relative to `model`, from the air around each pixel."""
    cos, sin = np.cos(model), np.sin(model)
    weight = air.astype(np.float32)
    total = gaussian_filter(weight, sigma, mode="constant", truncate=3) + 1e-9

    def mean(values: Array) -> Array:
        masked = values.astype(np.float32) * weight
        return np.asarray(gaussian_filter(masked, sigma, mode="constant", truncate=3) / total)

    grey, c, s, c2 = mean(image), mean(cos), mean(sin), mean(cos * cos)
    cc, ss, cs = c2 - c * c + 1e-3, 1 - c2 - s * s + 1e-3, mean(cos * sin) - c * s
    gc, gs = mean(image * cos) - grey * c, mean(image * sin) - grey * s
    return np.asarray(((gc * ss - gs * cs) - 1j * (gs * cc - gc * cs)) / (cc * ss - cs * cs))


def smooth_phase(phase: Array, first: NDArray[np.int_], sigma: tuple[float, float]) -> Array:
    """Smoothed without bending at the edges. Each line holds from its pixel `first` on."""
    pad = [int(3 * value) + 1 for value in sigma]
    line, pixel = np.ogrid[: phase.shape[0], : phase.shape[1]]
    start = first[:, None]
    mirrored = phase[line, np.clip(2 * start - pixel, 0, phase.shape[1] - 1)]
    phase = np.where(pixel < start, 2 * phase[line, start] - mirrored, phase)
    wide = np.pad(phase, [(n, n) for n in pad], mode="reflect", reflect_type="odd")
    return np.asarray(gaussian_filter(wide, sigma, truncate=3)[pad[0] : -pad[0], pad[1] : -pad[1]])
