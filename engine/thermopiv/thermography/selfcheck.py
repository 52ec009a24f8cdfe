"""Comparing a GPU's infrared operations with the host's, before it sees any of the user's data."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass

import numpy as np

from thermopiv import backends
from thermopiv.backends.interface import Array, Backend
from thermopiv.backends.thermal import (
    Conditions,
    Foil,
    Planck,
    ResidentThermal,
    TemperatureFlag,
    Thermal,
)

_FIRST_USE_SHAPE = (3, 21, 70)
_FULL_SHAPE = (3, 9, 1101)  # wider than one block's share of a row

Case = Callable[[Thermal], Iterable[np.ndarray]]


@dataclass(frozen=True)
class Agreement:
    case: str
    share: float  # of the values in the worst output

    @property
    def passed(self) -> bool:
        return self.share == 1

    def __str__(self) -> str:
        return f"{self.case}: {self.share:.2%} of values within rounding"


def choose_backend(name: str) -> Backend:
    """A back end that is fit for infrared work."""
    return backends.select(name, _first_use)


def compare(
    candidate: Backend, trusted: Backend, shape: tuple[int, int, int] = _FULL_SHAPE
) -> Iterator[Agreement]:
    """Every operation, with maps and missing pixels, on both back ends."""
    for name, case in _cases(shape).items():
        shares = [
            np.isclose(ours, theirs, rtol=1e-6, atol=1e-4, equal_nan=True).mean()
            for ours, theirs in zip(case(candidate.thermal), case(trusted.thermal), strict=True)
        ]
        yield Agreement(name, float(min(shares)))


def _cases(shape: tuple[int, int, int]) -> dict[str, Case]:
    random = np.random.default_rng(0)
    gain = random.uniform(0.9, 1.1, shape[1:])
    bad = random.random(shape[1:]) < 0.05
    counts = random.integers(0, 256, shape)
    noise, other = random.normal(size=(2, *shape))
    kelvin = np.where(random.random(shape) < 0.05, np.nan, 310 + noise)
    planck = Planck(2e4 * gain, 1400 * gain, 1.0, -10 * gain)
    conditions = Conditions(np.linspace(280, 300, shape[0]), 295.0, 290.0, 0.98, 0.9)
    foil = Foil(650 * gain, 309.0, 295.0, 0.95, 1, 2.0, 700.0, 1e-4, 0.1)
    limits = np.array([20 * gain, 200 * gain], np.float32)
    cluster = bad.astype(np.uint8)
    cluster[:5, :9] = 1  # too large for one median, and at its corner for either
    lost, repeated = TemperatureFlag.UNREADABLE, TemperatureFlag.REPEATED
    marks = np.resize([0, lost, repeated], shape[0]).astype(np.uint8)
    smoothing, curvature = random.uniform(-0.2, 0.2, (2, 41))

    def temperature(dtype: type) -> Case:
        return lambda thermal: thermal.temperature(
            counts.astype(dtype), planck, 0.85 * gain, conditions, count_limits=(5, 250)
        )

    def steps(dtype: type) -> Case:
        def work(there: ResidentThermal, part: slice, batch: Array) -> tuple[Array, ...]:
            found, flags = there.rescale(batch, 0.5, -4.0)
            there.screen(batch, found, flags, there.from_host(limits), 250)
            mended = there.mend(found, flags, there.from_host(cluster))
            there.mark(mended, flags, marks[part])
            return mended, flags, there.subtract(mended, there.rescale(batch, 0.25, 1.0)[0], 2)

        return lambda thermal: thermal.run(work, counts.astype(dtype))

    return {
        **{
            f"{case.__name__} from {np.dtype(dtype)}": case(dtype)
            for case in (temperature, steps)
            for dtype in (np.uint8, np.uint16, np.float32)
        },
        "accumulation": lambda thermal: astuple(thermal.accumulate(kelvin, marks == lost)),
        "median": lambda thermal: [thermal.median(kelvin, 3), thermal.median(kelvin, 9, bad)],
        "smoothing": lambda thermal: [thermal.correlate(noise, smoothing, curvature[:7])],
        "Laplacian": lambda thermal: [thermal.laplacian(noise, smoothing, curvature, 2.0, 0.5)],
        "foil balance": lambda thermal: thermal.balance(kelvin, foil, 50 * noise, other / 10),
    }


def _first_use(gpu: Backend, host: Backend) -> str | None:
    return next((str(a) for a in compare(gpu, host, _FIRST_USE_SHAPE) if not a.passed), None)
