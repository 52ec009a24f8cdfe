"""What `converge` needs to tell how many infrared frames to average."""

from pathlib import Path

import numpy as np
import xarray as xr

from thermopiv.errors import InputError
from thermopiv.execution.runner import Observer
from thermopiv.jobs.heat.numbers import field
from thermopiv.jobs.heat.sources import Temperatures, open_temperatures
from thermopiv.results import Store, inputs
from thermopiv.results.opening import path_of
from thermopiv.thermography.rectification import View
from thermopiv.thermography.selfcheck import choose_backend
from thermopiv.thermography.single_frames import SingleFrames

_MOST_POINTS, _MOST_SAMPLES = 5000, 2**23


def series(data: xr.Dataset, observer: Observer) -> xr.Dataset:
    """A steady result gets the h that each frame alone would give, on a grid of its points."""
    path = path_of(data)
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

    emissivity = settings["emissivity"]
    if isinstance(emissivity, str):
        emissivity = view.nearest(Store(path).auxiliary("emissivity"), np.nan)
    single, h = SingleFrames(data, emissivity, choose_backend("auto").thermal), data.h.values
    width = attrs.get("filter_width")

    step = int(np.ceil(np.sqrt(h.size / min(_MOST_POINTS, _MOST_SAMPLES / len(source)))))
    points = (slice(step // 2, None, step),) * 2
    values = np.full((len(source), *h[points].shape), np.nan, np.float32)
    held = f", with the filter held at {width:.1f} px" if width else ""
    observer.note(f"h of single frames{held}. A fixed pattern does not average out, or show here.")
    observer.begin("Frames", len(source), "frames")
    for batch in source.batches():
        for index, frame in enumerate(source.part(batch.start, batch.stop).read(), batch.start):
            values[index] = single(view(frame - mean))[points]
        observer.advance(len(batch))
    return xr.Dataset(
        {"h": (("frame", "y", "x"), values, data.h.attrs)},
        {"y": data.y[points[0]], "x": data.x[points[1]]},
        attrs,
    )


def _source(path: Path, data: xr.Dataset) -> tuple[Temperatures, np.ndarray]:
    files, settings = inputs.find(data.attrs, path), data.attrs["settings"]
    if files is None:
        first = data.attrs["input_files"][0]
        raise InputError(
            f"{path} holds only a mean, and its frames in {first} have moved or changed. "
            "Run `thermopiv heat` again with --overwrite."
        )
    source = open_temperatures(files, settings.get("unit"), settings.get("frames"))
    return source, source.mean()
