"""From temperatures to h: the core that `thermopiv.heat_transfer` and streaming jobs share."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from thermopiv.backends.interface import Array, Backend
from thermopiv.backends.thermal import Balance, BalanceFlag, Foil, ResidentThermal
from thermopiv.errors import InputError
from thermopiv.thermography import bulk, conduction, rates
from thermopiv.thermography.conduction import Conduction, FixedFilter
from thermopiv.thermography.maps import HeatFlag, HeatMaps, check_kelvin
from thermopiv.thermography.noise import Noise, measure_noise, pixel_noise
from thermopiv.thermography.nusselt import add_nusselt, add_stanton
from thermopiv.thermography.outliers import repair
from thermopiv.thermography.ripple import Ripple, remove_ripple
from thermopiv.thermography.settings import HeatSettings, conduction_factors
from thermopiv.thermography.sharpening import restored
from thermopiv.thermography.uncertainty import Scatter, h_uncertainty
from thermopiv.thermography.variables import describe

_NEAR_FLUID = 3.0  # standard deviations of wall - fluid


@dataclass(frozen=True, eq=False)
class HeatFields:
    arrays: dict[str, np.ndarray]  # one for each of `HeatBalance.variables`
    attrs: dict[str, Any]  # what was found in the data


class _Prepared(NamedTuple):
    image: np.ndarray
    replaced: np.ndarray
    ripple: Ripple = Ripple()


class HeatBalance:
    """The balance for images of one shape. It checks the maps, and looks up the fluid, once.

    `variables` maps each name to its dtype and attributes; `coordinates` to values and attributes.
    """

    def __init__(
        self,
        settings: HeatSettings,
        shape: tuple[int, ...],
        backend: Backend,
        maps: HeatMaps | None = None,
        workers: int = 1,
    ) -> None:
        self.settings, self.shape, self.workers = settings, tuple(shape), workers
        self.backend, self.maps = backend, (maps or HeatMaps()).checked(shape, settings)
        self.variables, self.coordinates = describe(settings, self.shape)
        self._factors = conduction_factors(settings.conductance, settings.pixel_size)
        self._filter: FixedFilter | None = None
        flux_map = self.maps.heat_flux
        self._heat_flux: Any = settings.heat_flux if flux_map is None else flux_map
        self._fluid: Any = settings.fluid_temperature
        self._fluid_noise = 0.0
        if self.maps.fluid_temperature is not None:
            self._fluid = self._repair(self.maps.fluid_temperature)[0]
            self._fluid_noise = pixel_noise(self._fluid)
        self._uneven = None if self.maps.no_flow is None else self._unevenness()
        self._position = self.maps.duct_position
        if settings.mass_flow is not None and self._position is None:
            self._position = bulk.straight_duct(
                self.maps.mask, settings.flow_direction, settings.step_along_flow
            )

    def steady(self, mean: np.ndarray, noise: Any = None, frames: int = 1) -> HeatFields:
        """From the mean of `frames` images, and its standard error: a map, a number or None.

        The noise is measured in the mean itself, since a fixed pattern shows in no standard
        error. `noise` only adds the pixels that are far noisier than the rest.
        """
        prepared = self._prepare(mean)
        found = self._noise(prepared, frames)
        floor: Any = 0.0
        if noise is not None and self.settings.noise is None:
            floor = np.where(prepared.replaced | ~np.isfinite(noise), 0, noise)
            # Over few frames a pixel's own standard error is mostly chance.
            floor = np.where(floor > 3 * found.pixel, floor, 0)
        return self._close(prepared, found, Scatter(np.maximum(found.pixel, floor)))

    def tuned(self, frames: np.ndarray, times: np.ndarray) -> HeatSettings:
        """The settings with `filter_width` and `time_halo` chosen from this run of frames."""
        settings, times = self.settings, _checked_times(times, len(frames))
        usable = np.flatnonzero([np.isfinite(frame).any() for frame in frames])
        if not usable.size:
            raise InputError("temperature holds nothing but NaN in the frames that set the filter.")
        picks = np.unique(usable[np.linspace(0, len(usable) - 1, 5).astype(int)])
        images = [self._prepare(frames[k]) for k in picks]
        if settings.filter_width is None and settings.filter != "classic" and any(self._factors):
            widths = [self._adaptive(one.image, self._noise(one), uniform=True) for one in images]
            found = [width for part in widths if (width := _typical(part.width)) is not None]
            width = round(float(np.quantile(found or [2.0], 0.25)), 1)
            settings = settings.replace(filter_width=width)
        if settings.time_halo is None:
            rows, columns = np.nonzero(np.isfinite(images[0].image))
            every = 1 + len(rows) // 4000
            series = frames[:, rows[::every], columns[::every]].astype(float)
            whole = np.isfinite(series).any(axis=1)
            series, times = series[whole], times[whole]
            halo = rates.choose_halo(series, times, rates.temporal_noise(series))
            # Where a video holds each frame twice, the halo must reach twice as far.
            stride = np.quantile(np.diff(usable), 0.7, method="lower") if len(usable) > 1 else 1
            settings = settings.replace(time_halo=halo * int(stride))
        return settings

    def unsteady(
        self, frames: np.ndarray, times: np.ndarray, keep: slice = slice(None)
    ) -> HeatFields:
        """For `frames[keep]`, as (frame, y, x), under `tuned` settings. Times are in seconds.

        With `time_halo` frames on each side of `keep`, where the recording has them, the result
        does not depend on how it is cut into runs. A frame of NaN is passed over.
        """
        halo, times = self.settings.time_halo, _checked_times(times, len(frames))
        assert halo is not None, "the settings come from tuned()"
        kept = range(len(frames))[keep]
        arrays = {
            name: np.empty((len(kept), *self.shape), dtype)
            for name, (dtype, _) in self.variables.items()
        }
        ready: dict[int, _Prepared] = {}
        attrs: dict[Any, dict[str, Any]] = {}  # of the frames that have a temperature
        for place, frame in enumerate(kept):
            near = range(max(frame - halo, 0), min(frame + halo + 1, len(frames)))
            ready = {k: ready.get(k) or self._prepare(frames[k], may_be_empty=True) for k in near}
            image = ready[frame].image
            used = [k for k in near if k == frame or not np.isnan(ready[k].image).all()]
            weights = rates.slope_weights(times[used] - times[frame])
            rate = np.zeros(self.shape)
            for k, weight in zip(used, weights, strict=True):
                rate += weight * (ready[k].image - image)
            noise = self._noise(ready[frame])
            # A fixed pattern drops out of the rate.
            every = 1 + image.size // 4000
            series = np.array([ready[k].image.ravel()[::every] for k in used])
            flicker = min(rates.temporal_noise(series) or np.inf, noise.broad)
            own = weights[used.index(frame)] * flicker**2
            scatter = Scatter(noise.pixel, 0.0, flicker * np.linalg.norm(weights), own)
            fields = self._close(ready[frame], noise, scatter, rate)
            for name, values in fields.arrays.items():
                arrays[name][place] = values
            if not np.isnan(image).all():
                attrs[place] = fields.attrs
        middle = min(attrs, key=lambda place: abs(place - len(kept) // 2), default=None)
        return HeatFields(arrays, {**attrs.get(middle, fields.attrs), "time_halo": halo})

    def _repair(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return repair(image, self.maps.mask, self.backend.thermal, self.workers)

    def _unevenness(self) -> np.ndarray:
        """The heater's local excess, as a share of its mean rise."""
        still = self._repair(self.maps.no_flow)[0]
        rise = np.nanmean(still) - self.settings.ambient_temperature
        if not rise > max(0.1, 10 * pixel_noise(still)):
            raise InputError(
                f"no_flow is {rise:.2f} K above ambient_temperature; record it with the heater on."
            )
        return (still - np.nanmean(still)) / rise

    def _prepare(self, image: np.ndarray, may_be_empty: bool = False) -> _Prepared:
        if image.shape != self.shape:
            raise InputError(f"A frame has shape {image.shape}, not {self.shape}; all must match.")
        surface = image[~self.maps.mask]
        if may_be_empty and not (surface > 0).any():
            return _Prepared(np.full(self.shape, np.nan), np.zeros(self.shape, bool))
        check_kelvin("temperature", surface)
        image, replaced = self._repair(image)
        if self._uneven is not None:
            image -= self._uneven * np.nanmean(image - self._fluid)
        patterns = self.settings.patterns
        if patterns == "wall" or self.settings.filter == "classic" or not any(self._factors):
            return _Prepared(image, replaced)
        along_x, along_y = np.divide(self._factors, self._plausible(image))
        ripple = remove_ripple(image, (along_x, along_y), told=patterns == "camera")
        return _Prepared(image, replaced, ripple)

    def _noise(self, prepared: _Prepared, frames: int = 1) -> Noise:
        image = prepared.image
        if self.settings.noise is not None:
            return Noise.white(self.settings.noise / frames**0.5)
        curvature = self._plausible(image) / max(self._factors) if any(self._factors) else np.inf
        ripple = None if self.settings.patterns == "wall" else prepared.ripple
        return measure_noise(image, curvature, self.backend.thermal, self.workers, ripple)

    def _plausible(self, image: np.ndarray) -> float:
        """The size of the balance's terms, in W/m²: the heater's, or else gentle convection's."""
        terms = np.maximum(self._heat_flux, 10 * np.abs(image - self._fluid))
        return max(_typical(terms[::4, ::4]) or 0.0, 1.0)

    def _adaptive(self, image: np.ndarray, noise: Noise, uniform: bool = False) -> Conduction:
        tools = (self.backend.thermal, self.workers, uniform)
        return conduction.adaptive(image, noise, self._factors, self._plausible(image), *tools)

    def _conduction(self, image: np.ndarray, noise: Noise) -> Conduction:
        settings, valid = self.settings, np.isfinite(image)
        tools = (self.backend.thermal, self.workers)
        if not any(self._factors) or not valid.any():
            nothing = np.where(valid, 0.0, np.nan)
            return Conduction(nothing, nothing, np.full(self.shape, np.inf))
        if settings.filter == "classic":
            return conduction.classic(image, noise, self._factors, *tools)
        if settings.filter_width is None:
            return self._adaptive(image, noise)
        fixed = self._filter
        if fixed is None or not np.array_equal(fixed.valid, valid):
            self._filter = fixed = FixedFilter(valid, settings.filter_width, self._factors)
        return fixed(image, noise, *tools)

    def _close(
        self,
        prepared: _Prepared,
        noise: Noise,
        scatter: Scatter,
        rate: np.ndarray | None = None,
    ) -> HeatFields:
        settings, maps, (image, replaced, ripple) = self.settings, self.maps, prepared
        sideways = self._conduction(image, noise)
        scatter = replace(scatter, fluid=self._fluid_noise)
        if settings.line_spread is not None:
            image, sideways, scatter, rate = restored(
                image, sideways, scatter, rate, settings.line_spread
            )
        emissivity: Any = settings.emissivity if maps.emissivity is None else maps.emissivity
        foil = Foil(
            self._heat_flux,
            self._fluid,
            settings.ambient_temperature,
            emissivity,
            settings.radiating_sides,
            settings.back_loss,
            settings.heat_capacity or 0.0,
            settings.layer_resistance,
            np.maximum(_NEAR_FLUID * np.hypot(scatter.surface, scatter.fluid), 1e-3),
        )
        terms = self._terms(image, foil, sideways, rate)
        warming: Any = 0.0
        if settings.mass_flow is not None and np.isfinite(terms.convection).any():
            warming = bulk.warming(terms.convection, self._position, settings)
            foil = replace(foil, fluid_temperature=self._fluid + warming)
            terms = self._terms(image, foil, sideways, rate)

        unfitted = np.isfinite(image) & np.isnan(sideways.flux)
        flag = (
            (terms.flags == BalanceFlag.NEAR_FLUID) * np.uint8(HeatFlag.NEAR_FLUID)
            | ((terms.flags == BalanceFlag.MISSING) & ~unfitted) * np.uint8(HeatFlag.NO_SIGNAL)
            | unfitted * np.uint8(HeatFlag.NO_FIT)
            | replaced * np.uint8(HeatFlag.REPLACED)
        )
        arrays: dict[str, Any] = {
            "h": terms.h,
            "h_uncertainty": h_uncertainty(
                image, terms, sideways, foil, scatter, settings, warming
            ),
            "flag": np.where(maps.mask, np.uint8(HeatFlag.MASKED), flag),
            "wall_temperature": terms.wall_temperature,
            "fluid_temperature": np.where(maps.mask, np.nan, foil.fluid_temperature),
            "q_joule": np.where(maps.mask, np.nan, foil.heat_flux),
            "q_radiation": terms.radiation,
            "q_back": terms.back_loss,
            "q_conduction": sideways.flux,
            "q_storage": terms.storage,
            "q_convection": terms.convection,
            "filter_width": np.where(np.isinf(sideways.width), np.nan, sideways.width),
        }
        attrs = {"noise": noise.pixel, "replaced_pixels": int(replaced.sum()), **ripple.attrs}
        if (width := _typical(sideways.width)) is not None:
            attrs["filter_width"] = width
        if settings.length is not None:
            attrs |= add_nusselt(arrays, settings)
        if settings.stanton:
            attrs |= add_stanton(arrays, settings)
        return HeatFields(
            {name: np.asarray(arrays[name], dtype) for name, (dtype, _) in self.variables.items()},
            attrs,
        )

    def _terms(
        self, image: np.ndarray, foil: Foil, sideways: Conduction, rate: np.ndarray | None
    ) -> Balance:
        def work(there: ResidentThermal, _: slice, frames: Array, *others: Array) -> Balance:
            maps = {name: there.from_host(v) for name, v in vars(foil).items() if np.ndim(v)}
            return there.balance(frames, replace(foil, **maps), *others, workers=self.workers)

        stacks = (one[None] for one in (image, sideways.flux, rate) if one is not None)
        terms = self.backend.thermal.run(work, *stacks)
        return Balance._make(term[0] for term in terms)


def _typical(widths: np.ndarray) -> float | None:
    known = widths[np.isfinite(widths)]
    return float(np.median(known)) if known.size else None


def _checked_times(times: Any, count: int) -> np.ndarray:
    times = np.asarray(times, float)
    if count < 2:
        raise InputError("The unsteady balance needs two frames or more; leave out heat_capacity.")
    if times.shape != (count,) or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError(f"times must be {count} rising numbers in seconds, one for each frame.")
    return times
