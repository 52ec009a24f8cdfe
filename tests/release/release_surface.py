"""Describes the thermopiv that is imported, through its public names alone.

The maker records this of the release, and the tests ask that today's description holds it.
"""

import csv
import inspect
import math
import re
from importlib import import_module

import click
import numpy as np
from click.testing import CliRunner
from release_jobs import stored
from scipy.io import whosmat

import thermopiv
from thermopiv.cli import main

# By module, the names that the manual gives.
PUBLIC = {
    "thermopiv": ("piv", "heat_transfer", "fringes", "open_stack"),
    "thermopiv.exchangers": ("Core", "Stream", "double_pipe", "ducted_radiator", "orifice"),
    "thermopiv.synthetic.flows": ("uniform",),
    "thermopiv.synthetic.particles": ("particle_pair",),
}
# Free text, and what differs from one installation to the next.
_ANY_VALUE = (
    *("versions", "backend_description", "background_reason", "long_name", "comment"),
    "table of markers",  # a digest of a fit, whose last bits depend on the processor
)


def run(*words, status=0):
    done = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert status is None or done.exit_code == status, f"{words}\n{done.output}"
    return done


def parameters(name):
    """Of a command, or of thermopiv itself for "": each flag by spelling, and the arguments."""
    command = main.get_command(click.Context(main), name) if name else main
    assert command, f"there is no command {name}"
    context = click.Context(command, help_option_names=main.context_settings["help_option_names"])
    flags, arguments = {}, []
    for one in command.get_params(context):
        entry = {
            "values": 0 if getattr(one, "is_flag", False) else one.nargs,
            "repeats": one.multiple,
            "required": one.required,
            "choices": [str(choice) for choice in getattr(one.type, "choices", ())],
        }
        if isinstance(one, click.Argument):
            arguments.append(entry)
        else:
            for spellings in (one.opts, one.secondary_opts):
                flags |= dict.fromkeys(spellings, entry | {"spellings": list(spellings)})
    return {"flags": flags, "arguments": arguments}


def signature(path):
    module, name = path.rsplit(".", 1)
    found = inspect.signature(getattr(import_module(module), name)).parameters
    return {
        name: {
            "position": index if one.kind <= one.VAR_POSITIONAL else None,
            "kind": one.kind.name,
            "default": None if one.default is one.empty else _default(one.default),
        }
        for index, (name, one) in enumerate(found.items())
    }


def _default(value):
    if type(value) in (int, float):
        return repr(float(value))
    plain = value is None or isinstance(value, str | bool | tuple)
    return repr(value) if plain else f"a {type(value).__name__}"


def calls():
    """What each public function returns, for the inputs in the current folder."""
    from thermopiv.exchangers import Core, Stream, double_pipe, ducted_radiator, orifice

    pairs = thermopiv.open_stack("in/pairs")
    wall = np.loadtxt("in/celsius/1.csv", delimiter=",") + 273.15
    air = {"fluid_temperature": 295.55, "pixel_size": 1.6e-4}
    foil = {"heat_flux": 650, "ambient_temperature": 294, "emissivity": 0.95, "conductance": 1e-4}
    laser = {"path_length": 0.22, "wavelength": 632.8e-9, "reference_temperature": 295.55}
    hot = Stream(fluid="water", mass_flow=0.2, inlet_temperature=350, h=7000, h_uncertainty=400)
    cold = Stream(fluid="water", mass_flow=0.4, inlet_temperature=290)
    tube = {"tube_bore": 0.016, "tube_diameter": 0.019, "shell_bore": 0.032, "length": 6}
    flight = {"speed": 80, "ambient_temperature": 288, "coolant_temperature": 390}
    duct = {"heat": 120e3, "air_flow": 1.9, "diffuser_length": 1.5, "sweep": range(5, 20)}
    plate = {"orifice_bore": 0.04, "pipe_bore": 0.08, "fluid": "water", "temperature": 293.15}
    image = thermopiv.open_stack("in/fringes")[0]
    results = {
        "piv": thermopiv.piv(pairs[0], pairs[1], backend="numpy"),
        "heat_transfer": thermopiv.heat_transfer(wall, **air, **foil, backend="numpy"),
        "fringes": thermopiv.fringes(image, **air, **laser, wall_temperature=312.15),
        "double_pipe": double_pipe(hot, cold, **tube, wall_conductivity=15),
        "ducted_radiator": ducted_radiator(**flight, **duct, core=Core(j=0.004, f=0.012)),
        "orifice": orifice(1200, **plate, diameter=0.06, duct_area=0.0036, angular_velocity=1.8),
    }
    return {
        name: {key: _outline(variable) for key, variable in data.variables.items()}
        for name, data in results.items()
    }


def _outline(variable):
    values = variable.values[np.isfinite(variable.values)].astype(float)
    return {
        "sizes": [list(size) for size in variable.sizes.items()],
        "dtype": str(variable.dtype),
        "units": variable.attrs.get("units"),
        "rms": float(np.sqrt(np.mean(values**2))) if values.size else None,
    }


def written(name, folder):
    """What those of report, export and converge that take this stored result make of it."""
    folder.mkdir(parents=True)

    def works(command, file):
        return run(command, stored(name), "-o", folder / file, status=None).exit_code == 0

    found = {}
    if works("report", "report.html"):
        found["report"] = "<html" in (folder / "report.html").read_text(encoding="utf-8")
    if works("export", "all.mat"):
        shapes = {key: list(shape) for key, shape, _ in whosmat(folder / "all.mat")}
        found["export"] = {key: shapes[key] for key in shapes if key != "thermopiv"}
    if works("converge", "study"):
        rows = read_csv(folder / "study.csv")
        found["converge"] = {
            "columns": dict.fromkeys(rows[0], True),
            "variables": {row["variable"]: row["units"] for row in rows},
        }
    return found


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def figures(text):
    """The numbers in a printed table, but not the digits in a unit or a path."""
    return re.findall(r"(?<!\S)[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?(?!\S)", text)


def is_spelt_out(then, now):
    """A recipe may name a default that it left unset. The reruns show that it means the same."""
    return then is None or (then, now) == ("auto", "cpu")


def losses(then, now, place=""):
    """What `now` lacks of `then`, or has with another value. It may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        found = [f"{place}/{key} is gone" for key in then if key not in now]
        for key in then:
            if key in now and key not in _ANY_VALUE:
                found += losses(then[key], now[key], f"{place}/{key}")
        return found
    if place.endswith(("/flag_masks", "/flag_meanings")):
        now = now[: len(then)]  # more flags may follow
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        pairs = enumerate(zip(then, now, strict=True))
        return [loss for index, pair in pairs for loss in losses(*pair, f"{place}/{index}")]
    if "/recipe/settings/" in place and is_spelt_out(then, now):
        return []
    if isinstance(then, float) and type(now) in (int, float):
        same = math.isclose(then, now, rel_tol=1e-4) or (math.isnan(then) and math.isnan(now))
    else:
        same = then == now
    return [] if same else [f"{place} was {then!r} and is now {now!r}"]
