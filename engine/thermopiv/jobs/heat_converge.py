"""What `converge` needs to tell how many infrared frames to average."""

from pathlib import Path

import numpy as np
import xarray as xr

from thermopiv.backends.thermal import STEFAN_BOLTZMANN
from thermopiv.errors import InputError
from thermopiv.jobs.heat_sources import Temperatures, open_temperatures
from thermopiv.jobs.runner import Observer
from thermopiv.report.heat_numbers import field
from thermopiv.results import Recipe, Store
from thermopiv.thermography.conduction import FixedFilter
from thermopiv.thermography.maps import HeatFlag
from thermopiv.thermography.noise import Noise
from thermopiv.thermography.rectification import View
from thermopiv.thermography.selfcheck import choose_backend

_MOST_POINTS, _MOST_SAMPLES = 5000, 2**23
_SMALLEST_SCALE = 1.0  # K


def default_scale(data: xr.Dataset, name: str) -> float | None:
    """What a tolerance is per cent of, where the RMS value would make it too easy to meet.

    For a temperature that is the span of the mean image. For h it is the typical mean value.
    """
    if name == "h" and "typical_h" in data.attrs:
        return float(f"{data.attrs['typical_h']:.3g}")
    if data[name].attrs.get("units") != "K" or data[name].ndim != 3:
        return None
    mean = data[f"mean_{name}"] if f"mean_{name}" in data else data[name][0]
    known = mean.values[np.isfinite(mean.values)]
    span = np.ptp(np.percentile(known, [1, 99])) if known.size else 0
    return max(float(f"{span:.2g}"), _SMALLEST_SCALE)


def heat_series(path: Path, data: xr.Dataset, observer: Observer) -> xr.Dataset:
    """A heat result as a series. A steady one gets the h that each frame alone would give.

    That h is linear in the frame's departure from the mean, under the filter that the result has
    chosen, so its running mean is the h of the frames so far. A grid of points stands for all.
    """
    if not data.attrs["complete"] or not data.attrs["valid_share"]:
        raise InputError(f"{path} is unfinished, or holds no h. Run `thermopiv heat` again.")
    data = data.assign_attrs(typical_h=float(np.nanmedian(np.abs(field(data, "h")))))
    if "frame" in data.dims:
        return data.drop_dims("zone")
    attrs, settings = data.attrs, data.attrs["settings"]
    source, mean = _source(path, data)
    to_image = attrs["wall_to_image"] and np.array(attrs["wall_to_image"])
    y_up, size = attrs["y_direction"] == "up", settings["pixel_size"]
    view = View(source.shape, data.x.values, data.y.values, size, y_up, to_image)

    h, wall = data.h.values, data.wall_temperature.values.astype(float)
    emissivity = settings["emissivity"]
    if isinstance(emissivity, str):
        emissivity = view.nearest(Store(path).auxiliary("emissivity"), np.nan)
    glow = 4 * settings["radiating_sides"] * emissivity * STEFAN_BOLTZMANN * wall**3
    loss = h + glow * (1 + h * settings["layer_resistance"]) + settings["back_loss"]
    excess = np.where(np.isfinite(h), wall - data.fluid_temperature.values, np.nan)
    valid = np.isfinite(wall)
    trusted = valid & (data.flag.values & HeatFlag.REPLACED == 0)
    along_x, along_y = (part / size**2 for part in settings["conductance"])
    width, thermal = attrs.get("filter_width"), choose_backend("auto").thermal
    sideways = FixedFilter(valid, width, (along_x, along_y)) if width else None

    step = int(np.ceil(np.sqrt(h.size / min(_MOST_POINTS, _MOST_SAMPLES / len(source)))))
    points = (slice(step // 2, None, step),) * 2
    series = np.full((len(source), *h[points].shape), np.nan, np.float32)
    held = f", with the filter held at {width:.1f} px" if width else ""
    observer.note(f"h of single frames{held}. A fixed pattern does not average out, or show here.")
    observer.begin("Frames", len(source), "frames")
    for batch in source.batches():
        for index, frame in enumerate(source.part(batch.start, batch.stop).read(), batch.start):
            change = view(frame - mean)
            known = trusted & np.isfinite(change)
            change = np.where(known, change, 0)
            gain = sideways(change, Noise.white(1), thermal).flux if sideways else 0
            series[index] = np.where(known, h + (gain - loss * change) / excess, np.nan)[points]
        observer.advance(len(batch))
    return xr.Dataset(
        {"h": (("frame", "y", "x"), series, data.h.attrs)},
        {"y": data.y[points[0]], "x": data.x[points[1]]},
        attrs,
    )


def _source(path: Path, data: xr.Dataset) -> tuple[Temperatures, np.ndarray]:
    files, settings = data.attrs["input_files"], data.attrs["settings"]
    if Recipe("heat", {}, files, {}).differences(data.attrs):
        raise InputError(
            f"{path} holds only a mean, and its frames in {files[0]} have moved or changed. "
            "Run `thermopiv heat` again with --overwrite."
        )
    source = open_temperatures(files, settings.get("unit"), settings.get("frames"))
    return source, source.mean()
