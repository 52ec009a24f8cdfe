"""Pairs of frames to vectors in the user's units and axes."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from thermopiv.backends.flags import FLAG_MEANINGS, Flag
from thermopiv.backends.interface import Array, Backend, Kept, Operations, frame_dtype, on_host
from thermopiv.backends.reference import NumpyOperations
from thermopiv.errors import InputError, SettingError
from thermopiv.velocimetry import ensemble
from thermopiv.velocimetry.frames import deinterlaced, inverted
from thermopiv.velocimetry.multipass import Measured, Multipass
from thermopiv.velocimetry.plan import plan_passes
from thermopiv.velocimetry.refinement import Refinement
from thermopiv.velocimetry.repeats import REPEATED, are_copies
from thermopiv.velocimetry.settings import PivSettings
from thermopiv.velocimetry.survey import Traits

_VALUES = ("u", "v", "peak", "peak_ratio", "u_uncertainty", "v_uncertainty")  # of `finish_vectors`


@dataclass(frozen=True)
class Vectors:
    arrays: dict[str, np.ndarray]  # each (pair, y, x)
    far_share: np.ndarray  # of each pair's first-pass vectors: beyond a quarter of the window
    by_chance: np.ndarray  # how many of each pair's vectors lie where it does not correlate
    noise: np.ndarray | None = None  # (pair, 2, y, x): variance of the random error in u and v

    def put(self, pairs: slice, part: "Vectors") -> None:
        for name, values in part.arrays.items():
            self.arrays[name][pairs] = values
        self.far_share[pairs] = part.far_share
        self.by_chance[pairs] = part.by_chance
        if self.noise is not None:
            self.noise[pairs] = part.noise


class Correlator:
    """Checks the settings against the frames' size once; then any thread may call it.

    `background` is one image for each exposure.
    """

    def __init__(
        self,
        settings: PivSettings,
        shape: tuple[int, ...],
        backend: Backend,
        mask: Any = None,
        background: Any = None,
        traits: Traits | None = None,
    ) -> None:
        self.settings, self.shape, self.backend = settings, tuple(shape), backend
        self.traits = traits or Traits(settings.particles == "dark")
        left, top, width, height = _region(settings, self.shape)
        self._region = (..., *settings.region)
        self._region_shape = (height, width)
        self._mask = None
        if mask is not None:
            self._mask = (self.cropped("The mask", mask) != 0).astype(np.uint8, order="C")
        self._set_background(background)
        self._work: dict[np.dtype, Multipass] = {}

        final = plan_passes(settings, self._region_shape)[-1]
        length = settings.scale or 1.0
        default_origin = (0, self.shape[0] - 1 if settings.y_up else 0)
        self._origin = settings.origin or default_origin
        self._upward = -1 if settings.y_up else 1
        self.x = (final.columns.centres + left - self._origin[0]) * length
        self.y = ((final.rows.centres + top - self._origin[1]) * length * self._upward)[
            :: self._upward
        ]
        self.pixel_speed = length / (settings.dt or 1.0)  # that a shift of one pixel stands for
        self._speed = np.array([self.pixel_speed], np.float32)
        self._quarter = np.array(settings.windows[0], np.float32) / 4

    def with_findings(self, background: Any, traits: Traits) -> "Correlator":
        """A cheap copy, for what is known only after a look at the frames."""
        other = copy.copy(self)
        other.traits = traits
        if background is not None:
            other._set_background(background)
            other._work = {}
        return other

    def _set_background(self, images: Any) -> None:
        self._background = None
        if images is not None:
            cropped = np.stack([self.cropped("The background", image) for image in images])
            self._background = deinterlaced(cropped) if self.settings.deinterlace else cropped

    @property
    def coordinates(self) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
        units = "m" if self.settings.scale else "px"
        positive = "up" if self.settings.y_up else "down"
        return {
            "x": (self.x, {"units": units, "long_name": "x, to the right in the image"}),
            "y": (self.y, {"units": units, "long_name": f"y, {positive} in the image"}),
        }

    @property
    def variables(self) -> dict[str, tuple[np.dtype, dict[str, Any]]]:
        speed = ("m" if self.settings.scale else "px") + ("/s" if self.settings.dt else "")
        quantity = "velocity" if self.settings.dt else "displacement"
        real = np.dtype(np.float32)
        flag = {
            "units": "1",
            "long_name": "0 is measured and accepted",
            "flag_masks": [*map(int, Flag), REPEATED],
            "flag_meanings": f"{FLAG_MEANINGS} repeated_frame",
        }
        variables: dict[str, tuple[np.dtype, dict[str, Any]]] = {
            "u": (real, {"units": speed, "long_name": f"{quantity} along x"}),
            "v": (real, {"units": speed, "long_name": f"{quantity} along y"}),
            "flag": (np.dtype(np.uint8), flag),
            "peak": (real, {"units": "1", "long_name": "correlation coefficient"}),
            "peak_ratio": (real, {"units": "1", "long_name": "first peak over second"}),
        }
        for name in ("u", "v") if self.settings.uncertainty else ():
            attrs = {"units": speed, "long_name": f"one sigma of the error in {name}"}
            variables[f"{name}_uncertainty"] = (real, attrs)
        return variables

    @property
    def axes(self) -> dict[str, Any]:
        return {
            "y_direction": "up" if self.settings.y_up else "down",
            "origin_pixel": [float(value) for value in self._origin],
        }

    def __call__(self, a: Array, b: Array, workers: int = 1, masks: Any = None) -> Vectors:
        """One field for each pair, or with `ensemble` one for them all.

        `masks` has one more mask for each pair, for a body that moves.
        """
        work, a, b = self._ready(a, b)
        if self.settings.ensemble:
            return self.from_planes(
                partial(ensemble.sum_pairs, work, self.backend, a, b, workers=workers)
            )
        vectors = self.empty(len(a))

        def measure(operations: Operations, *batch: Array) -> tuple[Array, ...]:
            return self._finished(operations, work(operations, *batch))

        self.backend.run(measure, a, b, partial(_store, vectors), workers, self._joined(masks))
        return vectors

    def keeping(self, kept: dict[str, Array], a: Array, b: Array, masks: Any) -> Vectors:
        """Fills an array on the frames' GPU for each variable. Of those, only `flag` is given."""
        work, a, b = self._ready(a, b)
        flag = np.empty(kept["flag"].shape, np.uint8)
        vectors = Vectors({"flag": flag}, np.empty(len(a)), np.zeros(len(a), int))

        def measure(operations: Operations, *batch: Array) -> tuple[Array, ...]:
            values, flags, *counts = self._finished(operations, work(operations, *batch))
            channels = [Kept(kept[n], values[:, k]) for k, n in enumerate(_VALUES) if n in kept]
            return *channels, Kept(kept["flag"], flags), flags, *counts

        self.backend.run(measure, a, b, partial(_store_flags, vectors), masks=self._joined(masks))
        return vectors

    def sum_planes(
        self,
        parts: Iterable[tuple[Array, Array]],
        dtype: np.dtype,
        number: int,
        shifts: np.ndarray | None,
        workers: int = 1,
    ) -> np.ndarray:
        """One run's share of an ensemble pass, from frames of `dtype`."""
        empty = np.empty((0, *self.shape), dtype)
        work, ready = self._ready(empty, empty)[0], (self._ready(a, b)[1:] for a, b in parts)
        return ensemble.sum_run(work, self.backend, ready, number, shifts, workers)

    def from_planes(self, planes: ensemble.Planes, searcher: Backend | None = None) -> Vectors:
        """The one field of an ensemble, from the sums of all its shares."""
        work = self._multipass(np.dtype(np.uint16))
        with (searcher or self.backend).borrow(1) as operations:
            fields = ensemble.measure(work, operations, planes)
        vectors, operations = self.empty(1), NumpyOperations()
        measured = work.judged(operations, fields[-1], fields[0])
        _store(vectors, slice(None), self._finished(operations, measured))
        return vectors

    def repeated(self, a: Array, b: Array) -> np.ndarray:
        """Which pairs are one frame twice, unless that is what they should be."""
        return np.zeros(len(a), bool) if self.settings.direction else self.copies(a, b)

    def copies(self, a: Array, b: Array) -> np.ndarray:
        """Which frames of b are copies of those of a."""
        if not self.traits.least_change:
            return np.zeros(a.shape[:-2], bool)
        return are_copies(a[self._region], b[self._region], self.traits.least_change)

    def _ready(self, a: Array, b: Array) -> tuple[Multipass, Array, Array]:
        if not a.shape[1:] == b.shape[1:] == self.shape or len(a) != len(b):
            raise InputError(
                f"Frames of shape {a.shape} and {b.shape} are not pairs of {self.shape}."
            )
        a, b = a[self._region], b[self._region]
        if self.settings.deinterlace or self.traits.dark:
            a, b = on_host(a), on_host(b)
        if self.settings.deinterlace:
            a, b = deinterlaced(a), deinterlaced(b)
        dtype = frame_dtype(a.dtype, b.dtype)
        if self.traits.dark:
            a, b = inverted(a, dtype), inverted(b, dtype)
        return self._multipass(dtype), a, b

    def _joined(self, masks: Any) -> np.ndarray | None:
        """Each pair's whole mask, as bytes."""
        if masks is None:
            return None
        masks = on_host(masks)
        self.cropped("The mask", masks[0])
        own = masks[self._region].astype(bool, copy=False).view(np.uint8)
        return np.asarray(own if self._mask is None else own | self._mask)

    def cropped(self, name: str, image: Any) -> np.ndarray:
        image = on_host(image)
        if image.shape != self.shape:
            raise InputError(
                f"{name} has shape {image.shape} and the frames {self.shape} (rows, columns). "
                "Give one of the frames' size."
            )
        return np.asarray(image[self._region])

    def _multipass(self, dtype: np.dtype) -> Multipass:
        """The background has to be in the frames' own type."""
        background = self._background
        key = dtype if background is not None else np.dtype(np.uint16)
        if key not in self._work:
            if background is not None and dtype.kind == "u" and background.dtype != dtype:
                background = np.clip(
                    np.rint(np.nan_to_num(background * 1.0)), 0, np.iinfo(dtype).max
                )
            background = None if background is None else np.ascontiguousarray(background, dtype)
            if background is not None and self.traits.dark:
                background = inverted(background, dtype)
            make = Refinement if self.settings.refine else Multipass
            self._work[key] = make(self.settings, self._region_shape, self._mask, background)
        return self._work[key]

    def empty(self, pairs: int) -> Vectors:
        grid = (len(self.y), len(self.x))
        arrays = {
            name: np.empty((pairs, *grid), dtype) for name, (dtype, _) in self.variables.items()
        }
        noise = np.empty((pairs, 2, *grid), np.float32) if self.settings.uncertainty else None
        return Vectors(arrays, np.empty(pairs), np.zeros(pairs, int), noise)

    def _finished(self, operations: Operations, measured: Measured) -> tuple[Array, ...]:
        """All that comes to the host of a batch."""
        field, first, by_chance, variances = measured
        outputs = operations.finish_vectors(field, variances, self._speed, self.settings.y_up)
        far = operations.count_far(first.shifts, first.flags, self._quarter)
        return (*outputs, far) if by_chance is None else (*outputs, far, by_chance)


def _store(vectors: Vectors, batch: slice, finished: tuple[np.ndarray, ...]) -> None:
    values = finished[0]
    for channel, name in enumerate(_VALUES[: values.shape[1]]):
        vectors.arrays[name][batch] = values[:, channel]
    if vectors.noise is not None:
        vectors.noise[batch] = values[:, len(_VALUES) :]
    _store_flags(vectors, batch, finished[1:])


def _store_flags(vectors: Vectors, batch: slice, finished: tuple[np.ndarray, ...]) -> None:
    flags, far, *by_chance = finished
    vectors.arrays["flag"][batch] = flags
    vectors.far_share[batch] = far[:, 0] / np.maximum(far[:, 1], 1, dtype=float)
    vectors.by_chance[batch] = by_chance[0] if by_chance else 0


def _region(settings: PivSettings, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    """Left, top, width and height of what is processed, checked against the windows."""
    frame = f"{shape[1]} x {shape[0]} px"
    left, top, width, height = settings.roi or (0, 0, shape[1], shape[0])
    if left + width > shape[1] or top + height > shape[0]:
        raise SettingError(
            f"roi {settings.roi} (left, top, width, height) reaches outside the {frame} image. "
            "Move it or make it smaller."
        )
    for window in settings.windows:
        if window[0] > width or window[1] > height:
            area = f"{width} x {height} px roi" if settings.roi else f"{frame} image"
            raise SettingError(
                f"The {window[0]} x {window[1]} px window is larger than the {area}. "
                "Choose smaller windows."
            )
    return left, top, width, height
