"""The mean field, the Reynolds stresses, and what follows from them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from thermopiv.convergence.moments import Moments
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

Described = dict[str, tuple[np.ndarray, dict[str, Any]]]
_OF_THE_MEAN = ("mean_", "vorticity")  # how the names start of all that an ensemble can give


def statistics(
    moments: Moments,
    noise_sum: np.ndarray | None,
    grid: Correlator,
    bulk: float | None,
    diameter: float | None,
) -> Described:
    """`bulk` is Ub in the units of u, and `diameter` D in those of x."""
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
    fields |= derived(arrays, grid.x, grid.y, grid.settings, unit, bulk, diameter)
    if grid.settings.ensemble:
        return {name: field for name, field in fields.items() if name.startswith(_OF_THE_MEAN)}
    return fields if noise_sum is None else fields | _corrected(moments, noise_sum, squared(unit))


def _corrected(moments: Moments, noise_sum: np.ndarray, unit: str) -> Described:
    """Random error is independent of the flow, so its variance adds to each normal stress."""
    fields: Described = {}
    for name, total in zip("uv", noise_sum, strict=True):
        noise = total / np.where(moments.count > 0, moments.count, np.nan)
        left = np.maximum(moments.covariance(name, name) - noise, 0)
        stress = f"{name}{name}"
        fields[f"{stress}_noise"] = noise, _attrs(f"variance of the random error in {name}", unit)
        fields[f"{stress}_corrected"] = left, _attrs(f"variance of {name}, less its noise", unit)
    tke = (fields["uu_corrected"][0] + fields["vv_corrected"][0]) / 2
    return fields | {"tke_corrected": (tke, _attrs("(uu_corrected + vv_corrected) / 2", unit))}


def scaled_axes(grid: Correlator, diameter: float | None) -> Described:
    return {
        f"{axis}_scaled": (values / diameter, _attrs(f"{axis} / D", "1"))
        for axis, (values, _) in grid.coordinates.items()
        if diameter
    }


def _attrs(long_name: str, units: str) -> dict[str, Any]:
    return {"long_name": long_name, "units": units}


def derived(
    moments: Mapping[str, np.ndarray],
    x: np.ndarray,
    y: np.ndarray,
    settings: PivSettings,
    unit: str,
    bulk: float | None = None,
    diameter: float | None = None,
) -> Described:
    """TKE, vorticity and the scaled fields, from mean_u, mean_v, uu, vv and uv in `unit`."""
    tke = (moments["uu"] + moments["vv"]) / 2
    spin = derivative(moments["mean_v"], x, axis=1) - derivative(moments["mean_u"], y, axis=0)
    turning = "anticlockwise" if settings.y_up else "clockwise"
    fields = {
        "tke": (tke, "turbulent kinetic energy in the plane, (uu + vv) / 2", squared(unit)),
        "vorticity": (
            spin,
            f"dv/dx - du/dy of the mean flow, positive {turning} in the image",
            "1/s" if settings.dt else "1",
        ),
    }
    if bulk:
        for name in ("mean_u", "mean_v"):
            fields[f"{name}_scaled"] = (moments[name] / bulk, f"{name} / Ub", "1")
        for name in ("uu", "vv", "uv"):
            fields[f"{name}_scaled"] = (moments[name] / bulk**2, f"{name} / Ub2", "1")
        fields["tke_percent"] = (100 * tke / bulk**2, "100 (uu + vv) / (2 Ub2)", "%")
        if diameter:
            fields["vorticity_scaled"] = (spin * diameter / bulk, "vorticity D / Ub", "1")
    return {
        name: (values, {"long_name": long_name, "units": units})
        for name, (values, long_name, units) in fields.items()
    }


def derivative(field: np.ndarray, positions: np.ndarray, axis: int) -> np.ndarray:
    """Central differences on an even grid; one-sided beside an edge or a gap, and NaN in a gap."""
    steps = np.diff(np.moveaxis(field, axis, -1)) / np.diff(positions)
    none = np.full((*steps.shape[:-1], 1), np.nan)
    before, after = np.concatenate([none, steps], -1), np.concatenate([steps, none], -1)
    slope = np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )
    return np.moveaxis(slope, -1, axis)


def squared(unit: str) -> str:
    """Doubles each exponent: m/s gives m2/s2, and m s-1 gives m2 s-2."""
    return re.sub(r"([A-Za-z]+)(-?\d+)?", lambda m: f"{m[1]}{2 * int(m[2] or 1)}", unit)
