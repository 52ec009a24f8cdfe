"""The arrays and attributes of a PIV result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from thermopiv.convergence.moments import Moments
from thermopiv.execution.resume import Layout
from thermopiv.execution.runner import Batch
from thermopiv.jobs.piv.settings import Settings
from thermopiv.jobs.piv.tasks import blank
from thermopiv.results import Variable
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.reference import NO_REFERENCE
from thermopiv.velocimetry.statistics import scaled_axes, statistics


def layout(
    job: Settings, grid: Correlator, batches: Sequence[Batch], attrs: dict[str, Any]
) -> Layout:
    attrs = {**grid.axes, **attrs, "position": job.position, "image_shape": list(grid.shape)}
    attrs["settings"] = {k: v for k, v in job.recorded().items() if k != "position"}
    variables = _vectors(grid, has_reference=job.reference is not None)
    nothing = np.zeros((0, len(grid.y), len(grid.x)))
    moments = Moments.of({"u": nothing, "v": nothing}, nothing == 0)
    noise_sum = np.zeros((2, *nothing.shape[1:])) if job.uncertainty else None
    fields = statistics(moments, noise_sum, grid, job.bulk_velocity, job.diameter)
    for name, (values, described) in fields.items():
        variables[name] = Variable(("y", "x"), values.dtype, described)
    for name, (values, described) in (axes := scaled_axes(grid, job.diameter)).items():
        variables[name] = Variable((name.removesuffix("_scaled"),), values.dtype, described)
    if axes:
        attrs["coordinates"] = " ".join(axes)  # so xarray takes them for coordinates
    coordinates = {"pair": (np.arange(batches[-1].stop), {"units": "1"}), **grid.coordinates}
    return Layout(coordinates, variables, {"pair": len(batches[0])}, attrs)


def _vectors(grid: Correlator, has_reference: bool) -> dict[str, Variable]:
    dims = ("y", "x") if grid.settings.ensemble else ("pair", "y", "x")
    variables = {
        name: Variable(dims, dtype, attrs, blank(name))
        for name, (dtype, attrs) in grid.variables.items()
    }
    if has_reference:
        attrs = dict(variables["flag"].attrs)
        meanings = dict(zip(attrs["flag_masks"], attrs["flag_meanings"].split(), strict=True))
        meanings[NO_REFERENCE] = "no_reference"
        attrs["flag_masks"] = sorted(meanings)
        attrs["flag_meanings"] = " ".join(meanings[bit] for bit in sorted(meanings))
        variables["flag"] = replace(variables["flag"], attrs=attrs)
    return variables
