"""One batch of a temperature job: read frames, convert them, write their chunk, sum them up."""

from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from thermopiv.backends.thermal import Moments, Planck, Thermal, Value
from thermopiv.jobs.resident import resident
from thermopiv.results import Store
from thermopiv.stacks import Stack, UnreadableFrame
from thermopiv.thermography import radiometry
from thermopiv.thermography.radiometry import Flag
from thermopiv.thermography.selfcheck import choose_backend

Curve = tuple[tuple[float, ...], tuple[float, float] | None]  # R, B, F, O; the calibrated range


class _Shared(NamedTuple):
    thermal: Thermal
    store: Store
    maps: dict[str, np.ndarray]


@dataclass(frozen=True)
class TemperatureContext:
    key: str
    output: Path
    drafts: Path
    backend: str
    maps: tuple[str, ...]  # auxiliary arrays in the store
    full_scale: float
    unit: tuple[float, float] | None  # factor and offset, for frames that are temperatures already

    def build(self) -> _Shared:
        store = Store(self.output, self.drafts)
        maps = {name: store.auxiliary(name) for name in self.maps}
        return _Shared(choose_backend(self.backend).thermal, store, maps)


@dataclass
class TemperatureSummary:
    moments: Moments
    flagged: np.ndarray  # pixels with each bit of Flag
    unreadable: dict[int, str]

    def merge(self, later: Self) -> Self:
        self.moments = self.moments.merge(later.moments)
        self.flagged = self.flagged + later.flagged
        self.unreadable |= later.unreadable
        return self


def find_backend(asked: str, _threads: int) -> tuple[str, str]:
    backend = choose_backend(asked)
    return backend.name, backend.description


def convert_batch(
    context: TemperatureContext,
    stack: Stack,
    start: int,
    curves: list[Curve],
    conditions: dict[str, np.ndarray],
    threads: int,
) -> TemperatureSummary:
    """`stack`, `curves` and `conditions` are this batch's alone."""
    shared = resident(context.key, context.build)
    counts = np.empty((len(stack), *stack.shape), stack.dtype)
    faults = {}
    for index, frame in enumerate(counts):
        try:
            stack.read_into(index, frame)
        except UnreadableFrame as error:
            frame[...], faults[index] = 0, str(error)
    if context.unit:
        kelvin = (counts.astype(np.float64) * context.unit[0] + context.unit[1]).astype(np.float32)
        unknown = ~(np.isfinite(kelvin) & (kelvin > 0))
        kelvin[unknown], flag = np.nan, unknown * np.uint8(Flag.NO_SOLUTION)
    else:
        kelvin, flag = _convert(shared, counts, curves, conditions, threads)
    if counts.max() >= context.full_scale:
        saturated = counts >= context.full_scale
        kelvin[saturated], flag[saturated] = np.nan, Flag.SATURATED
    if "bad_pixel" in shared.maps:
        bad = shared.maps["bad_pixel"] != 0
        kelvin = radiometry.repair(shared.thermal, kelvin, flag, bad, threads)
    kelvin[list(faults)], flag[list(faults)] = np.nan, Flag.UNREADABLE

    shared.store.write({"temperature": kelvin, "flag": flag}, start)
    present = int(np.bitwise_or.reduce(flag, axis=None))
    flagged = [np.count_nonzero(flag & int(bit)) if present & bit else 0 for bit in Flag]
    return TemperatureSummary(
        shared.thermal.accumulate(kelvin, workers=threads),
        np.array(flagged),
        {start + index: why for index, why in faults.items()},
    )


def count_limits(planck: Planck, limits: tuple[float, float] | None) -> tuple[Value, Value]:
    if limits is None:
        return -np.inf, np.inf
    return radiometry.counts_of(limits[0], planck), radiometry.counts_of(limits[1], planck)


def _convert(
    shared: _Shared,
    counts: np.ndarray,
    curves: list[Curve],
    conditions: dict[str, np.ndarray],
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """In runs of frames that share their constants and emissivity: mostly just one."""
    maps, parts, start = shared.maps, [], 0
    keys = zip(curves, conditions["emissivity"].tolist(), strict=True)
    for ((constants, limits), emissivity), run in groupby(keys):
        part = slice(start, start := start + len(list(run)))
        values: list[Any] = [maps.get(f"planck_{n}", constants[i]) for i, n in enumerate("rbfo")]
        planck = Planck(*values)
        ends = maps.get("count_limits")
        parts.append(
            radiometry.convert(
                shared.thermal,
                counts[part],
                planck,
                maps.get("emissivity", emissivity),
                {name: series[part] for name, series in conditions.items()},
                count_limits(planck, limits) if ends is None else (ends[0], ends[1]),
                threads,
            )
        )
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
