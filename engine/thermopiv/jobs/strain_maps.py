"""The arrays of a strain result, and filling them from the stored increments."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import zarr

from thermopiv.jobs.runner import Batch, Observer
from thermopiv.jobs.strain_task import INCREMENTS
from thermopiv.results import Store, Variable
from thermopiv.strain import extensometer, measures
from thermopiv.strain.flags import FLAG_MEANINGS, Flag
from thermopiv.strain.settings import StrainSettings
from thermopiv.strain.tracking import Tracker

_MAP = ("frame", "y", "x")


def variables(settings: StrainSettings) -> dict[str, Variable]:
    length = "m" if settings.scale else "px"

    def real(dims: tuple[str, ...], units: str, name: str, **more: Any) -> Variable:
        return Variable(
            dims, "f4" if dims == _MAP else "f8", {"units": units, "long_name": name, **more}
        )

    flag = {
        "units": "1",
        "long_name": "0 is measured",
        "flag_masks": [int(bit) for bit in Flag],
        "flag_meanings": FLAG_MEANINGS,
    }
    found = {
        name: real(_MAP, "1", text, **({"odd_in_y": 1} if name.endswith("xy") else {}))
        for name, text in measures.LONG_NAMES.items()
    }
    for name, axis in ("ux", "vy"):
        found[name] = real(_MAP, length, f"displacement along {axis} since the first frame")
        found[f"increment_{name}"] = real(
            _MAP, length, f"shift along {axis} since the frame before, at the path's midpoint"
        )
    for name in ("flag", "increment_flag"):
        found[name] = Variable(_MAP, "u1", flag, int(Flag.UNREADABLE_FRAME))
    series = {
        "gauge_length": (length, "length of the extensometer"),
        "engineering_strain": ("1", "the extensometer's elongation over its first length"),
        "true_strain": ("1", "logarithm of the extensometer's length over its first length"),
        "valid_share": ("1", "share of the first frame's points that are still followed"),
    }
    if settings.dt:
        series["time"] = ("s", "time since the first frame")
    return found | {name: real(("frame",), *text) for name, text in series.items()}


def accumulate(
    store: Store,
    tracker: Tracker,
    axes: tuple[np.ndarray, np.ndarray],
    settings: StrainSettings,
    batches: Sequence[Batch],
    observer: Observer,
) -> dict[str, Any]:
    """Write the maps and the extensometer, one batch at a time. `axes` are x and y, in px."""
    scale = settings.scale or 1.0
    points, shares = np.count_nonzero(tracker.flags == 0), list[float]()
    last, last_frame = {}, 0
    observer.begin("Strain", batches[-1].stop, "frames")
    for batch in batches:
        frames = []
        for u, v, flags in _frames(store, INCREMENTS, [batch]):
            unreadable = (flags == Flag.UNREADABLE_FRAME).all()
            if shares and not unreadable:
                tracker.advance(np.array([u, v], float) / scale, flags)
            maps = measures.strains(tracker.deformation_gradient)
            maps["u"], maps["v"] = np.moveaxis(scale * tracker.displacement, -1, 0)
            maps = {k: (m * np.nan if unreadable else m).astype("f4") for k, m in maps.items()}
            maps["flag"] = tracker.flags | np.uint8(Flag.UNREADABLE_FRAME * unreadable)
            shares.append(float(np.count_nonzero(maps["flag"] == 0) / points))
            if shares[-1] >= 0.1:
                last, last_frame = maps, len(shares) - 1
            frames.append(maps)
        store.write({name: np.array([f[name] for f in frames]) for name in frames[0]}, batch.start)
        observer.advance(len(batch))

    ends = np.reshape(settings.extensometer or extensometer.default_ends(*axes, last), (2, 2))
    lengths = np.array(
        [
            scale * extensometer.gauge_length(*axes, u / scale, v / scale, ends)
            for u, v in _frames(store, ("u", "v"), batches)
        ]
    )
    stretch = lengths / (lengths[0] or np.nan)
    series = {"gauge_length": lengths, "engineering_strain": stretch - 1}
    series |= {"true_strain": np.log(stretch), "valid_share": np.array(shares)}
    if settings.dt:
        series["time"] = settings.dt * np.arange(len(lengths))
    for batch in batches:
        store.write({k: s[batch.start : batch.stop] for k, s in series.items()}, batch.start)
    return {"extensometer_pixels": ends.ravel().tolist(), "last_followed_frame": last_frame}


def _frames(
    store: Store, names: Sequence[str], batches: Sequence[Batch]
) -> Iterator[tuple[np.ndarray, ...]]:
    arrays = [zarr.open_array(store.path / name, mode="r") for name in names]
    for batch in batches:
        yield from zip(*(np.asarray(a[batch.start : batch.stop]) for a in arrays), strict=True)
