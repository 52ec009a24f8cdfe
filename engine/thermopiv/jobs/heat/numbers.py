"""The figures of a heat result in words, for the terminal and for the report."""

import numpy as np
import xarray as xr

from thermopiv.report.text import H_UNITS, with_error

LABELS = {"h": f"h, {H_UNITS}", "nusselt": "Nu", "nusselt_ratio": "Nu/Nu*", "stanton": "St"}
# Each term's name, and its sign in the heat that reaches the fluid.
TERMS = {
    "q_joule": ("Heater", 1),
    "q_radiation": ("Radiation", -1),
    "q_back": ("Back loss", -1),
    "q_conduction": ("Conduction", 1),
    "q_storage": ("Storage", -1),
    "q_convection": ("Convection", 1),
}


def field(data: xr.Dataset, name: str) -> xr.DataArray:
    """A map of the steady state, or the mean over the frames."""
    return data[f"mean_{name}" if "frame" in data.dims else name]


def quantities(data: xr.Dataset) -> list[str]:
    return [name for name in LABELS if name in data]


def facts(data: xr.Dataset) -> dict[str, str]:
    attrs, whole = data.attrs, data.sel(zone="all")
    state = "unsteady" if "frame" in data.dims else "averaged"
    listed = {
        "Frames": f"{attrs['frames']:,}, {state}",
        "Valid pixels": f"{100 * attrs['valid_share']:.1f} %",
    }
    if masked := attrs.get("masked_share"):
        listed["Valid pixels"] += " of the unmasked"
        listed["Masked"] = f"{100 * masked:.1f} % of the image"
    if not attrs["valid_share"]:
        return listed
    for name in quantities(data):
        text = with_error(*(float(whole[f"zone_{name}{end}"]) for end in ("", "_uncertainty")))
        listed[f"Mean {LABELS[name].split(',')[0]}"] = f"{text} {H_UNITS}" if name == "h" else text
    share = np.nanmedian(relative_uncertainty(data))
    listed["Uncertainty of a pixel"] = f"{share:.2g} %" if share < 10 else f"{share:.0f} %"
    settings = attrs["settings"]
    if width := attrs.get("filter_width"):
        origin = "as given" if settings["filter_width"] else "from the data"
        listed["Filter width"] = (
            "classic recipe" if settings["filter"] == "classic" else f"{width:.1f} px, {origin}"
        )
    if height := attrs.get("ripple_amplitude"):
        listed["Ripple taken off"] = f"{1e3 * height:.3g} mK, {attrs['ripple_period']:.1f} px long"
    if halo := attrs.get("time_halo"):
        listed["Frames in dT/dt"] = str(2 * halo + 1)
    return listed


def relative_uncertainty(data: xr.Dataset) -> xr.DataArray:
    h = abs(field(data, "h"))
    return 100 * field(data, "h_uncertainty") / h.where(h > 0)


def laws(data: xr.Dataset) -> dict[str, str]:
    listed = {}
    if (plate := data.attrs.get("flat_plate")) and plate["ratio"] is not None:
        listed["Flat plate"] = f"h is {plate['ratio']:.3f} times the {plate['regime']} law"
    if fit := data.attrs.get("inverse"):
        constants = (
            f"{n} = {with_error(v, fit['errors'][n])}" for n, v in fit["constants"].items()
        )
        listed["Inverse fit"] = f"{fit['formula']}, in SI"
        listed["Its constants"] = f"{', '.join(constants)}, from the scatter alone"
        listed["Its residual"] = f"{1e3 * fit['residual']:.1f} mK rms"
    if failure := data.attrs.get("inverse_failure"):
        listed["Inverse fit"] = failure
    return listed


def terms(data: xr.Dataset) -> list[tuple[str, ...]]:
    """A head, and the terms that play a part, signed so that they add up to the last."""
    valid = np.isfinite(field(data, "h").values)
    rows: list[tuple[str, ...]] = [("Term, W/m²", "Mean", "Lowest", "Highest")]
    for name, (label, sign) in TERMS.items():
        if name in data and (values := sign * field(data, name).values[valid]).any():
            numbers = (values.mean(dtype=float), values.min(), values.max())
            rows.append((label, *(f"{number:z.1f}" for number in numbers)))
    return rows


def zone_table(data: xr.Dataset) -> list[tuple[str, ...]]:
    columns = {"Zone": [str(name) for name in data.zone.values]}
    for name in quantities(data):
        pairs = (data[f"zone_{name}{end}"].values for end in ("", "_uncertainty"))
        columns[LABELS[name]] = list(map(with_error, *pairs))
    columns["Area, mm²"] = [f"{1e6 * area:.1f}" for area in data.zone_area.values]
    columns["With an h"] = [f"{100 * share:.0f} %" for share in data.zone_coverage.values]
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def uncertainty_note(data: xr.Dataset) -> str:
    stated = [name.replace("_", " ") for name in data.attrs["settings"]["uncertainties"]]
    if not stated:
        return "Uncertainties are of the camera's noise alone, since none was given for an input."
    return f"Uncertainties are one standard deviation, from: noise, {', '.join(stated)}."
