"""Material points of the first frame, carried through the increments. Vectors are (x, y), in px."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from thermopiv.extensometry.flags import Flag

_MIDPOINT_ITERATIONS = 6  # each shrinks the error by half the increment's gradient
_LEAST_SUPPORT = 0.28  # share of the strain window's nodes; a corner has a little more
_FULL_SUPPORT = 0.75
# Of a window's size, from its centre. Over a half, since the filters feel what lies beside it.
_REACH = 0.625


class Tracker:
    """Holds one frame's state, so its memory does not grow with the sequence."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        window: tuple[int, int],
        strain_window: int,
        mask: np.ndarray | None,
    ) -> None:
        self._grid = np.stack(np.meshgrid(x, y), axis=-1)
        self._step = np.array([x[1] - x[0], y[1] - y[0]])
        self._reach, self._strain_window = _REACH * np.array(window), strain_window
        self._positions = self._grid.copy()
        self._gradient = np.tile(np.eye(2), (len(y), len(x), 1, 1))
        self.flags = np.zeros((len(y), len(x)), np.uint8)
        self._outline: np.ndarray = np.empty((0, 2))
        if mask is not None:
            self._outline = np.argwhere(mask & ndimage.binary_dilation(~mask))[:, ::-1] * 1.0
            on_mask = mask[np.ix_(y.astype(int), x.astype(int))]
            self.flags[on_mask | self._near_outline(self._outline)] = Flag.MASKED

    @property
    def displacement(self) -> np.ndarray:
        """(y, x, 2), NaN where flagged."""
        return np.where(self.flags[..., None] == 0, self._positions - self._grid, np.nan)

    @property
    def deformation_gradient(self) -> np.ndarray:
        """(y, x, 2, 2), NaN where flagged."""
        return np.where(self.flags[..., None, None] == 0, self._gradient, np.nan)

    def advance(self, shifts: np.ndarray, flags: np.ndarray) -> None:
        """Apply one increment, as `Increments` gives it."""
        live = self.flags == 0
        if not live.any():
            return
        start = self._positions[live]
        field, faults = self._field(shifts, flags)
        if len(self._outline) and not faults.all():
            # Where the outline is at half-way decides which windows see only the specimen.
            field, _ = self._field(shifts, self._on_specimen(flags, self._outline, start))
            outline, middle = (self._midpoints(field, at) for at in (self._outline, start))
            field, faults = self._field(shifts, self._on_specimen(flags, outline, middle))
            self._outline = 2 * self._midpoints(field, self._outline) - self._outline
        middle = self._midpoints(field, start)
        half = self._sample(field, middle)[:, 2:].reshape(-1, 2, 2) / 2
        # The path runs from m - d(m)/2 to m + d(m)/2; this is the derivative of end by start.
        change = np.linalg.solve(np.eye(2) - half, np.eye(2) + half)
        self._gradient[live] = change @ self._gradient[live]
        self._positions[live] = 2 * middle - start
        node, inside = self._nearest(middle)
        self.flags[live] = np.where(inside, faults[node], Flag.LEFT_IMAGE)

    def correct(self, displacement: np.ndarray, gradient: np.ndarray) -> None:
        """Take these, shaped as the properties are, wherever they are not NaN."""
        known = ~np.isnan(displacement[..., 0])
        self._positions[known] = self._grid[known] + displacement[known]
        self._gradient[known] = gradient[known]

    def _near_outline(self, outline: np.ndarray) -> np.ndarray:
        distance, _ = KDTree(outline / self._reach).query(
            self._grid / self._reach, p=np.inf, distance_upper_bound=1
        )
        return np.asarray(distance < 1)

    def _on_specimen(
        self, flags: np.ndarray, outline: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """The flags, with every window masked that touches the outline or lies beyond it."""
        regions, _ = ndimage.label(~self._near_outline(outline))
        held = np.setdiff1d(regions[self._nearest(points)[0]], [0])
        return np.where(np.isin(regions, held), flags, Flag.MASKED).astype(np.uint8)

    def _field(self, shifts: np.ndarray, flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift and its gradient (6, y, x) without gaps, and where they are not measured."""
        planes, support = _fit_planes(shifts, flags == 0, self._strain_window)
        # Beside an edge a patch is cut short, and so noisy. A wider one makes up for it.
        wider, _ = _fit_planes(shifts, flags == 0, self._strain_window + 4)
        planes = np.where(support[..., None, None] < _FULL_SUPPORT, wider, planes)
        sound = support >= _LEAST_SUPPORT
        faults = np.where((flags == 0) & ~sound, Flag.LOST_CORRELATION, flags).astype(np.uint8)
        if faults.all():
            return np.zeros((6, *flags.shape)), faults
        # Gaps continue the nearest plane, for the sake of points in the cells beside them.
        rows, columns = ndimage.distance_transform_edt(faults != 0, return_indices=True)[1]
        slopes = planes[rows, columns] / self._step
        away = self._grid - self._grid[rows, columns]
        values = shifts[:, rows, columns] + np.einsum("yxij,yxj->iyx", slopes, away)
        return np.concatenate([values, np.moveaxis(slopes.reshape(*rows.shape, 4), 2, 0)]), faults

    def _midpoints(self, field: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Solves m = start + d(m) / 2."""
        middle = start
        for _ in range(_MIDPOINT_ITERATIONS):
            within = np.clip(middle, self._grid[0, 0], self._grid[-1, -1])
            values = self._sample(field, within)
            beyond = np.einsum("nij,nj->ni", values[:, 2:].reshape(-1, 2, 2), middle - within)
            middle = start + (values[:, :2] + beyond) / 2
        return middle

    def _sample(self, field: np.ndarray, points: np.ndarray) -> np.ndarray:
        index = ((points - self._grid[0, 0]) / self._step).T[::-1]
        return np.stack(
            [ndimage.map_coordinates(part, index, order=1, mode="nearest") for part in field], 1
        )

    def _nearest(self, points: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        index = np.rint((points - self._grid[0, 0]) / self._step).astype(int)[:, ::-1]
        within = np.clip(index, 0, np.array(self.flags.shape) - 1)
        return tuple(within.T), (index == within).all(axis=1)


def _fit_planes(shifts: np.ndarray, valid: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares slopes (y, x, 2, 2) a node, and the share of valid nodes behind them."""
    offsets = np.arange(size, dtype=float) - size // 2

    def moment(values: np.ndarray, across: int, down: int) -> np.ndarray:
        rows = ndimage.correlate1d(values, offsets**across, axis=-1, mode="constant")
        return np.asarray(ndimage.correlate1d(rows, offsets**down, axis=-2, mode="constant"))

    powers = ((0, 0), (1, 0), (0, 1))
    weight, known = valid.astype(float), np.where(valid, shifts, 0).astype(float)
    normal = np.array([[moment(weight, a + c, b + d) for a, b in powers] for c, d in powers])
    normal = np.moveaxis(normal, (0, 1), (2, 3))
    sums = np.moveaxis(np.array([moment(known, *power) for power in powers]), (0, 1), (2, 3))
    # The determinant is a whole number, and zero for nodes in one line.
    sound = np.linalg.det(normal) > 0.5
    support = sound * normal[..., 0, 0] / size**2
    normal[~sound] = np.eye(3)
    return np.linalg.solve(normal, sums)[..., 1:, :].swapaxes(-1, -2), support
