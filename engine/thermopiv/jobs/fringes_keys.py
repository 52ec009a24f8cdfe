"""The settings of a fringes job by name. Flags and job-file keys both come from this one table."""

from thermopiv.jobs.heat_keys import FILE, PAIR, SWITCH, WHOLE, Key

_WALL = "Its side in the image.  [default: auto]"
KEYS = {
    "pixel_size": Key("m/px", 'In the air: "0.04 mm/px" or "25 px/mm".', True),
    "path_length": Key("m", 'Of the light along the heated wall: "220 mm".', True),
    "wavelength": Key("m", 'Of the laser: "632.8 nm".', True),
    "reference_temperature": Key("K", 'Of the air at the reference exposure: "22.4 degC".', True),
    "wall_temperature": Key("K", "As measured. It numbers the fringes.", True),
    "fluid_temperature": Key("K", "Of the air that arrives now.", True),
    "wall": Key(("auto", "left", "right", "top", "bottom"), _WALL),
    "carrier_reference": Key(FILE, "Image of the carrier fringes, unheated: the Fourier route."),
    "no_ray_bending": Key(SWITCH, "Leave out the correction for refraction."),
    "smoothing": Key("px", "Along the wall, in pixels.  [default: from the data]"),
    "length": Key("m", "Of the Nusselt number.  [default: the gap, or else the wall in view]"),
    "pressure": Key("Pa", "Of the air.  [default: 1 atm]"),
    "fluid_conductivity": Key("W/(m K)", "In place of CoolProp's."),
    "channel_gap": Key("m", 'From the heated wall to the one that faces it: "10 mm".'),
    "channel_height": Key("m", "Adds the correlation of Bar-Cohen and Rohsenow."),
    "power": Key("W", 'Into the whole heater: "10.3 W". Adds the energy balance.'),
    "plate_size": Key(PAIR, 'Width and height of a heated face: "229 mm,127 mm".'),
    "heated_sides": Key(WHOLE, "1, or 2 for a plate between two like channels.  [default: 1]"),
    "emissivity": Key("1", "Of the plate, in (0, 1]."),
    "facing_temperature": Key(PAIR, "Of the facing wall: one value, or 3 x 3, row by row."),
    "facing_emissivity": Key("1", "Of that wall.  [default: 0.95]"),
    "ambient_temperature": Key("K", "Seen through the openings.  [default: the fluid's]"),
}
