"""The arrays of a PIV result."""

from dataclasses import replace
from typing import Any

import numpy as np

from thermopiv.jobs.moments import Moments
from thermopiv.jobs.piv_task import blank
from thermopiv.jobs.reference import NO_REFERENCE
from thermopiv.results import Variable
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.statistics import Described, derived, squared

_OF_THE_MEAN = ("mean_", "vorticity")  # how the names start of all that an ensemble can give


def vector_variables(grid: Correlator, has_reference: bool) -> dict[str, Variable]:
    dims = ("y", "x") if grid.settings.ensemble else ("pair", "y", "x")
    variables = {
        name: Variable(dims, dtype, attrs, blank(name))
        for name, (dtype, attrs) in grid.variables.items()
    }
    if has_reference:
        attrs = dict(variables["flag"].attrs)
        attrs["flag_masks"] = [*attrs["flag_masks"], NO_REFERENCE]
        attrs["flag_meanings"] += " no_reference"
        variables["flag"] = replace(variables["flag"], attrs=attrs)
    return variables


def summary_variables(grid: Correlator) -> dict[str, Variable]:
    """The layout of what `statistics` and `scaled_axes` give."""
    nothing = np.zeros((0, len(grid.y), len(grid.x)))
    noise_sum = np.zeros((2, *nothing.shape[1:])) if grid.settings.uncertainty else None
    fields = statistics(Moments.of({"u": nothing, "v": nothing}, nothing == 0), noise_sum, grid)
    return {
        name: Variable(("y", "x") if name in fields else (name[0],), values.dtype, attrs)
        for name, (values, attrs) in (fields | scaled_axes(grid)).items()
    }


def statistics(moments: Moments, noise_sum: np.ndarray | None, grid: Correlator) -> Described:
    unit = grid.variables["u"][1]["units"]
    fields = {
        "mean_u": (moments.mean("u"), _attrs("mean of u", unit)),
        "mean_v": (moments.mean("v"), _attrs("mean of v", unit)),
        "uu": (moments.covariance("u", "u"), _attrs("variance of u", squared(unit))),
        "vv": (moments.covariance("v", "v"), _attrs("variance of v", squared(unit))),
        "uv": (moments.covariance("u", "v"), _attrs("covariance of u and v", squared(unit))),
        "count": (moments.count, _attrs("number of valid vectors", "1")),
    }
    arrays = {name: values for name, (values, _) in fields.items()}
    fields |= derived(arrays, grid.x, grid.y, grid.settings, unit)
    if grid.settings.ensemble:
        return {name: field for name, field in fields.items() if name.startswith(_OF_THE_MEAN)}
    return fields if noise_sum is None else fields | _corrected(moments, noise_sum, squared(unit))


def _corrected(moments: Moments, noise_sum: np.ndarray, unit: str) -> Described:
    """Random error is independent of the flow, so its variance adds to each normal stress."""
    fields: Described = {}
    for name, total in zip("uv", noise_sum, strict=True):
        noise = total / np.where(moments.count > 0, moments.count, np.nan)
        left = np.maximum(moments.covariance(name, name) - noise, 0)
        stress = 2 * name
        fields[f"{stress}_noise"] = noise, _attrs(f"variance of the random error in {name}", unit)
        fields[f"{stress}_corrected"] = left, _attrs(f"variance of {name}, less its noise", unit)
    tke = (fields["uu_corrected"][0] + fields["vv_corrected"][0]) / 2
    return fields | {"tke_corrected": (tke, _attrs("(uu_corrected + vv_corrected) / 2", unit))}


def scaled_axes(grid: Correlator) -> Described:
    diameter = grid.settings.diameter
    return {
        f"{axis}_scaled": (values / diameter, _attrs(f"{axis} / D", "1"))
        for axis, (values, _) in grid.coordinates.items()
        if diameter
    }


def _attrs(long_name: str, units: str) -> dict[str, Any]:
    return {"long_name": long_name, "units": units}
