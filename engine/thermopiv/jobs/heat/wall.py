"""A heat job's frames, maps and zones, opened and checked."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from thermopiv.errors import InputError, SettingError, blaming
from thermopiv.jobs.heat import geometry
from thermopiv.jobs.heat.settings import Settings
from thermopiv.jobs.heat.sources import Temperatures, open_temperatures
from thermopiv.stacks import read_mask
from thermopiv.stacks.stack import size_text
from thermopiv.thermography import profiles
from thermopiv.thermography.maps import check_kelvin, fluid_at_inlet, with_absolute_uncertainties
from thermopiv.thermography.rates import LONGEST_HALO
from thermopiv.thermography.scene import Scene
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.settings import HeatSettings

_SMALLEST = 8  # px
_TUNING_FRAMES = 2 * LONGEST_HALO + 16
_RECORDINGS = {"cold_run": "fluid_temperature", "no_flow": "no_flow"}


@dataclass(frozen=True)
class Wall:
    job: Settings
    source: Temperatures
    images: dict[str, np.ndarray]  # the fields of HeatMaps, as the camera sees them
    scene: Scene
    strip: profiles.Strip
    times: np.ndarray | None  # None in a steady state

    @property
    def first_frame(self) -> int:
        return self.job.frames[0] if self.job.frames else 0

    @cached_property
    def tuned(self) -> HeatSettings:
        """With one filter for all frames: the finest that the start, middle or end asks for."""
        assert self.times is not None
        count, balance, found = len(self.source), self.scene.balance, []
        for start in np.unique(np.linspace(0, max(count - _TUNING_FRAMES, 0), 3).astype(int)):
            run = slice(start, start + _TUNING_FRAMES)
            frames = self.scene.rectified(self.source.part(run.start, run.stop).read())[0]
            if np.isfinite(frames).any():
                found.append(balance.tuned(frames, self.times[run]))
        if not found:
            raise InputError(f"{self.source.files[0]} has too many unreadable frames. Give frames.")
        width = min((one.filter_width for one in found if one.filter_width), default=None)
        halo = min(one.time_halo or 1 for one in found)
        return balance.settings.replace(filter_width=width, time_halo=halo)

    def describe(self) -> str:
        view = self.scene.view
        state = "averaged" if self.times is None else f"over {np.ptp(self.times):.4g} s"
        size = " x ".join(f"{1e3 * step:.4g}" for step in np.atleast_1d(view.pixel_size))
        grid = f"{len(view.x)} x {len(view.y)} cells of {size} mm"
        if self.job.markers:
            error = view.marker_error
            check = "too few to check one another" if error is None else f"{error:.2f} px rms off"
            grid += f", rectified; the markers are {check}"
        return (
            f"Frames: {len(self.source)} of {size_text(self.source.shape)}, {state}\n"
            f"Wall: {grid}\nZones: {', '.join(self.scene.outlines)}"
        )


def open_wall(job: Settings) -> Wall:
    source = open_temperatures(job.inputs, job.unit, job.frames)
    if min(source.shape) < _SMALLEST:
        raise InputError(
            f"{source.files[0]} is {size_text(source.shape)}, and the balance needs {_SMALLEST} px "
            "each way. Give images of the wall."
        )
    view = geometry.read_view(job, source.shape)
    images = _images(job, source.shape)
    _check_first(source, images["mask"])
    zones = geometry.read_zones(job.zones, view)
    settings = with_absolute_uncertainties(job.balance(view.pixel_size), images)
    # What is done in this process must not need the GPU of a cluster's workers.
    backend = choose_backend("auto" if job.backend == "cuda" else job.backend)
    scene = Scene(settings, view, images, zones, backend, job.cores)
    seen, edge = ~scene.balance.maps.mask, job.leading_edge
    strip = profiles.strip(view.x, view.y, seen, job.flow_direction, job.profile_band, edge or 0.0)
    if edge is not None and strip.distance.max() <= job.unheated_length:
        raise SettingError(
            f"leading_edge is {edge:g} m, so the heating starts downstream of the whole wall. "
            "Check its unit, unheated_length and flow_direction."
        )
    if job.plate_velocity or (job.length and not job.fluid_conductivity):
        fluid_at_inlet(settings, images)  # refuses an unknown one
    times = _times(source, settings) if settings.unsteady else None
    return Wall(job, source, images, scene, strip, times)


def _images(job: Settings, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    files = job.files()
    mask = read_mask(job.mask, shape) ^ job.invert_mask if job.mask else np.zeros(shape, bool)
    if mask.all():
        raise InputError(f"The mask {files['mask']} hides everything. Make the heated wall black.")
    images = {"mask": mask}
    for name in ("heat_flux", "emissivity", "duct_position"):
        if name in files:
            images[name] = geometry.read_map(files[name], name.replace("_", " "), shape)
    for key in sorted(_RECORDINGS.keys() & files.keys()):
        recording = open_temperatures([files[key]], job.unit)
        if recording.shape != shape:
            raise InputError(
                f"{files[key]} is {size_text(recording.shape)}, and the frames "
                f"{size_text(shape)}. Record both with the same camera and window."
            )
        images[_RECORDINGS[key]] = recording.mean()
        with blaming(files[key]):
            check_kelvin("its temperature", images[_RECORDINGS[key]][~mask])
    return images


def _check_first(source: Temperatures, mask: np.ndarray) -> None:
    for index in range(len(source)):
        surface = source.part(index, index + 1).read()[0][~mask]
        if np.isfinite(surface).any():
            with blaming(Path(source.files[0])):
                return check_kelvin("its temperature", surface)
    raise InputError(f"{source.files[0]} holds no temperature outside the mask. Check both.")


def _times(source: Temperatures, settings: HeatSettings) -> np.ndarray:
    if len(source) < 2:
        raise InputError("The unsteady balance needs two frames or more. Leave out heat_capacity.")
    if settings.frame_interval:
        return np.arange(len(source)) * settings.frame_interval
    times = source.times()
    if times is None or not (np.diff(times) > 0).all():
        fault = "has no times" if times is None else "has times that do not rise at every frame"
        raise InputError(
            f"{source.files[0]} {fault}, and the unsteady balance needs them. Give dt."
        )
    return times
