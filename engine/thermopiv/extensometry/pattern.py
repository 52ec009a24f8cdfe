"""Any speckle pattern as the small bright spots that the correlator expects."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from thermopiv.errors import InputError
from thermopiv.velocimetry.frames import deinterlaced

_LARGEST_SPECKLE = 6.0  # binned px; stretched by half, it still passes the correlator's floor
_SMOOTHING = 0.7  # binned px: sharp edges of paint would bias the interpolation


@dataclass(frozen=True)
class Pattern:
    size: float  # px: the full width of the autocorrelation at half its height
    dark: bool
    interlaced: bool = False  # so that only the even rows are used

    @property
    def binning(self) -> int:
        return max(1, int(np.ceil(self.size / _LARGEST_SPECKLE)))

    def spots(self, frame: np.ndarray) -> np.ndarray:
        n = self.binning
        frame = deinterlaced(frame) if self.interlaced else frame
        rows, columns = (side // n for side in frame.shape)
        image = frame[: rows * n, : columns * n].astype(np.float32)
        image[~np.isfinite(image)] = np.nan
        image = image.reshape(rows, n, columns, n).mean(axis=(1, 3))
        return np.asarray(ndimage.gaussian_filter(-image if self.dark else image, _SMOOTHING))


def examine(
    frame: np.ndarray, mask: np.ndarray | None, speckles: str, interlaced: bool = False
) -> Pattern:
    """The size and polarity of the speckles where `mask` is false."""
    frame = deinterlaced(frame) if interlaced else frame
    usable = np.isfinite(frame) if mask is None else np.isfinite(frame) & ~mask
    if not usable.any() or frame[usable].min() == frame[usable].max():
        raise InputError(
            "The first frame shows no speckles outside the mask. Check the frame, and that the "
            "mask is zero on the specimen."
        )
    image = np.where(usable, frame, 0).astype(np.float32)
    # Uneven light and the specimen's outline would pass for huge speckles, so the high-pass
    # starts narrow and widens only as far as the speckles need.
    width = 15
    while True:
        share = np.maximum(ndimage.uniform_filter(usable.astype(np.float32), width), 1e-6)
        detail = np.where(usable, image - ndimage.uniform_filter(image, width) / share, 0)
        size = _half_width(detail)
        if width >= 3 * size or width > min(frame.shape) / 4:
            break
        width = 2 * width + 1
    # The speckles are whichever shade is the rarer.
    skewed_down = bool(np.mean(detail.astype(float) ** 3) < 0)
    return Pattern(
        round(size, 2), skewed_down if speckles == "auto" else speckles == "dark", interlaced
    )


def _half_width(detail: np.ndarray) -> float:
    covariance = fft.irfft2(np.abs(fft.rfft2(detail)) ** 2, detail.shape)
    lags = max(min(detail.shape) // 2, 3)
    profile = np.resize(covariance[0], lags) + np.resize(covariance[:, 0], lags)
    # Noise adds to lag 0 alone, so that is taken from a parabola through the next two.
    profile[0] = min(profile[0], (4 * profile[1] - profile[2]) / 3)
    below = np.flatnonzero(profile < profile[0] / 2)
    if profile[0] <= 0 or not below.size:
        return 1.0
    lag = int(below[0])
    return 2 * float(np.interp(profile[0] / 2, profile[[lag, lag - 1]], [lag, lag - 1]))
