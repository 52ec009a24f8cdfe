"""From the camera's pixels to an even grid on the wall, before any derivative is taken."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from thermopiv.errors import InputError
from thermopiv.thermography.settings import spacing

_LARGEST_GROWTH = 8  # points of the grid for each of the camera's pixels
_WORST_MARKER = 5.0  # px; lens distortion and careless clicks stay below, a typing error does not


@dataclass(frozen=True)
class View:
    """Cells at `x` and `y`, in metres and ascending, and where the camera sees them."""

    shape: tuple[int, int]  # of the camera's frames
    x: np.ndarray
    y: np.ndarray
    pixel_size: Any  # one size, or without markers also that along x and along y
    y_up: bool  # whether y runs up the image
    to_image: np.ndarray | None = None  # homography from (x, y) to (column, row)
    marker_error: float | None = None  # rms, in px; None if the markers leave nothing to check

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """An image, or a stack of them, on the grid. No NaN pixel enters a value."""
        if self.to_image is None:
            return image[..., ::-1, :] if self.y_up else image
        (cubic, has_cubic), (linear, has_linear) = self._interpolators
        frames = image.reshape(-1, image.shape[-2] * image.shape[-1])
        out = np.empty((len(frames), len(has_cubic)), np.result_type(image.dtype, np.float32))
        for frame, row in zip(frames, out, strict=True):
            # Straight lines between pixels would print their kinks into the Laplacian.
            smooth = np.where(has_cubic, cubic @ frame, np.nan)
            beside_gap = np.where(has_linear, linear @ frame, np.nan)
            row[:] = np.where(np.isnan(smooth), beside_gap, smooth)
        return out.reshape(*image.shape[:-2], len(self.y), len(self.x))

    def nearest(self, image: np.ndarray, outside: Any) -> np.ndarray:
        """For masks and maps of properties, whose steps must not overshoot."""
        if self.to_image is None:
            return self(image)
        columns, rows = (np.rint(at).astype(int) for at in self._sources)
        seen = (columns >= 0) & (columns < self.shape[1]) & (rows >= 0) & (rows < self.shape[0])
        values = np.where(seen, image[rows * seen, columns * seen], outside)
        return values.reshape(len(self.y), len(self.x))

    def on_wall(self, pixels: np.ndarray) -> np.ndarray:
        """(n, 2) columns and rows as x and y."""
        if self.to_image is not None:
            return _project(np.linalg.inv(self.to_image), pixels)
        rows = self.shape[0] - 1 - pixels[:, 1] if self.y_up else pixels[:, 1]
        return np.c_[pixels[:, 0], rows] * self.pixel_size + (self.x[0], self.y[0])

    @cached_property
    def _sources(self) -> np.ndarray:
        assert self.to_image is not None
        points = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            pixels = _project(self.to_image, points).T
        # Rounded, so that a cell that lies on a pixel needs that pixel alone.
        return np.nan_to_num(pixels, nan=-9).clip(-9, max(self.shape) + 9).round(6)

    @cached_property
    def _interpolators(self) -> list[tuple[Any, np.ndarray]]:
        return [_interpolator(self._sources, self.shape, taps) for taps in ((-1, 0, 1, 2), (0, 1))]


def square_on(
    shape: tuple[int, int], pixel_size: Any, origin: tuple[float, float] | None, y_up: bool
) -> View:
    """The camera's own grid. `origin` is the column and row at which x and y are zero."""
    column, row = origin or (0, shape[0] - 1 if y_up else 0)
    along_x, along_y = spacing(pixel_size)
    x, y = (np.arange(shape[1]) - column) * along_x, (np.arange(shape[0]) - row) * along_y
    return View(shape, x, -y[::-1] + 0.0 if y_up else y, pixel_size, y_up)


def from_markers(
    shape: tuple[int, int], pixels: np.ndarray, wall: np.ndarray, pixel_size: float | None = None
) -> View:
    """The grid that covers a frame, from markers' (column, row) and (x, y), each (n, 2).

    Three markers fix a turned and sheared view, and four or more a perspective too. Without
    `pixel_size`, a cell has the area of a pixel among the markers.
    """
    to_image = _fit(wall, pixels)
    to_wall = np.linalg.inv(to_image)
    misses = np.hypot(*(_project(to_image, wall) - pixels).T)
    if misses.max() > _WORST_MARKER:
        raise InputError(
            f"The markers fit no view of a flat wall: marker {misses.argmax() + 1} is "
            f"{misses.max():.3g} px off. Check each one's pixel and position."
        )
    corners = np.array([(c, r) for c in (0, shape[1] - 1) for r in (0, shape[0] - 1)], float)
    depths = np.c_[np.r_[corners, pixels], np.ones(4 + len(pixels))] @ to_wall[2]
    centre = _project(to_wall, pixels.mean(axis=0) + np.array([(0, 0), (1, 0), (0, 1)]))
    steps = centre[1:] - centre[0]
    size = pixel_size or float(f"{math.sqrt(abs(np.linalg.det(steps))):.6g}")
    extent = _project(to_wall, corners) / size
    low, high = np.ceil(extent.min(axis=0) - 1e-3), np.floor(extent.max(axis=0) + 1e-3)
    cells = np.prod(high - low + 1)
    if depths.min() * depths.max() <= 0 or cells > _LARGEST_GROWTH * math.prod(shape):
        cure = "or leave out the pixel size" if pixel_size else "and their order"
        raise InputError(
            f"By these markers the frame stretches over more than {_LARGEST_GROWTH} times its "
            f"number of pixels. Check each one's pixel and position, {cure}."
        )
    if (high - low).min() < 4:
        raise InputError(
            f"By these markers the frame is under 5 pixels of {size:g} m across. Check their "
            "units, or leave out the pixel size."
        )
    x, y = (np.arange(start, stop + 1) * size for start, stop in zip(low, high, strict=True))
    error = float(np.sqrt(np.mean(misses**2))) if len(wall) > 4 else None
    return View(shape, x, y, size, bool(np.linalg.det(steps) < 0), to_image, error)


def _fit(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The direct linear transform, on centred and scaled points."""
    if len(source) < 3:
        raise InputError(f"There are {len(source)} markers. Give at least 3, and better 5 or more.")
    before, after = _normaliser(source), _normaliser(target)
    points, (u, v) = (
        np.c_[_project(before, source), np.ones(len(source))],
        _project(after, target).T,
    )
    rows = np.r_[
        np.c_[points, 0 * points, -u[:, None] * points[:, :2]],
        np.c_[0 * points, points, -v[:, None] * points[:, :2]],
    ][:, : 6 if len(source) == 3 else 8]
    solution, _, rank, _ = np.linalg.lstsq(rows, np.r_[u, v], rcond=1e-4)
    matrix = np.r_[solution, np.zeros(8 - len(solution)), 1].reshape(3, 3)
    if rank < len(solution) or np.linalg.cond(matrix) > 1e4:
        raise InputError(
            "Too many of the markers lie on one line. Spread them to the corners of the wall."
        )
    return np.asarray(np.linalg.inv(after) @ matrix @ before)


def _normaliser(points: np.ndarray) -> np.ndarray:
    (x, y), spread = points.mean(axis=0), math.sqrt(points.var(axis=0).sum()) or 1.0
    return np.array([[1, 0, -x], [0, 1, -y], [0, 0, spread]]) / spread


def _project(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    mapped = points @ matrix[:, :2].T + matrix[:, 2]
    return np.asarray(mapped[:, :2] / mapped[:, 2:])


def _interpolator(
    sources: np.ndarray, shape: tuple[int, int], taps: tuple[int, ...]
) -> tuple[Any, np.ndarray]:
    """Lagrange interpolation as a sparse matrix, and where all its pixels lie in the frame."""
    from scipy import sparse

    weights, indices, inside = [], [], np.ones(sources.shape[1], bool)
    for at, length in zip(sources, shape[::-1], strict=True):
        part = at - np.floor(at)
        weight = np.stack(
            [math.prod((part - b) / (a - b) for b in taps if b != a) for a in taps], axis=1
        )
        index = np.floor(at).astype(np.int32)[:, None] + np.array(taps, np.int32)
        inside &= (((index >= 0) & (index < length)) | (weight == 0)).all(axis=1)
        weights.append(weight)
        indices.append(index.clip(0, length - 1))
    matrix = sparse.csr_array(
        (
            (weights[1][:, :, None] * weights[0][:, None]).ravel(),
            (indices[1][:, :, None] * shape[1] + indices[0][:, None]).ravel(),
            np.arange(len(inside) + 1, dtype=np.int32) * len(taps) ** 2,
        ),
        shape=(len(inside), math.prod(shape)),
    )
    matrix.eliminate_zeros()
    return matrix, inside
