"""kind = "double_pipe": a counter-flow exchanger, sized and rated."""

from thermopiv.exchangers import Stream, double_pipe
from thermopiv.jobs.jobfile.exchanger import Calculation, quantities, read_h
from thermopiv.jobs.jobfile.table import Table, field_names
from thermopiv.report import exchangers

_REQUIRED = {
    "tube_bore": "m",
    "tube_diameter": "m",
    "shell_bore": "m",
    "wall_conductivity": "W/m/K",
}
_UNITS = {
    **_REQUIRED,
    "length": "m",
    "coil_radius": "m",
    "yield_strength": "Pa",
    "ultimate_strength": "Pa",
    "safety_factor": "",
}
_STREAM_UNITS = {
    "inlet_temperature": "K",
    "outlet_temperature": "K",
    "volume_flow": "m^3/s",
    "mass_flow": "kg/s",
    "pressure": "Pa",
    "density": "kg/m^3",
    "viscosity": "Pa*s",
    "conductivity": "W/m/K",
    "specific_heat": "J/kg/K",
}
KEYS = (*_UNITS, "inner", "annulus")


def read(table: Table) -> Calculation:
    streams, measured = {}, {}
    for side in ("inner", "annulus"):
        entry = table.table(side, field_names(Stream))
        h, measured[side] = read_h(entry)
        streams[side] = entry.fill(Stream, {}, **quantities(entry, _STREAM_UNITS), **h)
    given = quantities(table, _UNITS, _REQUIRED)
    with table.blamed():
        data = double_pipe(streams["inner"], streams["annulus"], **given)
    notes = [
        f"Source of the {side} h: {zone or data.attrs[f'{side}_h_source']}"
        for side, zone in measured.items()
    ]
    text = "\n".join([exchangers.table(data, 7), "", *notes, data.attrs["strength"]])
    return Calculation(data, text.rstrip())
