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
from thermopiv.stacks.infrared.stack import InfraredStack
from thermopiv.stacks.pooling import warn_if_pooled
from thermopiv.thermography.plausibility import FINEST_DEGREE
from thermopiv.thermography.repeats import find_repeats, is_still

_OUT_OF_RANGE = 0.01  # share of the pixels that deserves a warning


@dataclass(frozen=True)
class Temperatures:
    """Frames in kelvin, read on demand. It holds no pixels, so a task can carry it."""

    source: Path | Stack
    shape: tuple[int, int]
    frames: range  # of the source
    to_kelvin: tuple[float, float] = (1.0, 0.0)  # factor and offset
    still: bool = False  # one image throughout, so that no frame counts as a repeat
    follows: bool = False  # the source's frame before `frames` is of the same recording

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
        follows = bool(self.follows or start)
        if isinstance(self.source, Path):
            return replace(self, frames=frames, follows=follows)
        source = self.source.take(range(frames.start - follows, frames.stop))
        return replace(self, source=source, frames=range(follows, len(source)), follows=follows)

    def read(self) -> np.ndarray:
        """(frame, y, x). NaN is a pixel with no temperature, or a frame that is lost or a copy."""
        return self.read_with_repeats()[0]

    def read_with_repeats(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, and which of the frames are copies."""
        if self.still:
            return self.as_stored(), np.zeros(len(self), bool)
        lead = int(self.follows)
        kelvin = replace(self, frames=range(self.frames.start - lead, self.frames.stop)).as_stored()
        repeated = find_repeats(kelvin)
        kelvin[repeated] = np.nan
        return kelvin[lead:], repeated[lead:]

    def as_stored(self) -> np.ndarray:
        if isinstance(self.source, Path):
            with open_result(self.source, survey=False) as data:
                return np.asarray(data.temperature[self.frames.start : self.frames.stop].values)
        kelvin = np.full((len(self), *self.shape), np.nan, np.float32)
        for frame, index in zip(kelvin, self.frames, strict=True):
            with suppress(UnreadableFrame):
                values = self.source[index]
                frame[...] = values.astype(float) * self.to_kelvin[0] + self.to_kelvin[1]
                if values.dtype.kind != "f":
                    frame[values == np.iinfo(values.dtype).max] = np.nan  # saturated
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

    def stored_repeats(self) -> list[int]:
        """Those that `stored_mean` leaves out."""
        assert isinstance(self.source, Path)
        return list((read_attributes(self.source) or {}).get("repeated_frames", []))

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
    part = whole.part(start or 0, stop)
    if not isinstance(part.source, Path):
        part = replace(part, source=part.source.take(part.frames), frames=range(len(part)))
    still = is_still(lambda index: part.part(index, index + 1).as_stored()[0], len(part))
    return replace(part, still=still, follows=False)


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
    in_steps = unit is not None and units.linear(unit, "K")[0] < FINEST_DEGREE
    if stack.dtype.kind != "f" and (not in_steps or isinstance(stack, InfraredStack)):
        steps = ' If they count steps of temperature, give the step instead: --unit "0.04 K".'
        raise InputError(
            f"{source} holds counts, not temperatures. Convert them with `thermopiv temperature`, "
            f"and give its result.{'' if isinstance(stack, InfraredStack) else steps}"
        )
    if not (unit or titled):
        raise InputError(f"{source} does not say its unit. Give --unit degC, K or degF.")
    if unit and titled and units.linear(unit, "K") != units.linear(titled, "K"):
        raise InputError(f"{source} says that it is in {titled}, not {unit}. Leave out --unit.")
    return Temperatures(
        stack, stack.shape, range(len(stack)), units.linear(unit or str(titled), "K")
    )
