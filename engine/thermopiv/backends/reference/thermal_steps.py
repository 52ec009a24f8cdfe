"""The definition of the small steps between the infrared operations. `cpu` uses it too."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from thermopiv.backends.thermal import MENDING_MEDIANS, TemperatureFlag, ThermalWork
from thermopiv.backends.thermal_inputs import CheckedThermal


class HostThermal(CheckedThermal):
    """`ResidentThermal`, where nothing has to move."""

    def run(self, work: ThermalWork, *stacks: np.ndarray) -> Iterable[Any]:
        return work(self, slice(None), *stacks)

    def from_host(self, table: np.ndarray) -> np.ndarray:
        return table

    def rescale(
        self, values: np.ndarray, factor: float, offset: float
    ) -> tuple[np.ndarray, np.ndarray]:
        kelvin = (values.astype(np.float64) * factor + offset).astype(np.float32)
        unknown = ~(np.isfinite(kelvin) & (kelvin > 0))
        kelvin[unknown] = np.nan
        return kelvin, unknown * np.uint8(TemperatureFlag.NO_SOLUTION)

    def screen(
        self,
        counts: np.ndarray,
        kelvin: np.ndarray,
        flags: np.ndarray,
        limits: np.ndarray | None,
        full_scale: float,
    ) -> None:
        if limits is not None:
            for frame, marks in zip(counts, flags, strict=True):
                marks[frame < limits[0]] |= int(TemperatureFlag.BELOW_RANGE)
                marks[frame > limits[1]] |= int(TemperatureFlag.ABOVE_RANGE)
        if counts.max() >= full_scale:
            saturated = counts >= full_scale
            kelvin[saturated], flags[saturated] = np.nan, TemperatureFlag.SATURATED

    def mend(
        self, kelvin: np.ndarray, flags: np.ndarray, bad: np.ndarray, *, workers: int = 1
    ) -> np.ndarray:
        narrow, wide = MENDING_MEDIANS
        out = self.median(kelvin, narrow, bad, workers=workers)
        rows, columns = np.nonzero(bad != 0)
        values = out[:, rows, columns]
        if np.isnan(values).any():  # the middle of a cluster
            wider = self.median(kelvin, wide, bad, workers=workers)[:, rows, columns]
            out[:, rows, columns] = values = np.where(np.isnan(values), wider, values)
        flags[:, rows, columns] = np.where(
            np.isnan(values), int(TemperatureFlag.NO_SOLUTION), int(TemperatureFlag.REPLACED)
        )
        return out

    def mark(self, kelvin: np.ndarray, flags: np.ndarray, marks: np.ndarray) -> None:
        for index in np.flatnonzero(marks):
            if marks[index] & TemperatureFlag.UNREADABLE:
                kelvin[index], flags[index] = np.nan, 0
            flags[index] |= marks[index]

    def subtract(self, frames: np.ndarray, others: np.ndarray, step: int = 1) -> np.ndarray:
        return np.asarray(frames[:, ::step, ::step] - others[:, ::step, ::step])

    def join(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts)
