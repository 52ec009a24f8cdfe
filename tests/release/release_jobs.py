"""The jobs that release 0.1.0 ran, written once for the maker, the tests and the comparison.

Their results are stored, so a job here is never edited. Paths start from the unpacked folder.
"""

import json
from dataclasses import dataclass, field, replace

_ONLY_COMMANDS = ("pack", "calibrate")
_ONLY_FILES = ("double_pipe", "ducted_radiator", "campaign")
_ONLY_KEYS = {"position", "mask_polygons", "rig", "format_version"}


@dataclass(frozen=True)
class Job:
    kind: str
    keys: dict
    # Each replaces some keys by another way to write the same values.
    spellings: list = field(default_factory=list)

    @property
    def forms(self):
        """How the release takes this job. Its stored result came from the first."""
        if self.kind in _ONLY_COMMANDS:
            return ["flags"]
        if self.kind in _ONLY_FILES or self.keys.keys() & _ONLY_KEYS:
            return ["file"]
        return ["flags", "file"]

    def but(self, **keys):
        return replace(self, keys=self.keys | keys)

    def words(self, form, output, folder):
        """The arguments of a command that runs in `folder`, where a job file is put if needed."""
        if form == "flags":
            flags = [word for key, value in self.keys.items() for word in _flag(key, value)]
            return [self.kind, *flags, "-o", output]
        (folder / "job.toml").write_text(self.toml(output), encoding="utf-8")
        return ["run", "job.toml"]

    def toml(self, output):
        top = {"kind": self.kind, "output": output} if output else {"kind": self.kind}
        lines, tables = [], []
        for key, value in (top | self.keys).items():
            if key == "plane":
                tables += [line for plane in value for line in ("[[plane]]", *_pairs(plane))]
            elif isinstance(value, dict):
                tables += [f"[{key}]", *_pairs(value)]
            else:
                lines += _pairs({key: value})
        return "\n".join([*lines, *tables, ""])


def _flag(key, value):
    flag = key.replace("_", "-")
    if key in ("inputs", "table"):
        return value if isinstance(value, list) else [value]
    if key == "uncertainties":
        return [word for name in value for word in ("--uncertainty", f"{name}={value[name]}")]
    if key == "black_body":
        return [word for point in value for word in ("--black-body", *point)]
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    return [f"--{flag}", ",".join(map(str, value)) if isinstance(value, list) else str(value)]


def _pairs(table):
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    return json.dumps(value, ensure_ascii=False)


def stored(name):
    return f"stored/{name}.zarr"


# Every machine has this back end. The jobs with defaults only take "auto".
NUMPY = {"backend": "numpy"}
SMALL = {"windows": [32, 16], **NUMPY}
METRIC = {"dt": "350 us", "scale": "20 px/mm"}
AXES = {"roi": [4, 2, 72, 60], "origin": [10, 20.5], "y_up": True}
RIG = {
    "pressure_drop": "1.2 kPa",
    "orifice_bore": "40 mm",
    "pipe_bore": "80 mm",
    "duct_area": "3600 mm2",
    "fluid": "water",
    "temperature": "20 degC",
}
FOIL = {
    "heat_flux": "650 W/m2",
    "ambient_temperature": "21 degC",
    "emissivity": 0.95,
    "conductance": "0.002 W/K",
}
LASER = {
    "pixel_size": "0.16 mm/px",
    "path_length": "220 mm",
    "wavelength": "632.8 nm",
    "reference_temperature": "22.4 degC",
    "wall_temperature": "39 degC",
    "fluid_temperature": "22.5 degC",
}
BALANCE = {
    "channel_gap": "20 mm",
    "power": "10.3 W",
    "plate_size": "229 mm,127 mm",
    "emissivity": 0.1,
}

# A job that reads another's result comes after it.
JOBS = {
    "stack": Job("pack", {"inputs": "in/pairs"}),
    "piv_defaults": Job("piv", {"inputs": "in/pairs"}, [{"inputs": "in/pairs/*.tif"}]),
    "piv_rest": Job("piv", {"inputs": "in/rest", **SMALL, **METRIC, **AXES, "dt": "2 ms"}),
    "piv": Job(
        "piv",
        {
            "inputs": stored("stack"),
            "preset": "fast",
            **SMALL,
            **METRIC,
            **AXES,
            "weighting": "gaussian",
            "spline_order": 5,
            "denoise": True,
            "uncertainty": True,
            "high_pass": 11,
            "normalize_contrast": True,
            "intensity_cap": 4.5,
            "outlier_threshold": 2.5,
            "tolerance": 0.02,
            "max_passes": 3,
            "background": "min",
            "mask": "in/mask.png",
            "bulk_velocity": "33 cm/s",
            "diameter": "60 mm",
            "reference": stored("piv_rest"),
        },
        [
            {"dt": 3.5e-4, "scale": 5e-5, "bulk_velocity": 0.33, "diameter": 0.06},
            {"dt": "350µs", "scale": "0.05 mm", "windows": "32,16"},
            {"dt": "0,35 ms", "scale": "0.05 mm/px", "windows": ["32x32", "16"]},
        ],
    ),
    "piv_rig": Job(
        "piv",
        {
            "format_version": 1,
            "inputs": ["in/pairs/1a.tif", "in/pairs/1b.tif", "in/pairs/2a.tif", "in/pairs/2b.tif"],
            **NUMPY,
            **METRIC,
            "windows": [[32, 24]],
            "pairing": "ab",
            "position": "2 mm",
            "diameter": "60 mm",
            "mask_polygons": [[[0, 0], [40, 0], [0, 35.5]]],
            "rig": {**RIG, "pressure": "2 bar", "rpm": 17},
        },
        [
            {"position": 0.002, "windows": "32x24"},
            {
                "rig": {
                    "pressure_drop": 1200,
                    "orifice_bore": 0.04,
                    "pipe_bore": 0.08,
                    "duct_area": 0.0036,
                    "fluid": "water",
                    "temperature": 293.15,
                    "pressure": 2e5,
                    "rpm": 17.0,
                }
            },
        ],
    ),
    "piv_moving_masks": Job(
        "piv",
        {
            "inputs": "in/pairs",
            **NUMPY,
            "windows": 32,
            "mask": "in/bodies",
            "mask_polygons": [[[[0, 0], [40, 0], [0, 40]]], [[[9, 0], [50, 0], [9, 40]]], []],
        },
        [{"mask": "in/bodies/*.png"}],
    ),
    "piv_ensemble": Job(
        "piv",
        {
            "inputs": "in/series",
            **SMALL,
            "pairing": "consecutive",
            "gap": 2,
            "pair_by": "number",
            "skip_incomplete": True,
            "preset": "fine",
            "denoise": False,
            "overlap": 0.25,
            "ensemble": True,
            "background": "none",
            "bulk_velocity": "5 px",
            "diameter": "900 px",
        },
    ),
    "piv_double": Job(
        "piv",
        {
            "inputs": "in/twice.npy",
            **NUMPY,
            "windows": 32,
            "pairing": "double",
            "direction": [1, 0],
        },
    ),
    "piv_long": Job("piv", {"inputs": "in/long.npy", **NUMPY, "windows": 16, "background": "min"}),
    "campaign": Job(
        "campaign",
        {
            **NUMPY,
            **METRIC,
            "windows": 32,
            "y_up": True,
            "diameter": "60 mm",
            "rig": RIG,
            "plane": [
                {"inputs": "in/pairs", "position": "4 mm", "mask": "in/mask.png"},
                {
                    "name": "near",
                    "inputs": "in/rest",
                    "position": 0.001,
                    "dt": "500 us",
                    "rig": {"pressure_drop": "1.25 kPa"},
                },
            ],
            "sections": {"x": ["1.5 mm", "2 mm"], "y": "1.5 mm"},
        },
        [{"sections": {"x": [0.002, 0.0015], "y": [0.0015]}}],
    ),
    "calibration": Job(
        "calibrate",
        {
            "black_body": [(f"{t} degC", f"in/black{t}.npy") for t in (10, 30, 50, 70)],
            "planck_b": 1420,
            "planck_f": 1.05,
            "emissivity": 0.98,
            "reflected_temperature": "23 degC",
            **NUMPY,
        },
        [{"reflected_temperature": 296.15}],
    ),
    "calibration_defaults": Job("calibrate", {"table": "in/black_bodies.csv"}),
    "calibration_table": Job(
        "calibrate",
        {
            "table": "in/two_housings.csv",
            "column": "warm",
            "unit": "degC",
            "fit_f": True,
            "slit": "in/slits.csv",
            "scale": "0.8 mm/px",
        },
        [{"column": 3, "scale": 8e-4}],
    ),
    "temperature_defaults": Job("temperature", {"inputs": "in/wall.seq"}),
    "temperature": Job(
        "temperature",
        {
            "inputs": "in/counts.npy",
            "calibration": stored("calibration"),
            "emissivity": 0.95,
            "reflected_temperature": "22 degC",
            "distance": "60 cm",
            "air_temperature": "24 °C",
            "humidity": "45 %",
            "window_transmission": 0.96,
            "window_temperature": "299 K",
            "bad_pixels": "auto",
            "frame_rate": "50 Hz",
            **NUMPY,
        },
        [
            {"reflected_temperature": 295.15, "distance": 0.6, "humidity": 0.45, "frame_rate": 50},
            {"emissivity": "0.95", "air_temperature": "24 deg C", "window_transmission": "96 %"},
        ],
    ),
    "temperature_maps": Job(
        "temperature",
        {
            "inputs": "in/wall.seq",
            "emissivity": "in/emissivity.csv",
            "air_transmission": 0.98,
            "conditions": "in/log.csv",
            "bad_pixels": "in/corner.png",
            **NUMPY,
        },
    ),
    "temperature_matrices": Job("temperature", {"inputs": "in/celsius", "unit": "degC", **NUMPY}),
    "heat_defaults": Job(
        "heat",
        {
            "inputs": stored("temperature_defaults"),
            **FOIL,
            "pixel_size": "1 mm/px",
            "fluid_temperature": "22 degC",
        },
    ),
    "heat": Job(
        "heat",
        {
            "inputs": stored("temperature"),
            **FOIL,
            **NUMPY,
            "pixel_size": "1 mm/px",
            "fluid_temperature": "22 degC",
            "conductance": "0.002 W/K, 0.001 W/K",
            "radiating_sides": 2,
            "back_loss": "2 W/m2K",
            "layer_resistance": "2e-4 m2K/W",
            "mask": "in/corner.png",
            "origin": [1, 12],
            "y_up": True,
            "frames": "1:4",
            "filter": "adaptive",
            "filter_width": 2,
            "noise": "40 mK",
            "line_spread": 0.6,
            "length": "60 mm",
            "reynolds": 20000,
            "fluid": "nitrogen",
            "pressure": "1.2 bar",
            "zones": "in/zones.csv",
            "profile_band": "3 mm,8 mm",
            "leading_edge": "-20 mm",
            "velocity": "5 m/s",
            "unheated_length": "5 mm",
            "regime": "turbulent",
            "inverse": "flat-plate",
            "uncertainties": {
                "temperature": "0.3 K",
                "fluid_temperature": "0.2 degC",
                "ambient_temperature": 0.5,
                "heat_flux": "2%",
                "emissivity": 0.02,
                "conductance": "10 %",
                "pixel_size": "0.01 mm",
                "back_loss": "0.5 W/m2K",
                "layer_resistance": "5%",
                "length": "0.1 mm",
                "reynolds": "3%",
            },
        },
        [
            {"conductance": [0.002, 0.001], "origin": "1,12", "profile_band": [0.003, 0.008]},
            {"heat_flux": 650, "pixel_size": 0.001, "noise": 0.04, "back_loss": 2, "velocity": 5},
            {"profile_band": ["3 mm", "8 mm"], "filter_width": "2 px", "reynolds": "2e4"},
            {"heat_flux": "0.65 kW/m²", "back_loss": "2 W/(m^2 K)", "fluid_temperature": "22 C"},
        ],
    ),
    "heat_unsteady": Job(
        "heat",
        {
            "inputs": "in/celsius",
            "unit": "degC",
            **FOIL,
            **NUMPY,
            "pixel_size": "1 mm/px",
            "fluid_temperature": "22 degC",
            "heat_capacity": "95 J/m2K",
            "frame_interval": "500 ms",
            "time_halo": 1,
            "length": "60 mm",
            "fluid_conductivity": "0.026 W/mK",
            "reynolds": 20000,
            "prandtl": 0.7,
            "specific_heat": "1006 J/kgK",
            "mass_flow": "12 g/s",
            "heated_perimeter": "240 mm",
            "duct_position": "in/duct.csv",
            "flow_direction": "-y",
            "zones": "in/zones.csv",
            "uncertainties": {
                "heat_capacity": "5%",
                "mass_flow": "0.1 g/s",
                "fluid_conductivity": "1%",
            },
        },
        [{"heat_capacity": 95, "frame_interval": 0.5, "mass_flow": 0.012, "conductance": 0.002}],
    ),
    "heat_classic": Job(
        "heat",
        {
            "inputs": "in/wide.csv",
            "unit": "K",
            **FOIL,
            **NUMPY,
            "pixel_size": "1 mm/px",
            "fluid_temperature": "22 degC",
            "filter": "classic",
            "noise": "40 mK",
        },
    ),
    "heat_maps": Job(
        "heat",
        {
            "inputs": stored("temperature_matrices"),
            **FOIL,
            **NUMPY,
            "heat_flux": "in/flux.tif",
            "emissivity": "in/emissivity.csv",
            "cold_run": "in/cold.csv",
            "no_flow": "in/still.csv",
            "unit": "K",
            "markers": "in/markers.csv",
            "leading_edge": "-20 mm",
            "inverse": "power",
        },
    ),
    "fringes_defaults": Job("fringes", {"inputs": "in/fringes/1.png", **LASER}),
    "fringes": Job(
        "fringes",
        {
            "inputs": "in/fringes",
            **LASER,
            **BALANCE,
            "wall": "left",
            "no_ray_bending": True,
            "smoothing": 2,
            "length": "30 mm",
            "pressure": "99 kPa",
            "fluid_conductivity": "0.027 W/mK",
            "channel_height": "127 mm",
            "heated_sides": 2,
            "facing_temperature": [296, 297, 298, 296, 297, 298, 299, 299, 299],
            "facing_emissivity": 0.9,
            "ambient_temperature": "21 degC",
        },
        [
            {"plate_size": [0.229, 0.127], "power": 10.3, "pixel_size": 1.6e-4, "pressure": 99e3},
            {"plate_size": ["229 mm", "127 mm"], "smoothing": "2 px"},
            {"facing_temperature": "296,297,298,296,297,298,299,299,299"},
        ],
    ),
    "fringes_carrier": Job(
        "fringes",
        {
            "inputs": "in/carrier.png",
            "carrier_reference": "in/unheated.png",
            **LASER,
            **BALANCE,
            "facing_temperature": "24 degC",
        },
        [{"facing_temperature": 297.15}],
    ),
    "strain_defaults": Job("strain", {"inputs": "in/speckles"}),
    "strain": Job(
        "strain",
        {
            "inputs": "in/speckles",
            **NUMPY,
            "windows": [32, 24],
            "overlap": 0.5,
            "strain_window": 3,
            "speckles": "dark",
            "extensometer": [30, 36, 62, 36.5],
            "mask": "in/grip.png",
            "roi": [2, 2, 90, 70],
            "dt": "0.5 s",
            "scale": "20 px/mm",
        },
        [{"windows": "32,24", "dt": 0.5, "scale": 5e-5}],
    ),
}

# One result of each kind.
MAIN = (
    *("stack", "piv", "campaign", "calibration", "temperature"),
    *("heat", "heat_unsteady", "fringes", "strain"),
)
# This job was also stored as a run left it that was stopped after its first batch.
UNFINISHED = "piv_long"

PIPE = {
    "tube_bore": "16 mm",
    "tube_diameter": "19 mm",
    "shell_bore": 0.032,
    "wall_conductivity": "15 W/mK",
}
WATER = {"fluid": "water", "mass_flow": "0.4 kg/s", "inlet_temperature": 290}
FLIGHT = {"speed": "80 m/s", "ambient_temperature": "288 K", "coolant_temperature": "120 degC"}

# These print figures, and store nothing.
CALCULATIONS = {
    "pipe": Job(
        "double_pipe",
        {
            **PIPE,
            "length": "6 m",
            "coil_radius": "126.5 mm",
            "yield_strength": "255 MPa",
            "ultimate_strength": "579 MPa",
            "safety_factor": 1.7,
            "inner": {
                "volume_flow": "12 L/min",
                "pressure": "10 MPa",
                "inlet_temperature": "70 degC",
                "outlet_temperature": "50 degC",
                "density": "775.2 kg/m3",
                "viscosity": "0.4 mPa s",
                "specific_heat": "2112.92 J/kgK",
                "conductivity": "506.264 J/hour/m/K",
                "h": "dittus_boelter",
                "h_uncertainty": "150 W/m2K",
            },
            "annulus": {**WATER, "pressure": 3e5, "h": "boehm"},
        },
    ),
    "pipe_sized": Job(
        "double_pipe",
        {
            **PIPE,
            "inner": {**WATER, "inlet_temperature": 350, "h": "7000 W/m2K"},
            "annulus": {**WATER, "outlet_temperature": 300, "h": "gnielinski"},
        },
    ),
    "pipe_measured": Job(
        "double_pipe",
        {
            **PIPE,
            "length": 6,
            "inner": {**WATER, "inlet_temperature": 350, "h": "auto"},
            "annulus": {**WATER, "h": {"result": stored("heat"), "zone": "turn"}},
        },
    ),
    "radiator": Job(
        "ducted_radiator",
        {
            **FLIGHT,
            "ambient_pressure": "95 kPa",
            "coolant_outlet_temperature": "110 degC",
            "air_outlet_temperature": "358 K",
            "diffuser_length": "2 m",
            "area_ratio": 9,
            "engine": {
                "shaft_power": "298 kW",
                "efficiency": 0.3,
                "coolant_share": 0.13,
                "margin": 1.2,
            },
            "core": {
                "h": "90 W/m2K",
                "h_uncertainty": 6,
                "coolant_h": "5000 W/m2K",
                "hydraulic_diameter": "3.5 mm",
                "free_flow_share": 0.7,
                "area_density": "800 m2/m3",
                "fin_share": 0.8,
                "fin_thickness": "0.12 mm",
                "fin_length": "4.5 mm",
                "fin_conductivity": "180 W/mK",
                "f": 0.02,
                "loss_coefficient": 0.25,
            },
        },
    ),
    "radiator_sweep": Job(
        "ducted_radiator",
        {
            **FLIGHT,
            "heat": "120 kW",
            "air_flow": "1.9 kg/s",
            "diffuser_loss": 0.15,
            "core": {"j": 0.004},
            "sweep": {"first": 5, "last": 19.5, "points": 7, "plot": "thrust.png"},
        },
    ),
    "radiator_defaults": Job(
        "ducted_radiator",
        {
            **FLIGHT,
            "air_flow": 1.9,
            "diffuser_length": 1.5,
            "engine": {"shaft_power": 2e5, "efficiency": 0.3, "coolant_share": 0.13},
            "sweep": {"first": 5, "last": 20},
        },
    ),
}
