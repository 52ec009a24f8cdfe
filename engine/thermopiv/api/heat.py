"""`thermopiv.heat_transfer`: temperatures in, a dataset out."""

import json
from collections.abc import Mapping
from dataclasses import fields
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from thermopiv import backends
from thermopiv.api.arrays import runs, shape_of, streamed, with_leading
from thermopiv.backends.interface import on_host
from thermopiv.backends.thermal import Moments, Thermal
from thermopiv.errors import InputError, SettingError
from thermopiv.thermography.balance import HeatBalance
from thermopiv.thermography.maps import HeatMaps, real_array, with_absolute_uncertainties
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.settings import HeatSettings

_DEFAULTS = HeatSettings.defaults()


def heat_transfer(
    temperature: Any,
    pixel_size: float,
    heat_flux: Any,
    fluid_temperature: Any,
    ambient_temperature: float,
    emissivity: Any,
    conductance: float | tuple[float, float],
    *,
    mask: Any = None,
    radiating_sides: int = 1,
    back_loss: float = 0.0,
    layer_resistance: float = 0.0,
    no_flow: Any = None,
    heat_capacity: float | None = None,
    frame_interval: float | None = None,
    times: Any = None,
    time_halo: int | None = None,
    filter: str = _DEFAULTS["filter"],
    filter_width: float | None = None,
    noise: float | None = None,
    line_spread: float | None = None,
    length: float | None = None,
    reynolds: float | None = None,
    fluid: str = _DEFAULTS["fluid"],
    pressure: float = _DEFAULTS["pressure"],
    fluid_conductivity: float | None = None,
    prandtl: float | None = None,
    specific_heat: float | None = None,
    mass_flow: float | None = None,
    heated_perimeter: float | None = None,
    flow_direction: str = _DEFAULTS["flow_direction"],
    duct_position: Any = None,
    uncertainties: Mapping[str, float] | None = None,
    backend: str = "auto",
    workers: int | None = None,
) -> xr.Dataset:
    """The heat-transfer coefficient on a heated thin foil. All is SI, with kelvin.

    Parameters
    ----------
    temperature
        `(y, x)`, or `(frame, y, x)`, which is averaged unless `heat_capacity` is given.
    pixel_size
        Metres a pixel, on the wall.
    heat_flux, emissivity
        The heater's W/m², and the surface's emissivity; each a number or a map.
    fluid_temperature
        A number, or the image or frames of a cold run. With `mass_flow`, that at the inlet.
    ambient_temperature
        Of the surroundings that take the radiation and the back loss.
    conductance
        Conductivity times thickness in W/K, or `(along x, along y)`.
    mask
        `(y, x)`, true where there is no heated surface.
    radiating_sides, back_loss
        0, 1 or 2; and the coefficient of the loss through the back, in W/(m² K).
    layer_resistance
        Sum of thickness / conductivity between the face that is seen and the wetted wall.
    no_flow
        The image or frames of the heated sensor in still fluid, to correct an uneven heater.
    heat_capacity, frame_interval, times
        Density x specific heat x thickness in J/(m² K) makes the balance unsteady. It needs the
        seconds between frames, or each frame's time.
    time_halo
        Frames on each side that enter dT/dt; by default chosen from the data.
    filter, filter_width
        Of the Laplacian: "adaptive" or "classic". A width in px overrides the choice from the data.
    noise
        Of one frame, in kelvin, taken as white and new in each frame; by default measured.
    line_spread
        The camera's line spread in px, to restore its MTF.
    length, reynolds
        With a length there is Nu, and with a Reynolds number also Nu/Nu*.
    fluid, pressure, fluid_conductivity, prandtl, specific_heat
        CoolProp's name of the fluid, and its pressure. A property that is given is not looked up.
    mass_flow, heated_perimeter, flow_direction, duct_position
        kg/s and metres, for the bulk temperature along a duct. The flow runs toward "+x", "-x",
        "+y" or "-y", or as a map of the metres from the start of heating says.
    uncertainties
        Standard uncertainties by the inputs' names and in their units: `{"emissivity": 0.02}`.
    backend, workers
        "auto", "cuda", "cpu" or "numpy"; and the threads to use, by default every core.

    Returns
    -------
    `h`, `h_uncertainty`, `flag`, `filter_width` and every term of the balance, on `x` and `y`.
    """
    given = dict(locals())
    threads = backends.threads(workers)
    images = {entry.name: given[entry.name] for entry in fields(HeatMaps)}
    for name in ("heat_flux", "fluid_temperature", "emissivity"):
        if np.ndim(given[name]) == 0:
            images[name] = None
        else:
            given[name] = None
    settings = HeatSettings.read({name: _plain(given[name]) for name in HeatSettings.model_fields})
    frames: Any = None if settings.unsteady else streamed(temperature)  # only its mean is needed
    if frames is None:
        frames = real_array("temperature", on_host(temperature))
    shape = shape_of(frames)
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"temperature has shape {shape}; give (y, x) or (frame, y, x).")
    if len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError(f"temperature has shape {shape}, like a colour image; give kelvin.")
    frames = frames[None] if len(shape) == 2 else frames
    engine = choose_backend(backend)
    for name in ("fluid_temperature", "no_flow"):
        if np.ndim(images[name]) == 3:
            images[name] = _average(real_array(name, images[name]), engine.thermal, threads)[0]
    maps = HeatMaps(**images)
    settings = with_absolute_uncertainties(settings, vars(maps.checked(shape[-2:], settings)))
    balance = HeatBalance(settings, shape[-2:], engine, maps, threads)
    coordinates = {name: (name, *entry) for name, entry in balance.coordinates.items()}

    if settings.unsteady:
        if (times is None) == (settings.frame_interval is None):
            raise SettingError("heat_capacity needs either frame_interval or times; give one.")
        interval = settings.frame_interval
        seconds = times if interval is None else np.arange(len(frames)) * interval
        balance = HeatBalance(balance.tuned(frames, seconds), balance.shape, engine, maps, threads)
        result, dims = balance.unsteady(frames, seconds), ["frame", "y", "x"]
        coordinates["time"] = ("frame", np.asarray(seconds, float), {"units": "s"})
    elif times is not None or settings.frame_interval is not None:
        raise SettingError("Times are of no use without heat_capacity; give both or neither.")
    else:
        mean, error = _average(frames, engine.thermal, threads)
        result, dims = balance.steady(mean, error, len(frames)), ["y", "x"]
    data = xr.Dataset(
        {
            name: (dims, result.arrays[name], attrs)
            for name, (_, attrs) in balance.variables.items()
        },
        coordinates,
        {"backend": engine.name, "settings": json.dumps(dict(settings)), **result.attrs},
    )
    return with_leading(data, "frame", temperature)


def _plain(value: Any) -> Any:
    """The number in an array of no dimensions."""
    return value.item() if getattr(value, "shape", None) == () else value


def _average(frames: Any, thermal: Thermal, workers: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The mean, and its standard error."""
    if len(frames) == 1:
        return frames[0], None
    parts = (thermal.accumulate(run, workers=workers) for run in runs(frames))
    moments = reduce(Moments.merge, parts)
    pairs = np.maximum(moments.count * (moments.count - 1), 1)
    return moments.mean, np.sqrt(moments.squares / pairs)
