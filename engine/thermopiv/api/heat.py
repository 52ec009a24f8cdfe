"""`thermopiv.heat_transfer`: temperatures in, a dataset out."""

import json
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import backends
from thermopiv.api import gpu_results
from thermopiv.api.arrays import runs, shape_of, streamed, with_leading
from thermopiv.api.keywords import takes
from thermopiv.backends.interface import Backend, on_device, on_host
from thermopiv.backends.thermal import Moments
from thermopiv.errors import InputError, SettingError, warn
from thermopiv.stacks.python_arrays import bare
from thermopiv.thermography.balance import HeatBalance, HeatFields
from thermopiv.thermography.maps import HeatFlag, HeatMaps, real_array, with_absolute_uncertainties
from thermopiv.thermography.plausibility import JUDGED, heat_doubts
from thermopiv.thermography.repeats import find_repeats, is_still, repeats_doubt
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.settings import HeatSettings


@takes(HeatSettings)
def heat_transfer(
    temperature: Any,
    pixel_size: float | tuple[float, float],
    heat_flux: Any,
    fluid_temperature: Any,
    ambient_temperature: float,
    emissivity: Any,
    conductance: float | tuple[float, float],
    *,
    mask: Any = None,
    no_flow: Any = None,
    duct_position: Any = None,
    frame_interval: float | None = None,
    times: Any = None,
    backend: str = "auto",
    workers: int | None = None,
    keep_on_gpu: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """The heat-transfer coefficient on a heated thin foil. All is SI, with kelvin.

    Parameters
    ----------
    temperature
        `(y, x)`, or `(frame, y, x)`, which is averaged unless `heat_capacity` is given.
    heat_flux, emissivity
        The heater's W/m², and the surface's emissivity; each a number or a map.
    fluid_temperature
        A number, or the image or frames of a cold run. With `mass_flow`, that at the inlet.
    mask
        `(y, x)`, true where there is no heated surface.
    no_flow
        The image or frames of the heated sensor in still fluid, to correct an uneven heater.
    duct_position
        With `mass_flow`, a map of the metres from the start of heating, if the duct bends.
    frame_interval, times
        With `heat_capacity`: the seconds between frames, or each frame's time.
    backend, workers
        "auto", "cuda", "cpu" or "numpy"; and the threads to use, by default every core.
    keep_on_gpu
        For a CuPy `temperature`: the result's variables are CuPy arrays on the same GPU.

    Returns
    -------
    `h`, `h_uncertainty`, `flag`, `filter_width` and every term of the balance, on `x` and `y`.
    """
    given = {"pixel_size": pixel_size, "ambient_temperature": ambient_temperature, **keywords}
    given |= {"conductance": conductance, "frame_interval": frame_interval}
    images = {"mask": mask, "no_flow": no_flow, "duct_position": duct_position}
    either = {"heat_flux": heat_flux, "fluid_temperature": fluid_temperature}
    for name, value in (either | {"emissivity": emissivity}).items():
        (images if np.ndim(value) else given)[name] = value
    settings = HeatSettings.read({name: _plain(value) for name, value in given.items()})
    threads = backends.threads(workers)
    home = gpu_results.neighbour(keep_on_gpu, "temperature", temperature)
    frames: Any = bare(temperature)
    if settings.unsteady:
        frames = real_array("temperature", on_host(frames))
    elif (stack := streamed(frames)) is not None:  # only its mean is needed
        frames = stack
    else:
        frames = _real("temperature", frames if on_device(frames) else np.asarray(frames))
    shape = shape_of(frames)
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"temperature has shape {shape}; give (y, x) or (frame, y, x).")
    if len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError(f"temperature has shape {shape}, like a colour image; give kelvin.")
    frames = frames[None] if len(shape) == 2 else frames
    engine = choose_backend(backend)
    for name, given_image in images.items():
        image = bare(given_image)
        if name in ("fluid_temperature", "no_flow") and np.ndim(image) == 3:
            images[name] = _average(_real(name, image), engine, threads)[0]
        elif on_device(image):
            images[name] = on_host(image)
    maps = HeatMaps(**images)
    settings = with_absolute_uncertainties(settings, vars(maps.checked(shape[-2:], settings)))
    balance = HeatBalance(settings, shape[-2:], engine, maps, threads)
    coordinates = {name: (name, *entry) for name, entry in balance.coordinates.items()}
    still = is_still(frames.__getitem__, len(frames))

    if settings.unsteady:
        if (times is None) == (settings.frame_interval is None):
            raise SettingError("heat_capacity needs either frame_interval or times; give one.")
        interval = settings.frame_interval
        seconds = on_host(bare(times)) if interval is None else np.arange(len(frames)) * interval
        repeated = np.zeros(len(frames), bool) if still else find_repeats(frames)
        if repeated.any():
            frames = np.where(repeated[:, None, None], np.float32(np.nan), frames)
        balance = HeatBalance(balance.tuned(frames, seconds), balance.shape, engine, maps, threads)
        result, dims = balance.unsteady(frames, seconds), ["frame", "y", "x"]
        result.arrays["flag"][repeated] = HeatFlag.REPEATED
        coordinates["time"] = ("frame", np.asarray(seconds, float), {"units": "s"})
    elif times is not None or settings.frame_interval is not None:
        raise SettingError("Times are of no use without heat_capacity; give both or neither.")
    else:
        mean, error, repeated = _average(frames, engine, threads, still)
        result, dims = balance.steady(mean, error, int((~repeated).sum())), ["y", "x"]
    for doubt in _doubts(result, settings, repeated):
        warn(doubt)
    data = xr.Dataset(
        {
            name: (dims, result.arrays[name], attrs)
            for name, (_, attrs) in balance.variables.items()
        },
        coordinates,
        {"backend": engine.name, "settings": json.dumps(dict(settings)), **result.attrs},
    )
    if repeated.any():
        data.attrs["repeated_frames"] = np.flatnonzero(repeated).tolist()
    return with_leading(gpu_results.moved(data, home), "frame", temperature)


def _plain(value: Any) -> Any:
    """The number in an array of no dimensions."""
    return value.item() if getattr(value, "shape", None) == () else value


def _real(name: str, frames: Any) -> Any:
    """Frames on a GPU stay there."""
    if not on_device(frames):
        return real_array(name, frames)
    return frames if frames.dtype.kind in "buif" else real_array(name, on_host(frames))


def _average(
    frames: Any, engine: Backend, workers: int, still: bool = False
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The mean, its standard error, and which frames are left out of them as copies."""
    if len(frames) == 1:
        return on_host(frames[0]), None, np.zeros(1, bool)
    if on_device(frames) and engine.name != "cuda":
        frames = on_host(frames)
    moments: Moments | None = None
    before, repeats = None, []
    for run in runs(frames):
        repeats.append(np.zeros(len(run), bool) if still else find_repeats(run, before))
        before, part = run[-1], engine.thermal.accumulate(run, repeats[-1], workers=workers)
        moments = moments.merge(part) if moments else part
    assert moments is not None
    pairs = np.maximum(moments.count * (moments.count - 1), 1)
    return moments.mean, np.sqrt(moments.squares / pairs), np.concatenate(repeats)


def _doubts(result: HeatFields, settings: HeatSettings, repeated: np.ndarray) -> list[str]:
    maps, flag = {name: result.arrays[name] for name in JUDGED}, result.arrays["flag"]
    if settings.unsteady:
        valid = np.isfinite(maps["h"])
        count = np.where(valid.any(axis=0), valid.sum(axis=0), np.nan)
        maps = {name: v.sum(axis=0, dtype=float, where=valid) / count for name, v in maps.items()}
        flag = flag[np.argmax(valid.any(axis=(1, 2)))]
    found = heat_doubts(maps, flag, dict(settings))
    found += repeats_doubt(np.flatnonzero(repeated).tolist(), len(repeated))
    return found + ([result.attrs["ripple_doubt"]] if "ripple_doubt" in result.attrs else [])
