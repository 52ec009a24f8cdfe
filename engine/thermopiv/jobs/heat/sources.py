"""Temperatures for a heat job: a stored temperature result, or matrices in CSV."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thermopiv.errors import InputError, SettingError, warn
from thermopiv.execution.runner import Batch, split
from thermopiv.results import read_attributes
from thermopiv.results.opening import open_result
from thermopiv.settings import units
from thermopiv.stacks import Stack, UnreadableFrame, open_stack
from thermopiv.stacks.pooling import warn_if_pooled

_OUT_OF_RANGE = 0.01  # share of the pixels that deserves a warning


@dataclass(frozen=True)
class Temperatures:
    """Frames in kelvin, read on demand. It holds no pixels, so a task can carry it."""

    source: Path | Stack
    shape: tuple[int, int]
    frames: range  # of the source
    to_kelvin: tuple[float, float] = (1.0, 0.0)  # factor and offset

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def files(self) -> list[str]:
        return [str(self.source)] if isinstance(self.source, Path) else list(self.source.files)

    @property
    def fingerprint(self) -> str | None:
        return None if isinstance(self.source, Path) else self.source.fingerprint

    @property
    def notes(self) -> tuple[str, ...]:
        return () if isinstance(self.source, Path) else self.source.notes

    def batches(self) -> list[Batch]:
        return split(len(self), 8 * self.shape[0] * self.shape[1])

    def part(self, start: int, stop: int | None) -> "Temperatures":
        frames = self.frames[start:stop]
        if isinstance(self.source, Path):
            return replace(self, frames=frames)
        return replace(self, source=self.source.take(frames), frames=range(len(frames)))

    def read(self) -> np.ndarray:
        """(frame, y, x). NaN is a pixel with no temperature, or a frame that cannot be read."""
        if isinstance(self.source, Path):
            with open_result(self.source, survey=False) as data:
                return np.asarray(data.temperature[self.frames.start : self.frames.stop].values)
        kelvin = np.full((len(self), *self.shape), np.nan, np.float32)
        for frame, index in zip(kelvin, self.frames, strict=True):
            with suppress(UnreadableFrame):
                frame[...] = (
                    self.source[index].astype(float) * self.to_kelvin[0] + self.to_kelvin[1]
                )
        return kelvin

    def times(self) -> np.ndarray | None:
        if not isinstance(self.source, Path):
            return None
        with open_result(self.source, survey=False) as data:
            return data["time"].values[self.frames] if "time" in data else None

    def stored_mean(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The mean, standard deviation and count, if a result holds them for just these frames."""
        if isinstance(self.source, Path):
            with open_result(self.source, survey=False) as data:
                if len(self) == data.sizes["frame"]:
                    mean, spread = data.mean_temperature.values, data.std_temperature.values
                    return mean, spread, data["count"].values
        return None

    def mean(self) -> np.ndarray:
        if stored := self.stored_mean():
            return stored[0]
        total, count = np.zeros(self.shape), np.zeros(self.shape)
        for batch in self.batches():
            kelvin = self.part(batch.start, batch.stop).read()
            total += np.nansum(kelvin, axis=0, dtype=float)
            count += np.isfinite(kelvin).sum(axis=0)
        return total / np.where(count, count, np.nan)


def open_temperatures(
    inputs: Sequence[str | Path], unit: str | None, frames: Sequence[int | None] | None = None
) -> Temperatures:
    """`unit` is for matrices whose title names none, and `frames` are a start and a stop."""
    first = Path(inputs[0]).expanduser() if len(inputs) == 1 else None
    stored = first is not None and read_attributes(first) is not None
    whole = _result(first) if first and stored else _matrices(open_stack(list(inputs)), unit)
    start, stop = frames or (0, None)
    if (start or 0) >= len(whole) or (stop or 0) > len(whole):
        raise SettingError(
            f"frames is {start}:{stop or ''}, and {whole.files[0]} has only {len(whole)} frames. "
            "They count from 0."
        )
    return whole.part(start or 0, stop)


def _result(path: Path) -> Temperatures:
    with open_result(path) as data:
        attrs, sizes = data.attrs, data.sizes
    if attrs["thermopiv_kind"] != "temperature":
        raise InputError(
            f"{path} holds a thermopiv {attrs['thermopiv_kind']}, not temperatures. "
            "Give a result of `thermopiv temperature`."
        )
    if not attrs["complete"]:
        raise InputError(f"{path} is unfinished. Run its command again to finish it.")
    shares = attrs.get("flagged_shares", {})
    if (outside := shares.get("below_range", 0) + shares.get("above_range", 0)) > _OUT_OF_RANGE:
        warn(
            f"{100 * outside:.0f} % of {path} lies outside the calibrated range, and is used as "
            "it is. Mask those pixels, or calibrate over a wider range."
        )
    return Temperatures(path.absolute(), (sizes["y"], sizes["x"]), range(sizes["frame"]))


def _matrices(stack: Stack, unit: str | None) -> Temperatures:
    warn_if_pooled(stack.names)
    source, titled = stack.files[0], getattr(stack, "unit", None)
    if stack.dtype.kind != "f":
        raise InputError(
            f"{source} holds counts, not temperatures. Convert them with `thermopiv temperature`, "
            "and give its result."
        )
    if not (unit or titled):
        raise InputError(f"{source} does not say its unit. Give --unit degC, K or degF.")
    if unit and titled and units.unit_name(unit) != titled:
        raise InputError(f"{source} says that it is in {titled}, not {unit}. Leave out --unit.")
    return Temperatures(
        stack, stack.shape, range(len(stack)), units.linear(unit or str(titled), "K")
    )
