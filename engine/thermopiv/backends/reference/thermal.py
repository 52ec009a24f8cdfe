"""The definition of the infrared operations."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thermopiv.backends.thermal import (
    STEFAN_BOLTZMANN,
    Balance,
    BalanceFlag,
    Moments,
    TemperatureFlag,
)

_WINDOWS_AT_ONCE = 1 << 16  # bounds the median's memory


class NumpyThermalKernels:
    """One frame at a time where that bounds the memory, and on one thread."""

    @np.errstate(all="ignore")
    def temperature(
        self,
        counts: np.ndarray,
        sensor: list[np.ndarray],
        conditions: np.ndarray,
        limits: tuple[float, ...],
        workers: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        r, b, f, o, emissivity = (field[0] for field in sensor)
        coldest, hottest, fewest, most = limits
        kelvin, flags = np.empty(counts.shape, np.float32), np.empty(counts.shape, np.uint8)

        def emitted(weight: np.ndarray, temperature: float) -> np.ndarray:
            return np.where(weight == 0, 0, weight * r / (np.exp(b / temperature) - f))

        for k, (reflected, air, window, through_air, through_window) in enumerate(conditions):
            through_both = through_air * through_window
            stray = (
                emitted(through_both * (1 - emissivity), reflected)
                + emitted(through_window * (1 - through_air), air)
                + emitted(1 - through_window, window)
            )
            seen = counts[k].astype(np.float64)
            share = through_both * emissivity
            signal = np.where(share > 0, (seen + o - stray) / share, np.nan)
            ratio = r / signal + f
            found = (b / np.log(ratio)).astype(np.float32)
            solved = (signal > 0) & (signal < np.inf) & (ratio > 1) & (found > 0) & (found < np.inf)
            kelvin[k] = np.where(solved, found, np.nan)
            flags[k] = (
                ((kelvin[k] < coldest) | (seen < fewest)) * TemperatureFlag.BELOW_RANGE
                | ((kelvin[k] > hottest) | (seen > most)) * TemperatureFlag.ABOVE_RANGE
                | ~solved * TemperatureFlag.NO_SOLUTION
            )
        return kelvin, flags

    @np.errstate(all="ignore")
    def accumulate(self, frames: np.ndarray, skipped: np.ndarray | None, workers: int) -> Moments:
        frames = without(frames, skipped)
        usable = np.isfinite(frames)
        count = usable.sum(axis=0, dtype=np.int64)
        mean = frames.sum(axis=0, dtype=np.float64, where=usable) / count
        squares = np.zeros(mean.shape)
        for frame, finite in zip(frames, usable, strict=True):
            squares += np.where(finite, (frame - mean) ** 2, 0)
        return Moments(count, mean, squares)

    def median(
        self, frames: np.ndarray, size: int, only: np.ndarray | None, workers: int
    ) -> np.ndarray:
        out = frames.copy()
        rows, columns = np.nonzero(np.ones(frames.shape[1:], bool) if only is None else only)
        for frame, result in zip(frames, out, strict=True):
            usable = np.isfinite(frame) if only is None else np.isfinite(frame) & (only == 0)
            padded = np.pad(np.where(usable, frame, np.nan), size // 2, constant_values=np.nan)
            windows = sliding_window_view(padded, (size, size))
            for start in range(0, len(rows), _WINDOWS_AT_ONCE):
                at = tuple(index[start : start + _WINDOWS_AT_ONCE] for index in (rows, columns))
                ranked = np.sort(windows[at].reshape(-1, size * size))  # NaN comes last
                count, each = np.isfinite(ranked).sum(axis=1), np.arange(len(ranked))
                result[at] = ranked[each, (count - 1) // 2] / 2 + ranked[each, count // 2] / 2
        return out

    @np.errstate(all="ignore")
    def separable(
        self, frames: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, workers: int
    ) -> np.ndarray:
        out = np.empty_like(frames)
        for k, frame in enumerate(frames):
            out[k] = sum(
                _correlate_down(_correlate_down(frame, down).T, across).T
                for down, across in zip(along_y, along_x, strict=True)
            )
        return out

    @np.errstate(all="ignore")
    def balance(
        self,
        frames: np.ndarray,
        foil: list[np.ndarray],
        conduction: np.ndarray | None,
        rate: np.ndarray | None,
        workers: int,
    ) -> Balance:
        flux, fluid, ambient, emissivity, sides, back, capacity, resistance, threshold = foil
        seen = frames.astype(np.float64)
        radiation = sides * emissivity * STEFAN_BOLTZMANN * (seen**4 - ambient**4)
        back_loss = back * (seen - ambient)
        storage = capacity * (np.zeros_like(frames) if rate is None else rate)
        gained = 0 if conduction is None else conduction
        convection = flux - radiation - back_loss + gained - storage
        wall = seen - (flux - radiation) * resistance
        excess = wall - fluid
        known = np.isfinite(convection) & np.isfinite(excess) & np.isfinite(threshold)
        near = np.abs(excess) <= np.maximum(threshold, 0)
        flags = np.where(known, near * BalanceFlag.NEAR_FLUID, BalanceFlag.MISSING)
        h = np.where(flags == 0, convection / excess, np.nan)
        terms = (h, convection, radiation, back_loss, storage, wall)
        return Balance._make([*(term.astype(np.float32) for term in terms), flags.astype(np.uint8)])


def without(frames: np.ndarray, skipped: np.ndarray | None) -> np.ndarray:
    """If all are skipped, one frame of NaN."""
    if skipped is None:
        return frames
    return np.full_like(frames[:1], np.nan) if skipped.all() else frames[~skipped]


def _correlate_down(image: np.ndarray, taps: np.ndarray) -> np.ndarray:
    reach = len(taps) // 2
    padded = np.pad(np.ascontiguousarray(image, np.float64), ((reach, reach), (0, 0)))
    total: np.ndarray = np.einsum(
        "yxk,k->yx", sliding_window_view(padded, len(taps), axis=0), taps.astype(np.float64)
    )
    return total
