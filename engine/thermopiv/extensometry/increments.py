"""The displacement from one frame to the next, on a fixed grid of path midpoints.

Vectors are (x, y). A motion is the 2 x 3 matrix that gives the shift at (x, y, 1).
"""

import numpy as np
from scipy import fft, ndimage

from thermopiv.backends.interface import Backend
from thermopiv.errors import SettingError
from thermopiv.extensometry.flags import Flag
from thermopiv.extensometry.pattern import Pattern
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import SMALLEST_WINDOW, PivSettings

_WINDOWS = (64, 32, 32, 32)  # binned px
LEAST_PEAK = 0.6
_LARGEST_GRADIENT = 0.01  # that is left to the correlator, whose first pass does not deform
_ALIGNMENTS = 4
_STILL = 0.3  # binned px
_FEW = 0.25  # share of good vectors below which a rotation is searched for
_ANGLES = np.radians(np.arange(-30, 31, 2.5))
_SEARCHED = 256  # binned px along each side of the middle of the image


class Increments:
    """Checks the settings against the frames' size once; then any thread may call it."""

    def __init__(
        self, settings: StrainSettings, pattern: Pattern, shape: tuple[int, int], backend: Backend
    ) -> None:
        self.pattern, self.shape, n = pattern, shape, pattern.binning
        self.backend = backend
        binned = (shape[0] // n, shape[1] // n)
        windows = [(side, side) for side in _WINDOWS if side <= max(min(binned), _WINDOWS[-1])]
        if settings.windows:
            windows = [(_binned(w, n), _binned(h, n)) for w, h in settings.windows]
        self.windows = [(n * width, n * height) for width, height in windows]
        too_large = SettingError(
            f"The {shape[1]} x {shape[0]} px image is too small for windows of "
            f"{np.max(self.windows)} px. Choose smaller windows."
        )
        if (np.max(windows, axis=0) > binned[::-1]).any():
            raise too_large
        self.passes = PivSettings(windows=tuple(windows), overlap=settings.overlap)
        self._correlator = Correlator(self.passes, binned, backend)
        columns, rows = self._correlator.x, self._correlator.y
        if min(len(columns), len(rows)) < 3:
            raise too_large
        self.x, self.y = (n * (centres + 0.5) - 0.5 for centres in (columns, rows))
        self._nodes = np.stack([*np.meshgrid(columns, rows), np.ones((len(rows), len(columns)))])

    def __call__(
        self, a: np.ndarray, b: np.ndarray, workers: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shifts (2, y, x) in px, NaN where flagged, and the flags, from two `Pattern.spots`."""
        motion = np.zeros((2, 3))
        shifts, good = self._measure(a, b, motion, workers)
        if good.mean() < _FEW:
            turned = _find_rotation(a, b)
            again = self._measure(a, b, turned, workers)
            if again[1].sum() > good.sum():
                motion, (shifts, good) = turned, again
        for _ in range(_ALIGNMENTS):
            specimen = _moving(shifts, good)
            if specimen.sum() < 6:
                break
            fitted = _fit_motion(self._nodes[:, specimen], shifts[:, specimen])
            if np.abs(fitted - motion)[:, :2].max() < _LARGEST_GRADIENT:
                break
            again = self._measure(a, b, fitted, workers)
            if _moving(*again).sum() < 0.8 * specimen.sum():
                break
            motion, (shifts, good) = fitted, again
        shifts = self.pattern.binning * shifts
        flags = np.where(good, 0, Flag.LOST_CORRELATION).astype(np.uint8)
        expected = np.where(good, shifts, self.pattern.binning * _shifts(motion, self._nodes))
        for at, shift, extent, window in zip(
            np.meshgrid(self.x, self.y), expected, self.shape[::-1], self.windows[-1], strict=True
        ):
            room = np.minimum(at, extent - 1 - at) - np.abs(shift) / 2
            flags[room < 0.375 * window] = Flag.LEFT_IMAGE  # an eighth of the window is outside
        return np.where(flags == 0, shifts, np.nan).astype(np.float32), flags

    def _measure(
        self, a: np.ndarray, b: np.ndarray, motion: np.ndarray, workers: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if motion.any():
            a, b = _moved(a, -motion / 2), _moved(b, motion / 2)
        found = self._correlator(a[None], b[None], workers).arrays
        rest = np.concatenate([found["u"], found["v"]]).astype(float)
        # The rest was measured in the aligned images, which puts its midpoint a little aside.
        rest -= _shifts(motion[:, :2] @ motion[:, :2] / 4, rest)
        good = (found["flag"][0] == 0) & (found["peak"][0] >= LEAST_PEAK)
        return _shifts(motion, self._nodes) + rest, good


def _binned(side: int, binning: int) -> int:
    return max(SMALLEST_WINDOW, 2 * round(side / binning / 2))


def _shifts(motion: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,j...->i...", motion, nodes))


def resampled(image: np.ndarray, shifts: np.ndarray, order: int = 3) -> np.ndarray:
    """The image at each pixel plus its shift; NaN where that is outside it or missing."""
    at = np.indices(image.shape) + shifts[::-1]
    missing = np.isnan(image)
    filled = np.where(missing, 0 if missing.all() else image[~missing].mean(), image)
    moved = ndimage.map_coordinates(filled, at, order=order, cval=np.nan)
    if missing.any():
        near = ndimage.binary_dilation(missing, iterations=3)
        moved[ndimage.map_coordinates(near, at, order=0)] = np.nan
    return np.asarray(moved)


def _moved(image: np.ndarray, motion: np.ndarray, order: int = 3) -> np.ndarray:
    y, x = np.ogrid[: len(image), : image.shape[1]]
    return resampled(image, np.array([a * x + b * y + c for a, b, c in motion]), order)


def _moving(shifts: np.ndarray, good: np.ndarray) -> np.ndarray:
    """A background that stands still must not decide the alignment, unless little else is there."""
    moving = good & (np.hypot(*shifts) > _STILL)
    return moving if moving.sum() >= 0.1 * good.sum() else good


def _fit_motion(nodes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    kept = np.ones(nodes.shape[1], bool)
    for _ in range(4):
        motion = np.linalg.lstsq(nodes[:, kept].T, shifts[:, kept].T)[0].T
        misfit = np.hypot(*(_shifts(motion, nodes) - shifts))
        kept = misfit <= 3 * np.median(misfit)
    return np.asarray(motion)


def _find_rotation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The rigid motion under which the middles of the two images match best."""
    size = np.minimum(a.shape, _SEARCHED)
    corner = (np.array(a.shape) - size) // 2
    middle = tuple(slice(at, at + side) for at, side in zip(corner, size, strict=True))
    a, b = (np.nan_to_num(i[middle] - ndimage.gaussian_filter(i[middle], 4)) for i in (a, b))
    centre, spectrum = (size[::-1] - 1) / 2, np.conj(fft.rfft2(a))
    best, motion = 0.0, np.zeros((2, 3))
    for angle in _ANGLES:
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        change = turn - np.eye(2)
        back = np.nan_to_num(_moved(b, np.c_[change, -change @ centre], order=1))
        plane = fft.irfft2(spectrum * fft.rfft2(back), a.shape)
        if plane.max() > best:
            best = plane.max()
            lag = (np.unravel_index(plane.argmax(), plane.shape) + size // 2) % size - size // 2
            shift = turn @ lag[::-1]
            gradient = 2 * change @ np.linalg.inv(turn + np.eye(2))
            motion = np.c_[gradient, shift - gradient @ (centre + corner[::-1] + shift / 2)]
    return motion
