"""A heat job whose inputs have been opened and checked, before anything is written."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from thermopiv import fluids
from thermopiv.backends.interface import Backend
from thermopiv.errors import InputError, SettingError
from thermopiv.jobs import heat_geometry
from thermopiv.jobs.calibrate_inputs import blaming
from thermopiv.jobs.heat_job import HeatJob
from thermopiv.jobs.heat_sources import Temperatures, open_temperatures
from thermopiv.jobs.heat_task import Scene
from thermopiv.stacks import read_mask
from thermopiv.stacks.stack import size_text
from thermopiv.thermography import profiles
from thermopiv.thermography.maps import check_kelvin
from thermopiv.thermography.rates import LONGEST_HALO
from thermopiv.thermography.rectification import View
from thermopiv.thermography.settings import HeatSettings

_SMALLEST = 8  # px
_TUNING_FRAMES = 2 * LONGEST_HALO + 16
_RECORDINGS = {"cold_run": "fluid_temperature", "no_flow": "no_flow"}


@dataclass(frozen=True)
class Plan:
    job: HeatJob
    source: Temperatures
    view: View
    images: dict[str, np.ndarray]  # the fields of HeatMaps, as the camera sees them
    zones: dict[str, np.ndarray]
    scene: Scene
    strip: profiles.Strip
    times: np.ndarray | None  # None in a steady state

    @cached_property
    def settings(self) -> HeatSettings:
        """With one filter for all frames: the finest that the start, middle or end asks for."""
        balance = self.scene.balance
        if self.times is None:
            return balance.settings
        count, found = len(self.source), []
        for start in np.unique(np.linspace(0, max(count - _TUNING_FRAMES, 0), 3).astype(int)):
            run = slice(start, start + _TUNING_FRAMES)
            frames = self.scene.rectified(self.source.part(run.start, run.stop).read())[0]
            if np.isfinite(frames).any():
                found.append(balance.tuned(frames, self.times[run]))
        if not found:
            raise InputError(f"{self.source.files[0]} has too many unreadable frames. Give frames.")
        width = min((one.filter_width for one in found if one.filter_width), default=None)
        halo = min(one.time_halo or 1 for one in found)
        return replace(balance.settings, filter_width=width, time_halo=halo)

    def describe(self) -> str:
        state = "averaged" if self.times is None else f"over {np.ptp(self.times):.4g} s"
        grid = (
            f"{len(self.view.x)} x {len(self.view.y)} cells of {1e3 * self.view.pixel_size:.4g} mm"
        )
        if "markers" in self.job.values:
            error = self.view.marker_error
            check = "too few to check one another" if error is None else f"{error:.2f} px rms off"
            grid += f", rectified; the markers are {check}"
        return (
            f"Frames: {len(self.source)} of {size_text(self.source.shape)}, {state}\nWall: {grid}"
        )


def make_plan(job: HeatJob, backend: Backend, workers: int) -> Plan:
    values = job.values
    source = open_temperatures(job.inputs, values.get("unit"), values.get("frames"))
    if min(source.shape) < _SMALLEST:
        raise InputError(
            f"{source.files[0]} is {size_text(source.shape)}, and the balance needs {_SMALLEST} px "
            "each way. Give images of the wall."
        )
    view = heat_geometry.read_view(values, source.shape)
    images = _images(job, source.shape)
    _check_first(source, images["mask"])
    zones = heat_geometry.read_zones(values.get("zones"), view)
    settings = _with_shares(job, job.settings(view.pixel_size), images)
    scene = Scene(settings, view, images, zones, backend, workers)
    strip = profiles.strip(
        view.x,
        view.y,
        ~scene.balance.maps.mask,
        settings.flow_direction,
        values.get("profile_band"),
        values.get("leading_edge", 0.0),
    )
    if "leading_edge" in values and strip.distance.max() <= values.get("unheated_length", 0):
        raise SettingError(
            f"leading_edge is {values['leading_edge']:g} m, so the heating starts downstream of "
            "the whole wall. Check its unit, unheated_length and flow_direction."
        )
    if "velocity" in values or (settings.length and not settings.fluid_conductivity):
        _fluid(settings, images)  # refuses an unknown one
    times = _times(source, settings) if settings.unsteady else None
    return Plan(job, source, view, images, zones, scene, strip, times)


def _images(job: HeatJob, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    values = job.values
    mask = read_mask(values["mask"], shape) if "mask" in values else np.zeros(shape, bool)
    if mask.all():
        raise InputError(f"The mask {values['mask']} hides everything. Make the heated wall black.")
    images = {"mask": mask}
    for name in ("heat_flux", "emissivity", "duct_position"):
        if isinstance(values.get(name), Path):
            images[name] = heat_geometry.read_map(values[name], name.replace("_", " "), shape)
    for key in sorted(_RECORDINGS.keys() & values.keys()):
        recording = open_temperatures([values[key]], values.get("unit"))
        if recording.shape != shape:
            raise InputError(
                f"{values[key]} is {size_text(recording.shape)}, and the frames "
                f"{size_text(shape)}. Record both with the same camera and window."
            )
        images[_RECORDINGS[key]] = recording.mean()
        with blaming(values[key]):
            check_kelvin("its temperature", images[_RECORDINGS[key]][~mask])
    return images


def _check_first(source: Temperatures, mask: np.ndarray) -> None:
    for index in range(len(source)):
        surface = source.part(index, index + 1).read()[0][~mask]
        if np.isfinite(surface).any():
            with blaming(Path(source.files[0])):
                return check_kelvin("its temperature", surface)
    raise InputError(f"{source.files[0]} holds no temperature outside the mask. Check both.")


def _fluid(settings: HeatSettings, images: dict[str, np.ndarray]) -> fluids.FluidProperties:
    kelvin = settings.fluid_temperature or float(np.nanmedian(images["fluid_temperature"]))
    return fluids.properties(settings.fluid, kelvin, settings.pressure)


def _with_shares(
    job: HeatJob, settings: HeatSettings, images: dict[str, np.ndarray]
) -> HeatSettings:
    stated = dict(settings.uncertainties)
    for name, share in job.shares.items():
        base = images[name][~images["mask"]] if name in images else getattr(settings, name)
        if name == "fluid_conductivity" and base is None:
            base = _fluid(settings, images).conductivity
        if base is None:
            raise SettingError(f"The uncertainty of {name} is of no use without {name}. Add it.")
        stated[name] = share * float(np.nanmean(base))
    return replace(settings, uncertainties=stated)


def _times(source: Temperatures, settings: HeatSettings) -> np.ndarray:
    if len(source) < 2:
        raise InputError("The unsteady balance needs two frames or more. Leave out heat_capacity.")
    if settings.frame_interval:
        return np.arange(len(source)) * settings.frame_interval
    times = source.times()
    if times is None or not (np.diff(times) > 0).all():
        fault = "has no times" if times is None else "has times that do not rise at every frame"
        raise InputError(
            f"{source.files[0]} {fault}, and the unsteady balance needs them. Give the frame "
            "interval."
        )
    return times
