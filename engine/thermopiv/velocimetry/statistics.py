"""Quantities that follow from the mean field and the Reynolds stresses."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from thermopiv.velocimetry.settings import PivSettings

Described = dict[str, tuple[np.ndarray, dict[str, Any]]]


def derived(
    moments: Mapping[str, np.ndarray],
    x: np.ndarray,
    y: np.ndarray,
    settings: PivSettings,
    unit: str,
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
    if bulk := settings.bulk_velocity:
        for name in ("mean_u", "mean_v"):
            fields[f"{name}_scaled"] = (moments[name] / bulk, f"{name} / Ub", "1")
        for name in ("uu", "vv", "uv"):
            fields[f"{name}_scaled"] = (moments[name] / bulk**2, f"{name} / Ub2", "1")
        fields["tke_percent"] = (100 * tke / bulk**2, "100 (uu + vv) / (2 Ub2)", "%")
        if settings.diameter:
            fields["vorticity_scaled"] = (spin * settings.diameter / bulk, "vorticity D / Ub", "1")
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
