"""What every back end provides, and the tables that the science hands to it.

Operations work on batches: the first axis of every `Array` is the pair. An `Array` lives where
the back end computes; tables (`np.ndarray`) live on the host and never change.
"""

import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from thermopiv.backends.refinement import RefinementOperations
from thermopiv.backends.search import SearchOperations
from thermopiv.backends.thermal import Thermal
from thermopiv.backends.vectors import VectorOperations

Array = Any  # a NumPy or a CuPy array

PAD = 4  # px of zeros round a prepared image, for the spline's taps
FFT_SIZES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
PLANE_EXTRAS = 8
FRAME_DTYPES = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))


class Peak(IntEnum):
    """The channels that `correlate` gives for each window. All are NaN where it has no texture."""

    U = 0
    V = 1
    SECOND_U = 2  # NaN where there is no second peak
    SECOND_V = 3
    HEIGHT = 4  # correlation coefficient
    RATIO = 5  # first peak over second
    SIGNIFICANCE = 6  # height over the scatter of pure noise's correlation


@dataclass(frozen=True, eq=False)
class Taps:
    """A banded matrix: `out[i] = sum(weights[i, k] * source[first[i] + k])`, all within bounds."""

    first: np.ndarray  # int32 (outputs,)
    weights: np.ndarray  # float32 (outputs, band)

    @cached_property
    def bounds(self) -> tuple[int, int]:
        """The first source that is read, and the one after the last."""
        return int(self.first.min()), int(self.first.max()) + self.weights.shape[1]


@dataclass(frozen=True, eq=False)
class Conditioning:
    """How raw frames become the images that are correlated."""

    background: np.ndarray | None  # (2, y, x) in the frames' dtype, one for each exposure
    mask: np.ndarray | None  # uint8 (y, x), non-zero where there is no flow
    prefilter: np.ndarray  # float32 (2, 4): centre and side taps, and their change with sharpening
    cap: float = np.inf  # the most that a pixel may stand above the floor, in units of contrast
    binnings: tuple[int, ...] = (1, 2)  # of the images that are used; another may be left unfilled


@dataclass(frozen=True, eq=False)
class WindowAxis:
    """The windows of one pass along x or y, in pixels of the image that the pass correlates."""

    starts: np.ndarray  # int32 (windows,)
    taper: np.ndarray  # float32 (size,): multiplies each image, so its square is the weight
    overlap: np.ndarray  # float32 (radius + 2,): share of the weight that survives each shift
    fft_size: int  # one of FFT_SIZES; smaller windows are padded with zeros

    @property
    def size(self) -> int:
        return len(self.taper)

    @property
    def radius(self) -> int:
        """The largest shift searched; less than half the FFT size."""
        return len(self.overlap) - 2


def plane_length(rows: WindowAxis, columns: WindowAxis) -> int:
    return (2 * rows.radius + 3) * (2 * columns.radius + 3) + PLANE_EXTRAS


@dataclass(frozen=True, eq=False)
class SelfPeak:
    """In a frame that was exposed twice, a peak must lie clear of zero, in this direction."""

    along_x: float
    along_y: float
    predicted: Array | None  # (n, 2, rows, columns): the shift that the deformation took out


@dataclass(frozen=True, eq=False)
class Validation:
    """The outlier test of one pass. Lengths are in pixels of the full image."""

    masked: np.ndarray  # uint8 (rows, columns)
    binning: int  # turns the peaks' shifts into pixels of the full image
    threshold: float
    noise: float  # the scatter that good vectors are allowed in a uniform flow
    weak_spread: float  # the most that the neighbours' scatter may excuse in a weak peak


class Operations(RefinementOperations, VectorOperations, SearchOperations, Protocol):
    """The stages of PIV. One instance serves one thread.

    What `prepare`, `equalize`, `warp` or `resample` without rows returns lasts until
    its next call.
    `backends.reference` defines each operation exactly.
    """

    def prepare(
        self,
        a: Array,
        b: Array,
        conditioning: Conditioning,
        compression: Array | None = None,
        masks: Array | None = None,
    ) -> tuple[Array, Array]:
        """(n, y, x) frames to spline coefficients (n, 2, y, x) and a copy binned by two.

        Both are padded by `PAD`, and are NaN where a pixel is masked or not finite. Each image is
        compressed and sharpened as its texture allows, or only by its pair's `compression` (n,).
        `masks`, one for each pair, take the place of the conditioning's.
        """

    def equalize(self, images: Array, width: int, normalize: bool) -> Array:
        """Prepared images less their sliding mean, and if asked over their sliding deviation."""

    def resample(self, field: Array, rows: Taps | None, columns: Taps) -> Array:
        """Apply banded matrices to the last two axes of (n, channels, rows, columns)."""

    def warp(
        self, images: Array, shifts: Array | None, rows: Taps | None, order: int, strip: int = 1
    ) -> Array:
        """Sample the first image at minus the shift and the second at plus it: (n, 2, y, x).

        `rows` expands `shifts` (n, 2, grid rows, x) to every strip of 1, 2 or 4 rows; None is no
        shift. Where either sample is missing, both are NaN.
        """

    def deform(
        self, images: Array, shifts: Array | None, rows: Taps | None, order: int, strip: int
    ) -> Any:
        """As `warp`, only for the operations on windows. A back end may leave the work to them."""

    def correlate(
        self,
        warped: Array,
        rows: WindowAxis,
        columns: WindowAxis,
        previous: tuple[Array, Array] | None = None,
        self_peak: SelfPeak | None = None,
    ) -> Array:
        """The `Peak` channels of each window: (n, 7, rows, columns).

        `previous` holds the peaks and flags of a pass on the same grid. A window that was
        accepted there and now peaks at zero shift needs no FFT, and keeps its peak ratio. That
        does not hold where `self_peak` rules out zero shift.
        """

    def scatter(self, warped: Array, rows: WindowAxis, columns: WindowAxis) -> Array:
        """One sigma of the random error in u and v, for windows that peak near zero shift.

        It is (n, 2, rows, columns), and NaN where the windows do not correlate.
        """

    def add_planes(
        self, warped: Array, rows: WindowAxis, columns: WindowAxis, total: Array
    ) -> None:
        """Add each window's correlation to (rows, columns, `plane_length`), pair after pair.

        The shifts up to one beyond the radius come row by row. Then the usable weight, the two
        energies, and the direct sums at zero and one pixel left, right, above and below.
        """

    def search_sums(
        self, total: Array, rows: WindowAxis, columns: WindowAxis, self_peak: SelfPeak | None = None
    ) -> Array:
        """The `Peak` channels of what `add_planes` has summed, as a batch of one."""

    def validate(
        self,
        peaks: Array,
        predicted: Array | None,
        validation: Validation,
        masked: Array | None = None,
    ) -> tuple[Array, Array]:
        """Predictor plus corrector (n, 2, rows, columns), NaN if rejected, and uint8 flags.

        `masked`, of each pair, takes the place of the validation's.
        """

    def fill(
        self, field: Array, flags: Array, predicted: Array | None, reach: int
    ) -> tuple[Array, Array]:
        """The field with no gaps, and its flags with REPLACED where neighbours filled one."""

    def from_host(self, array: np.ndarray) -> Array:
        """A contiguous array that will not change, where the back end computes."""

    def to_host(self, array: Array) -> np.ndarray:
        """Wait for an array and give it as NumPy's."""


class Kept(NamedTuple):
    """A result of work on a GPU that stays there, and is not delivered."""

    whole: Array  # for all the pairs or frames, on the GPU that holds them
    batch: Array  # goes to its place in `whole`


Work = Callable[..., tuple[Array, ...]]  # of the `Operations`, a, b, and the masks if any
Add = Callable[[Operations, Array, Array, Array], None]  # a batch of pairs, to a total
Deliver = Callable[[slice, tuple[np.ndarray, ...]], None]


class Backend(Protocol):
    """A place to compute. Thread-safe."""

    name: str
    description: str

    @property
    def thermal(self) -> Thermal:
        """The infrared operations."""

    def staging(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray | None:
        """Host memory to read frames into, from which `run` takes them with no further copy.

        None where any memory does as well, or none is to be had. Let go of it soon.
        """

    def minimum(self, frames: Array, into: np.ndarray | None = None) -> np.ndarray:
        """Each pixel's minimum over (n, y, x), ignoring NaN, folded into `into` if given."""

    def run(
        self,
        work: Work,
        a: Array,
        b: Array,
        deliver: Deliver,
        workers: int = 1,
        masks: Array | None = None,
    ) -> None:
        """Split the pairs into batches, call `work` on each, and deliver its arrays on the host.

        `work` gets contiguous frames of `frame_dtype`, and then any `masks`, one for each pair, as
        uint8. `deliver` gets the batch's place among the pairs, possibly from several threads, and
        must copy what it keeps.
        """

    def add_up(
        self,
        add: Add,
        parts: Iterable[tuple[Array, Array]],
        shape: tuple[int, ...],
        workers: int = 1,
    ) -> np.ndarray:
        """A float32 total that stays where the back end computes until every part is in it.

        `add` gets the pairs in order, as `work` does. It must change the total last, and wholly
        or not at all, since a batch that runs out of memory is tried again.
        """

    def borrow(self, threads: int) -> AbstractContextManager[Operations]:
        """Operations for the calling thread, for work that has no frames."""


def frame_dtype(*dtypes: Any) -> np.dtype:
    """The one of `FRAME_DTYPES` in which frames of these types are processed."""
    common = np.result_type(*dtypes).newbyteorder("=")
    return common if common in FRAME_DTYPES else np.dtype(np.float32)


def on_device(array: Any) -> bool:
    """Whether this is a CuPy array; asks without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def on_host(array: Any) -> np.ndarray:
    return np.asarray(array.get() if on_device(array) else array)
