"""The infrared operations that every back end provides, as `backend.thermal`.

Host arrays go in and new host arrays come out. `frames` is always a whole batch (frame, y, x), of
any real dtype and layout. It is read as float32, and images come back as float32. `workers` is
the number of threads, and never changes a result. A shape that does not fit is a ValueError;
whether a value makes physical sense is for the caller to check.

On a GPU each such call crosses the bus. Several in a row belong in one `Thermal.run`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntFlag
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np

from thermopiv.backends.refinement import Array

Value = float | np.ndarray  # a number, or an array as each field says; kept in float64

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)
LARGEST_MEDIAN = 9
MENDING_MEDIANS = (3, 7)  # repeated in kernels/cuda/thermal.cu


class TemperatureFlag(IntFlag):
    """The values are stored, and repeated in kernels/core. Out of range, kelvin are still given."""

    BELOW_RANGE = 1
    ABOVE_RANGE = 2
    NO_SOLUTION = 4  # NaN: no signal is left for the surface, or an input is NaN
    REPLACED = 8
    SATURATED = 16
    UNREADABLE = 32
    REPEATED = 64  # it keeps its temperature, and is left out of the statistics


class BalanceFlag(IntFlag):
    """The values are repeated in kernels/core. With either, h is NaN."""

    NEAR_FLUID = 1  # |wall - fluid| <= threshold
    MISSING = 2  # an input is not finite; never set together with NEAR_FLUID


@dataclass(frozen=True, eq=False)
class Planck:
    """A black body gives the counts R / (exp(B / T) - F) - O. Each is a number or a (y, x) map."""

    r: Value
    b: Value
    f: Value
    o: Value


@dataclass(frozen=True, eq=False)
class Conditions:
    """Each is a number, or (frame,). Kelvin. A temperature that has no weight is not used."""

    reflected_temperature: Value = 293.15
    air_temperature: Value = 293.15
    window_temperature: Value = 293.15
    air_transmission: Value = 1.0
    window_transmission: Value = 1.0


@dataclass(frozen=True, eq=False)
class Moments:
    """Of the finite values of each pixel. The variance is `squares / (count - 1)`."""

    count: np.ndarray  # int64 (y, x)
    mean: np.ndarray  # float64; NaN where the count is 0
    squares: np.ndarray  # float64: the sum of squared deviations from the mean

    def merge(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        step = np.where((self.count > 0) & (other.count > 0), other.mean - self.mean, 0.0)
        mean = np.where(self.count > 0, self.mean + step * share, other.mean)
        return Moments(count, mean, self.squares + other.squares + step**2 * self.count * share)


@dataclass(frozen=True, eq=False)
class Foil:
    """SI. Each is a number, a (y, x) map, (frame, 1, 1) or (frame, y, x)."""

    heat_flux: Value  # W/m², from the heater
    fluid_temperature: Value
    ambient_temperature: Value
    emissivity: Value
    radiating_sides: Value = 1.0
    back_coefficient: Value = 0.0  # W/(m² K), to the ambient
    heat_capacity: Value = 0.0  # J/(m² K): density x specific heat x thickness
    resistance: Value = 0.0  # m² K/W: sum of thickness / conductivity, seen face to wall
    threshold: Value = 0.0  # K


class Balance(NamedTuple):
    """All are (frame, y, x). Fluxes are in W/m², and T is the temperature that was seen."""

    h: np.ndarray  # convection / (wall_temperature - fluid_temperature); NaN where flagged
    convection: np.ndarray  # heat_flux - radiation - back_loss + conduction - storage
    radiation: np.ndarray  # radiating_sides x emissivity x STEFAN_BOLTZMANN x (T⁴ - ambient⁴)
    back_loss: np.ndarray  # back_coefficient x (T - ambient)
    storage: np.ndarray  # heat_capacity x rate
    wall_temperature: np.ndarray  # T - (heat_flux - radiation) x resistance
    flags: np.ndarray  # uint8 of BalanceFlag


ThermalWork = Callable[..., Iterable[Any]]
"""Of a `ResidentThermal`, the batch's slice of the frames, and that batch of each stack."""


class Thermal(Protocol):
    def run(self, work: ThermalWork, *stacks: Array) -> Iterable[Any]:
        """What `work` gives, on the host. The stacks go to it once, and its results come back once.

        The stacks have the same frames, and may be on a GPU already. `work` may be called for
        several batches of them, from several threads, and for one batch twice. Its arrays are
        joined along the frames, and its `Moments` merged. What it gives as `Kept` is left out.
        """

    def temperature(
        self,
        counts: np.ndarray,
        planck: Planck,
        emissivity: Value = 1.0,
        conditions: Conditions | None = None,
        *,
        limits: tuple[float, float] = (-inf, inf),
        count_limits: tuple[float, float] = (-inf, inf),
        workers: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Kelvin, and uint8 of TemperatureFlag. `emissivity` may be a (y, x) map.

        With W(T) = R / (exp(B / T) - F), the transmissions a (air) and w (window), it solves
        counts + O = w (a (e W(T) + (1 - e) W(reflected)) + (1 - a) W(air)) + (1 - w) W(window).
        A solution has W > 0 and R / W + F > 1. A pixel is out of range if its temperature is
        strictly outside `limits`, or its counts strictly outside `count_limits`.
        uint8, uint16 and float32 counts are read as they are. Up to 3000 K the result is within
        0.0003 K of float64 arithmetic.
        """

    def accumulate(
        self, frames: np.ndarray, skipped: np.ndarray | None = None, *, workers: int = 1
    ) -> Moments:
        """Over the frames, passing over NaN, infinity, and those that are true in `skipped`.

        Join batches with `Moments.merge`.
        """

    def median(
        self, frames: np.ndarray, size: int, only: np.ndarray | None = None, *, workers: int = 1
    ) -> np.ndarray:
        """The median of the finite pixels of the image in each size x size window.

        `size` is odd, up to LARGEST_MEDIAN. An even number of pixels gives the mean of the middle
        two, and none gives NaN. With `only`, a boolean (y, x) map, its true pixels are left out
        of every window and are the only ones replaced; the others are copied, NaN included.
        """

    def correlate(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, *, workers: int = 1
    ) -> np.ndarray:
        """out[y, x] = sum of along_y[j] along_x[i] frame[y + j - ry, x + i - rx].

        The taps are 1-D, of any odd lengths 2 r + 1. The frame is zero beyond its edges, and a
        NaN spreads as far as the taps reach: put zeros in masked pixels. The sums are float32,
        so take the frame's level off first if the taps form a derivative.
        """

    def laplacian(
        self,
        frames: np.ndarray,
        smoothing: np.ndarray,
        curvature: np.ndarray,
        x_factor: float = 1.0,
        y_factor: float = 1.0,
        *,
        workers: int = 1,
    ) -> np.ndarray:
        """In one pass, with taps of one length, and under the rules of `correlate`:

        x_factor correlate(frames, smoothing, curvature)
        + y_factor correlate(frames, curvature, smoothing)
        """

    def balance(
        self,
        frames: np.ndarray,
        foil: Foil,
        conduction: np.ndarray | None = None,
        rate: np.ndarray | None = None,
        *,
        workers: int = 1,
    ) -> Balance:
        """The heated thin foil, pixel by pixel in float64, from temperatures in kelvin.

        `conduction` is the heat gained sideways, + k s ∇²T in W/m², and `rate` is ∂T/∂t in K/s.
        Both have the shape of `frames`; None is zero.
        """


class ResidentThermal(Thermal, Protocol):
    """Inside `run`: frames and results lie where the back end computes, and nothing waits.

    A map may be a host array, or come from `from_host`. `backends.reference` defines each step.
    """

    def from_host(self, table: np.ndarray) -> Array:
        """A map that will not change. A GPU gets it once, for as long as it lives."""

    def rescale(self, values: Array, factor: float, offset: float) -> tuple[Array, Array]:
        """As `temperature`, for values that are temperatures in another unit."""

    def screen(
        self, counts: Array, kelvin: Array, flags: Array, limits: Array | None, full_scale: float
    ) -> None:
        """Flag counts outside each pixel's float32 `limits` (2, y, x), and blank saturated ones."""

    def mend(self, kelvin: Array, flags: Array, bad: Array, *, workers: int = 1) -> Array:
        """Kelvin with the median of the good neighbours where the uint8 map `bad` is not 0.

        It updates `flags`, and may change `kelvin`.
        """

    def mark(self, kelvin: Array, flags: Array, marks: np.ndarray) -> None:
        """Add a host uint8 of TemperatureFlag to each frame. UNREADABLE first blanks the frame."""

    def subtract(self, frames: Array, others: Array, step: int = 1) -> Array:
        """The difference of float32 frames, at every `step`th row and column."""

    def join(self, parts: Sequence[Array]) -> Array:
        """Along the frames."""
