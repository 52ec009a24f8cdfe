"""Histograms of the displacement in pixels, which show peak locking."""

import math
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.convergence.study import valid_samples
from thermopiv.report import figures, markup

_VECTORS = 2_000_000  # about as many as are read; more would not change the picture
_BINS = 20  # a pixel


def pixels(data: xr.Dataset, name: str) -> np.ndarray:
    """Valid displacements along the image's columns (u) or rows (v), from all through the run."""
    settings = data.attrs["settings"]
    factor = (settings["dt"] or 1) / (settings["scale"] or 1)
    if name == "v" and not figures.is_y_down(data):
        factor = -factor
    runs = valid_samples(data, name, stride=math.ceil(data[name].size / _VECTORS))
    return factor * np.concatenate([run[np.isfinite(run)] for run in runs])


def parts(data: xr.Dataset) -> list[markup.Html]:
    shifts = {"along x": pixels(data, "u"), "down the image": pixels(data, "v")}
    if not all(values.size for values in shifts.values()):
        return []

    def draw(figure: Any) -> None:
        whole, fraction = figures.panels(figure, 1, 2, bars=False)
        for (label, values), colour in zip(shifts.items(), figures.COLOURS, strict=False):
            low, high = np.percentile(values, [0.1, 99.9])
            low, high = np.floor(low - 0.1), np.ceil(high + 0.1)
            bins = int(high - low) * (_BINS if high - low < 12 else _BINS // 4)
            counts, edges = np.histogram(values, bins, (low, high))
            share = 100 * counts / values.size / np.diff(edges)
            whole.stairs(share, edges, color=colour, fill=True, alpha=0.55, label=label)
            counts, edges = np.histogram(values - np.rint(values), _BINS, (-0.5, 0.5))
            fraction.stairs(counts / counts.mean(), edges, baseline=None, color=colour, lw=1.6)
        whole.set(title="Displacement", xlabel="px", ylabel="% of vectors per px")
        whole.margins(y=0.22)
        whole.legend(loc="upper center", ncols=2)
        fraction.axhline(1, color="#8894a0", linewidth=0.8, linestyle="--")
        fraction.set(title="Distance from the nearest whole pixel", xlabel="px")
        fraction.set(ylabel="vectors / even share", ylim=(0, 1.2 * fraction.get_ylim()[1]))

    caption = (
        "Peak locking shows as spikes at whole pixels on the left, and as a hump at zero on the "
        "right. A component that spans less than about two pixels is uneven on the right even "
        "without it."
    )
    if data.attrs["settings"].get("reference"):
        caption += " The reference has been subtracted from these vectors, which can hide locking."
    return [markup.picture(figures.render(draw, 2.7), caption)]
