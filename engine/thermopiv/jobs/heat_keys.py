"""The settings of a heat job by name. Flags and job-file keys both come from this one table."""

import re
from dataclasses import dataclass

from thermopiv.thermography.settings import DIRECTIONS, FILTERS

FILE, WHOLE, SWITCH, TEXT, PAIR = "file", "whole", "switch", "text", "pair"


@dataclass(frozen=True)
class Key:
    kind: str | tuple[str, ...]  # an SI unit ("1" for none), one of the kinds above, or choices
    help: str
    required: bool = False


KEYS = {
    "heat_flux": Key("W/m**2", 'From the heater: "650 W/m2", or a CSV or TIFF map in W/m2.', True),
    "fluid_temperature": Key("K", 'Like "22.4 degC". With --mass-flow, at the inlet.'),
    "ambient_temperature": Key("K", "Of the surroundings that take the losses.", True),
    "emissivity": Key("1", "A number in (0, 1], or a CSV or TIFF map.", True),
    "conductance": Key(PAIR, 'Conductivity x thickness: "0.6 W/K", or along x, along y.', True),
    "radiating_sides": Key(WHOLE, "0, 1 or 2.  [default: 1]"),
    "back_loss": Key("W/(m**2 K)", 'Coefficient of the loss through the back: "2 W/m2K".'),
    "layer_resistance": Key("m**2 K/W", 'Between the seen face and the wall: "2e-4 m2K/W".'),
    "cold_run": Key(FILE, "Temperatures with the heater off, for --fluid-temperature."),
    "no_flow": Key(FILE, "Temperatures in still fluid, to correct an uneven heater."),
    "mask": Key(FILE, "Image that is non-zero where there is no heated surface."),
    "pixel_size": Key("m/px", 'On the wall: "0.8 mm/px". With --markers, of the new grid.'),
    "markers": Key(FILE, "Table of column, row, x and y, by which the view is rectified."),
    "origin": Key(PAIR, "Without markers: the column and row at which x and y are zero."),
    "y_up": Key(SWITCH, "Without markers: let y point up the image."),
    "frames": Key(TEXT, 'Use only these, counting from 0: "100:130" is 30 frames.'),
    "unit": Key(TEXT, "Of CSV matrices whose title names none: degC, K or degF."),
    "heat_capacity": Key("J/(m**2 K)", 'Makes the balance unsteady: "95 J/m2K".'),
    "frame_interval": Key("s", 'Like "20 ms".  [default: the input\'s own times]'),
    "time_halo": Key(WHOLE, "Frames on each side that enter dT/dt.  [default: from the data]"),
    "filter": Key(FILTERS, "Of the Laplacian.  [default: adaptive]"),
    "filter_width": Key("px", "In pixels.  [default: from the data]"),
    "noise": Key("delta_degC", 'Of one frame: "40 mK".  [default: measured]'),
    "line_spread": Key("px", "The camera's, in pixels, to restore its MTF."),
    "length": Key("m", 'Of the Nusselt number: "60 mm".'),
    "reynolds": Key("1", "Adds Nu/Nu*, with Nu* = 0.023 Re^0.8 Pr^0.4."),
    "fluid": Key(TEXT, "As CoolProp names it.  [default: air]"),
    "pressure": Key("Pa", "Of the fluid.  [default: 1 atm]"),
    "fluid_conductivity": Key("W/(m K)", "In place of CoolProp's."),
    "prandtl": Key("1", "In place of CoolProp's."),
    "specific_heat": Key("J/(kg K)", "In place of CoolProp's."),
    "mass_flow": Key("kg/s", 'Lets the bulk temperature rise along a duct: "12 g/s".'),
    "heated_perimeter": Key("m", "Of that duct."),
    "duct_position": Key(FILE, "Map of the metres along a duct that is not straight."),
    "flow_direction": Key(DIRECTIONS, "Along the result's axes.  [default: +x]"),
    "zones": Key(FILE, "Table of polygons to average over: zone, x and y of each corner."),
    "profile_band": Key(PAIR, 'Across the flow: "40 mm,60 mm".  [default: the middle fifth]'),
    "leading_edge": Key("m", "Its x, or y, for the flat-plate law and the inverse fit."),
    "velocity": Key("m/s", "Of the free stream. Adds the flat-plate law to the profile."),
    "unheated_length": Key("m", "From the leading edge to the heater.  [default: 0]"),
    "regime": Key(("laminar", "turbulent"), "Of the flat-plate law.  [default: laminar]"),
    "inverse": Key(("power", "flat-plate"), "Fit h = a x^b, or that law, to the temperatures."),
}


def names_map(name: str, value: object) -> bool:
    """Whether a setting that may be a number or a map is given as a file."""
    return name in ("heat_flux", "emissivity") and bool(re.search(r"\.[A-Za-z]{3,4}$", str(value)))
