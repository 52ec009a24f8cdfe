"""A camera's calibration: its curve, residuals, bad pixels and resolution."""

from typing import Any

import numpy as np
import xarray as xr

from thermopiv.backends.thermal import Planck
from thermopiv.jobs.calibrate.settings import Settings
from thermopiv.report import common, figures, markup, text
from thermopiv.thermography import radiometry, resolution

TITLE = "The calibration of an infrared camera"
_HEAD = ("T (K)", "Counts", "Residual (K)")
_ROW = 3.0  # inches
_FIT, _MEASURED = figures.COLOURS[:2]


def summary(data: xr.Dataset) -> list[text.Block]:
    rows = [_HEAD, *points(data)] if "residual" in data else []
    return ["\n".join("{:>10}{:>12}{:>14}".format(*row) for row in rows), facts(data)]


def sections(data: xr.Dataset) -> list[markup.Section]:
    if not data.attrs.get("complete"):
        return [common.settings(data, Settings)]
    parts = [markup.facts(facts(data)), markup.picture(plot(data), "The fit and its residuals.")]
    if "residual" in data:
        parts.append(markup.table(_HEAD, points(data)))
    return [markup.Section("Calibration", parts), common.settings(data, Settings)]


def facts(data: xr.Dataset) -> dict[str, str]:
    attrs, found = data.attrs, {}
    if "planck_r" in attrs:
        constants = ", ".join(f"{n.upper()} = {attrs[f'planck_{n}']:.7g}" for n in "rbfo")
        found["Median pixel" if "bad_pixel" in data else "Constants"] = constants
        found["Range"] = "{:.2f} to {:.2f} K".format(*attrs["temperature_range"])
        found["Residual"] = f"{attrs['residual_rms']:.3f} K rms"
    if "bad_pixel" in data:
        bad = data["bad_pixel"]
        kinds = zip(bad.attrs["flag_masks"], bad.attrs["flag_meanings"].split(), strict=True)
        counted = [f"{np.count_nonzero(bad.values & bit)} {name}" for bit, name in kinds]
        found["Bad pixels"] = f"{attrs['bad_pixels']} ({', '.join(counted).replace('_', ' ')})"
        if np.isfinite(noise := data["noise"].values).any():
            found["Noise"] = f"{1e3 * np.nanmedian(noise):.1f} mK a frame"
    if "line_spread" in attrs:
        sigma, unit = figures.shown(attrs["line_spread"], attrs["line_spread_units"])
        half = resolution.SlitFit(sigma, 0).half_width
        found["Line spread"] = f"{sigma:.4g} {unit}; a slit of {half:.4g} {unit} responds by half"
    return found


def points(data: xr.Dataset) -> list[tuple[str, str, str]]:
    columns = (data[name].values for name in ("black_body_temperature", "counts", "residual"))
    return [(f"{t:.2f}", f"{c:.1f}", f"{r:+.3f}") for t, c, r in zip(*columns, strict=True)]


def plot(data: xr.Dataset) -> bytes:
    drawers = {"residual": _curve, "bad_pixel": _pixels, "mtf": _slits}
    rows = [drawer for name, drawer in drawers.items() if name in data]

    def draw(figure: Any) -> None:
        axes = figures.panels(figure, len(rows), 2)
        for row, drawer in enumerate(rows):
            drawer(data, *axes[2 * row : 2 * row + 2])

    return figures.render(draw, _ROW * len(rows))


def _curve(data: xr.Dataset, left: Any, right: Any) -> None:
    kelvin, counts = data["black_body_temperature"].values, data["counts"].values
    planck = Planck(*(data.attrs[f"planck_{name}"] for name in "rbfo"))
    source, along = data.attrs["settings"], np.linspace(kelvin.min(), kelvin.max(), 200)
    reflected = radiometry.counts_of(source["reflected_temperature"], planck)
    fitted = reflected + source["emissivity"] * (radiometry.counts_of(along, planck) - reflected)
    left.plot(along, fitted, color=_FIT, label="fit")
    left.plot(kelvin, counts, "o", color=_MEASURED, label="measured")
    left.set(title="Black-body curve", xlabel="T (K)", ylabel="counts")
    left.legend()
    right.axhline(0, color=_FIT, linewidth=0.8)
    right.plot(kelvin, data["residual"].values, "o", color=_MEASURED)
    reach = max(1.15 * float(abs(data["residual"]).max()), 0.01)
    right.set_ylim(-reach, reach)
    title = "Mean residual of the good pixels" if "bad_pixel" in data else "Residuals"
    right.set(title=title, xlabel="T (K)", ylabel="fitted - true (K)")
    for axes in (left, right):
        axes.locator_params("x", nbins=5)  # labels such as 292.5 need the room


def _pixels(data: xr.Dataset, left: Any, right: Any) -> None:
    # Unlike R, this does not trade off against a pixel's own B.
    planck = Planck(data["planck_r"].values, data["planck_b"].values, data.attrs["planck_f"], 0.0)
    low, high = (radiometry.counts_of(end, planck) for end in data.attrs["temperature_range"])
    gain = data["planck_r"].copy(data=(high - low) / np.nanmedian(high - low))
    figures.draw_map(left, gain, "Relative gain", True, **figures.colours(gain.values))
    residual = 1e3 * data["residual_rms"].where(data["bad_pixel"] == 0)
    title = "Residual (mK rms); bad pixels in red"
    figures.draw_map(right, residual, title, True, **figures.colours(residual.values, "Blues"))
    rows, columns = np.nonzero(data["bad_pixel"].values)
    right.plot(columns, rows, ".", color="red", markersize=2.5, scalex=False, scaley=False)


def _slits(data: xr.Dataset, left: Any, right: Any) -> None:
    sigma, unit = figures.shown(data.attrs["line_spread"], data.attrs["line_spread_units"])
    width, label = figures.axis(data["slit_response"], "slit_width")
    along = np.linspace(0, width.max(), 200)
    left.plot(along, resolution.slit_response(along, sigma), color=_FIT)
    left.plot(width, data["slit_response"].values, "o", color=_MEASURED)
    left.set(title="Slit response", xlabel=label.replace("_", " "), ylabel="share of the contrast")
    frequency = data["frequency"].values * data.attrs["line_spread"] / sigma
    right.plot(frequency, data["mtf"].values, color=_FIT)
    right.set(title="Modulation transfer function", xlabel=f"cycles per {unit}", ylim=(0, 1.05))
