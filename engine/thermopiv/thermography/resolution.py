"""How sharply a camera sees, and undoing its blur.

The line spread is exp(-(x / sigma)^2), so sigma is √2 standard deviations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, optimize, special

from thermopiv.errors import InputError, SettingError

_HALF = 2 * float(special.erfinv(0.5))  # the slit that gives half the contrast, in sigmas


class SlitFit(NamedTuple):
    sigma: float  # in the unit of the widths
    rms: float  # of the responses about the fit

    @property
    def half_width(self) -> float:
        """The slit that shows half its true contrast."""
        return _HALF * self.sigma


def slit_response(width: ArrayLike, sigma: float) -> np.ndarray:
    return special.erf(np.asarray(width) / (2 * sigma))


def mtf(frequency: ArrayLike, sigma: float) -> np.ndarray:
    """`frequency` is in cycles for each unit of `sigma`."""
    return np.exp(-((np.pi * sigma * np.asarray(frequency)) ** 2))


def fit_slit(width: np.ndarray, response: np.ndarray) -> SlitFit:
    """`response` is a slit's contrast as a fraction of a very wide slit's."""
    if (width < 0).any() or response.min() < -0.1 or response.max() > 1.1:
        raise InputError(
            "A slit's width must be positive, and its response between 0 and 1. Divide each "
            "contrast by that of a wide slit, or mark the column as [%]."
        )
    telling = (width > 0) & (response > 0.02) & (response < 0.98)
    if telling.sum() < 2:
        raise InputError("Fewer than two responses lie between 0.02 and 0.98. Add narrower slits.")
    start = np.median(width[telling] / (2 * special.erfinv(response[telling])))
    fit = optimize.least_squares(
        lambda log: slit_response(width, np.exp(log[0])) - response, [np.log(start)]
    )
    return SlitFit(float(np.exp(fit.x[0])), float(np.sqrt(np.mean(fit.fun**2))))


def restoration_gain(frequency: ArrayLike, sigma_px: float, max_gain: float = 4.0) -> np.ndarray:
    """The filter of `restore`: 1 / MTF while that is small, and never above `max_gain`."""
    transfer = mtf(frequency, sigma_px)
    # Tikhonov's, with a penalty on what the blur removes, so that coarse detail has no bias.
    return transfer / (transfer**2 + (1 - transfer) ** 2 / (4 * max_gain * (max_gain - 1)))


def restore(image: np.ndarray, sigma_px: float, max_gain: float = 4.0) -> np.ndarray:
    """Undo the camera's blur in a (y, x) image, amplifying no detail by more than `max_gain`.

    NaN stays NaN. Beyond a mask or the image's edge the field is continued with its own slope.
    """
    if not (np.isfinite(sigma_px) and 0 <= sigma_px <= max(image.shape)):
        raise SettingError(f"The line spread is {sigma_px} px. Give a width within the image's.")
    if not max_gain > 1:
        raise SettingError(f"The restoration's largest gain is {max_gain}. It must be above 1.")
    if sigma_px == 0 or not np.isfinite(image).any():
        return image.astype(np.float64)
    margin = int(8 * sigma_px) + 8
    padded = np.pad(image.astype(np.float64), margin, constant_values=np.nan)
    whole = _continued(padded)
    rows, columns = (np.arange(n) / (2 * n) for n in whole.shape)
    gain = restoration_gain(np.hypot(rows[:, None], columns), sigma_px, max_gain)
    sharp = fft.idctn(fft.dctn(whole) * gain)[margin:-margin, margin:-margin]
    return np.where(np.isfinite(image), sharp, np.nan)


def _continued(image: np.ndarray) -> np.ndarray:
    """Fill each gap by point reflection about the nearest known pixel, which keeps a slope."""
    missing = ~np.isfinite(image)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    flat = image[tuple(nearest)]
    mirror = 2 * nearest - np.indices(image.shape)
    beyond = flat[tuple(np.clip(at, 0, n - 1) for at, n in zip(mirror, image.shape, strict=True))]
    return np.where(missing, 2 * flat - beyond, image)
