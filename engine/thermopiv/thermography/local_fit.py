"""The Laplacian of a quartic that is fitted, with bell-shaped weights, around each point.

In the open this is a fixed fourth-order filter. Beside a mask or an edge the fit takes the pixels
that exist, so it stays exact for quartics and only its noise grows. A wide fit varies slowly: it
is made on nodes half a width apart, and interpolated.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from thermopiv.backends.thermal import Thermal
from thermopiv.thermography.noise import Noise
from thermopiv.thermography.window import DEGREE, Window

Grid = tuple[np.ndarray, np.ndarray]  # the rows and the columns of the nodes

# The powers of y and of x in each term, lowest degree first.
_Y, _X = np.array([(j, n - j) for n in range(DEGREE + 1) for j in range(n + 1)]).T
# Where pixels are too few for a quartic, its highest terms give way.
_RIDGE = np.diag(np.where(_X + _Y > 2, 1e-11, 1e-15))
_MIXERS = np.random.default_rng(1).integers(0, 2**64, 6, np.uint64) | np.uint64(1)


class LocalFit:
    """x_factor d²/dx² + y_factor d²/dy², at one width, for images with these valid pixels.

    The result is NaN where the pixels in reach do not fix a curvature, or if `strict` a quartic.
    """

    def __init__(
        self, valid: np.ndarray, width: float, factors: tuple[float, float], strict: bool = False
    ) -> None:
        self._exact = np.less_equal(_X + _Y, DEGREE if strict else 2)
        self.valid, self.factors, self.window = valid, factors, Window(width)
        self.width, self.step = width, 1 if width < 4 else round(width / 2)
        self.grid: Grid = (_nodes(valid.shape[0], self.step), _nodes(valid.shape[1], self.step))
        if self.step == 1:
            self.inside = valid
            self._own = valid & ~ndimage.minimum_filter(
                valid, 2 * self.window.radius + 1, mode="constant"
            )
            rows, columns = np.nonzero(self._own)
            shift = np.zeros((2, len(rows)), int)
        else:
            self.inside = valid[np.ix_(*self.grid)]
            self._own = np.ones(self.inside.shape, bool)
            rows, columns, shift = self._centres()
        self._rows, self._columns = rows, columns
        self._coefficients, variance = self._solve(shift)
        self._kernel = Window(min(width, 30)).kernel(factors)  # its shape is what matters
        self._variance = np.full(self._own.shape, np.nan, np.float32)
        if self.step == 1:
            self._variance[valid] = np.sum(self._kernel**2)
        self._variance[self._own] = variance

    def __call__(self, image: np.ndarray, thermal: Thermal, workers: int = 1) -> np.ndarray:
        """On the nodes. The image has had its level taken off, and is zero where not valid."""
        window = self.window
        if self.step == 1:
            ((result,),) = thermal.run(
                lambda there, _, frames: [window.apply(frames, self.factors, there, workers)],
                image[None].astype(np.float32),
            )
        else:
            result = np.empty(self._own.shape, np.float32)
        moments = self._sums(image, window.taps)
        result[self._own] = np.einsum("nk,nk->n", moments[:, _Y, _X], self._coefficients)
        return np.where(self.inside, result, np.nan) if self.step == 1 else result

    def deviation(self, noise: Noise) -> np.ndarray:
        """Of the result on the nodes."""
        return np.sqrt(noise.through(self._kernel, self.width) * self._variance)

    def _centres(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A node deep in a mask continues the fit of the nearest node that touches the surface."""
        touching = self.inside
        if not touching.all():
            touching = ndimage.maximum_filter(self.valid, 2 * self.step - 1)[np.ix_(*self.grid)]
        source = ndimage.distance_transform_edt(
            ~touching, return_distances=False, return_indices=True
        )
        rows, columns = (self.grid[axis][source[axis]].ravel() for axis in (0, 1))
        nodes = np.reshape(np.meshgrid(*self.grid, indexing="ij"), (2, -1))
        shift = nodes - np.array([rows, columns])
        return rows, columns, np.clip(shift, -3 * self.step, 3 * self.step)

    def _solve(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each node's moments are multiplied by, and the variance that results.

        Nodes that see the same pattern of pixels share one solution.
        """
        window, present = self.window, self.valid.astype(float)
        key = np.column_stack([self._fingerprints(), shift.T]).astype(np.uint64) @ _MIXERS
        _, first, pattern = np.unique(key, return_index=True, return_inverse=True)

        def gram(weights: np.ndarray) -> np.ndarray:
            sums = self._sums(present, weights[:, None] * window.powers, first)
            return sums[:, _Y[:, None] + _Y, _X[:, None] + _X]

        y, x = shift[:, first, None] / window.reach
        wanted = self.factors[0] * _X * (_X - 1) * x ** np.maximum(_X - 2, 0) * y**_Y
        wanted += self.factors[1] * _Y * (_Y - 1) * y ** np.maximum(_Y - 2, 0) * x**_X
        wanted /= window.reach**2
        normal = gram(window.weights)
        scale = normal[:, :1, :1]
        solution = np.linalg.solve(normal + scale * _RIDGE, wanted[..., None])
        miss = np.abs((normal @ solution)[..., 0] - wanted)[:, self._exact].max(axis=1)
        solution[miss > 1e-3 * sum(self.factors) / window.reach**2] = np.nan
        variance = np.abs(solution.mT @ gram(window.weights**2) @ solution)
        return solution[pattern, :, 0], variance[pattern, 0, 0]

    def _fingerprints(self) -> np.ndarray:
        """Four whole numbers a node, which are equal where nodes see the same pattern of pixels."""
        if self.valid.all():
            rows, columns, (height, length) = self._rows, self._columns, self.valid.shape
            room = np.column_stack([rows, height - 1 - rows, columns, length - 1 - columns])
            return np.minimum(room, self.window.radius)
        # Sums of whole numbers are exact.
        marks = np.random.default_rng(0).integers(1, 2**16, (len(self.window.weights), 2))
        sums = self._sums(self.valid.astype(float), marks.astype(float))
        return sums.reshape(-1, 4).astype(np.int64)

    def _sums(
        self, image: np.ndarray, taps: np.ndarray, nodes: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """(node, column of taps along y, column of taps along x), zero beyond the edges."""
        radius, size = self.window.radius, len(taps)
        rows, columns = self._rows[nodes], self._columns[nodes]
        lines, line = np.unique(rows, return_inverse=True)
        down = np.zeros((len(lines), taps.shape[1], image.shape[1] + 2 * radius))
        for target, row in zip(down, lines, strict=True):
            top, bottom = max(row - radius, 0), min(row + radius + 1, len(image))
            part = taps[top - row + radius : bottom - row + radius]
            target[:, radius:-radius] = part.T @ image[top:bottom]
        places, place = np.unique(columns, return_inverse=True)
        if 4 * len(rows) < len(lines) * len(places):  # few nodes, scattered
            return sliding_window_view(down, size, axis=2)[line, :, columns] @ taps
        flat = down.reshape(-1, down.shape[2])
        sums = np.array([flat[:, column : column + size] @ taps for column in places])
        return sums.reshape(len(places), *down.shape[:2], -1)[place, line]

    @cached_property
    def pixels(self) -> Grid:
        return np.arange(self.valid.shape[0]), np.arange(self.valid.shape[1])


def regrid(values: np.ndarray, source: Grid, target: Grid, order: int = 3) -> np.ndarray:
    """Interpolate between two grids of nodes."""
    if values.shape == tuple(map(len, target)):
        return values
    down, across = (_lagrange(a, b, order) for a, b in zip(source, target, strict=True))
    result: np.ndarray = down @ (across @ values.T).T
    return result


def regrid_positive(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The same for values that are above zero and span decades."""
    if values.shape == tuple(map(len, target)):
        return values
    return np.exp(regrid(np.log(np.maximum(values, 1e-30)), source, target, order=1))


def _lagrange(source: np.ndarray, target: np.ndarray, order: int) -> sparse.csr_array:
    count = min(order + 1, len(source))
    start = np.clip(np.searchsorted(source, target, "right") - count // 2, 0, len(source) - count)
    index = start[:, None] + np.arange(count)
    at, weights = source[index], np.ones(index.shape, np.float32)
    for i in range(count):
        for j in set(range(count)) - {i}:
            weights[:, i] *= (target - at[:, j]) / (at[:, i] - at[:, j])
    starts = count * np.arange(len(target) + 1)
    return sparse.csr_array((weights.ravel(), index.ravel(), starts), (len(target), len(source)))


def _nodes(size: int, step: int) -> np.ndarray:
    count = min(size, max(5, -(-(size - 1) // step) + 1))
    return np.round(np.linspace(0, size - 1, count)).astype(int)
