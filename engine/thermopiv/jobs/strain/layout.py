"""The arrays and attributes of a strain result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thermopiv.execution.resume import Layout
from thermopiv.execution.runner import Batch
from thermopiv.extensometry import gauge, measures
from thermopiv.extensometry.flags import FLAG_MEANINGS, Flag
from thermopiv.extensometry.increments import Increments
from thermopiv.jobs.strain.settings import Settings
from thermopiv.results import Variable

_MAP = ("frame", "y", "x")


def layout(job: Settings, grid: Increments, batches: Sequence[Batch]) -> Layout:
    scale, units = job.scale or 1.0, "m" if job.scale else "px"
    coordinates = {
        "frame": (np.arange(batches[-1].stop), {"units": "1"}),
        "x": (scale * grid.x, {"units": units, "long_name": "x in the first frame"}),
        "y": (scale * grid.y, {"units": units, "long_name": "y in the first frame, down"}),
    }
    attrs = {
        "settings": job.recorded() | {"windows": grid.windows},
        "y_direction": "down",
        "image_shape": list(grid.shape),
        "speckle_size": grid.pattern.size,
        "speckles": "dark" if grid.pattern.dark else "bright",
        "binning": grid.pattern.binning,
    }
    return Layout(coordinates, _variables(job), {"frame": len(batches[0])}, attrs)


def _variables(settings: Settings) -> dict[str, Variable]:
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
    for name, axis in (("u", "x"), ("v", "y")):
        found[name] = real(_MAP, length, f"displacement along {axis} since the first frame")
        found[f"increment_{name}"] = real(
            _MAP, length, f"shift along {axis} since the frame before, at the path's midpoint"
        )
    for name in gauge.NAMES if settings.refine else ():
        found[name] = real(_MAP, length, f"length over which the strain {name[-2:]} is averaged")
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
