"""An exchanger's figures as a table, and a duct's sweep as a plot."""

import math
from typing import Any

import xarray as xr

from thermopiv.report import figures, text


def summary(data: xr.Dataset) -> list[text.Block]:
    digits = 6 if "thrust" in data else 7  # as many as the pipe's published case has
    return [table(data, digits), data.attrs["notes"]]


def table(data: xr.Dataset, digits: int) -> str:
    """Each section's figures, to this many significant digits and never with an exponent."""
    sections: dict[str, list[tuple[str, str, str]]] = {}
    for name, variable in data.items():
        if "section" not in variable.attrs:
            continue
        value, unit, scale = float(variable), variable.attrs["units"], 1.0
        if str(name).endswith("_temperature"):
            value, unit = value - 273.15, "degC"
        elif str(name).endswith(("_stress", "_limit")):
            scale, unit = 1e-6, "MPa"
        after = "" if unit == "1" else unit
        if (spread := data.get(f"{name}_uncertainty")) is not None:
            after = f"+/- {plain(scale * float(spread), 2)} {after}"
        row = variable.attrs["long_name"], plain(scale * value, digits), after
        sections.setdefault(variable.attrs["section"], []).append(row)
    left, right = (max(len(row[i]) for rows in sections.values() for row in rows) for i in (0, 1))
    return "\n\n".join(
        "\n".join([title, *(f"  {a:<{left}}  {b:>{right}} {c}".rstrip() for a, b, c in rows)])
        for title, rows in sections.items()
    )


def plain(value: float, digits: int) -> str:
    if not value or not math.isfinite(value):
        return f"{value:g}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def sweep_plot(data: xr.Dataset) -> bytes:
    def curve(axes: Any, name: str, colour: str, label: str | None = None) -> None:
        values = data[f"sweep_{name}"]
        axes.plot(data.sweep, values, ".-", color=colour, label=label, markersize=3)
        if (spread := data.get(f"sweep_{name}_uncertainty")) is not None:
            band = values - spread, values + spread
            axes.fill_between(data.sweep, *band, color=colour, alpha=0.2, linewidth=0)

    def draw(figure: Any) -> None:
        blue, orange, green, *_, grey = figures.COLOURS
        thrust, losses, depth = panels = figures.panels(figure, 1, 3, bars=False)
        curve(thrust, "thrust", blue, "net")
        thrust.axhline(float(data.lossless_thrust), color=green, linestyle="--", label="lossless")
        thrust.axhline(0, color=grey, linewidth=0.5)
        thrust.plot(data.area_ratio, data.thrust, "o", color=grey, label="as sized")
        if "best_thrust" in data:
            best = f"best, at {float(data.best_area_ratio):.3g}"
            thrust.plot(data.best_area_ratio, data.best_thrust, "*", color=orange, ms=9, label=best)
        curve(losses, "core_pressure_loss", blue, "core")
        curve(losses, "diffuser_pressure_loss", orange, "diffuser")
        curve(depth, "depth", blue)
        titles = ("Thrust, N", "Pressure loss, Pa", "Core depth, m")
        for axes, title in zip(panels, titles, strict=True):
            axes.set(title=title, xlabel="core face area / inlet area")
        for axes in (losses, depth):
            axes.set_ylim(bottom=0)
        thrust.legend()
        losses.legend()

    return figures.render(draw, 3.6)
