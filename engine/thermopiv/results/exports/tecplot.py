"""Tecplot's ASCII format: an ordered zone for each map, or one for a volume."""

import numpy as np

from thermopiv.results.exports.selection import Selection
from thermopiv.results.exports.sheets import Sheet, write_rows
from thermopiv.results.exports.target import Target

_LAST_BIT = 23  # Tecplot loads single precision


def write(chosen: Selection, target: Target) -> None:
    sheet = Sheet.on_grid(chosen, "Tecplot")
    axes = ["x", "y", "z"] if sheet.is_volume else ["x", "y"]
    real = [name for name in sheet.names if chosen.data[name].dtype.kind == "f"]
    bits = {name: 2 ** min(place, _LAST_BIT) for place, name in enumerate(real)}
    size = f"I={sheet.shape[-1]}, J={sheet.shape[-2]}, K={sheet.shape[0] if sheet.is_volume else 1}"
    # ParaView's reader takes only a bare x, y and z for coordinates.
    headings = [*axes, *map(chosen.heading, sheet.names), "missing"]
    attrs = chosen.attrs
    about = ", ".join([*map(chosen.heading, axes), f"y {attrs['y_direction']}"])
    with target.file().open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'TITLE = "thermopiv {attrs["thermopiv_kind"]}: {about}"\n')
        file.write("VARIABLES = " + ", ".join(f'"{heading}"' for heading in headings) + "\n")
        file.write(f"# {attrs['source']}, format_version {attrs['format_version']}\n")
        legend = ", ".join(f"{bit} {name}" for name, bit in bits.items())
        file.write(f"# missing sums the variables whose 0 stands for NaN: {legend}\n")
        maps = zip(sheet.numbers, sheet.times, sheet.maps(axes + sheet.names), strict=True)
        for index, (number, time, fields) in enumerate(maps):
            if len(sheet.dims) == 3 and not sheet.is_volume:
                title = f"{sheet.dims[0]} {number}"
                file.write(f'ZONE T="{title}", {size}, F=POINT, STRANDID=1, SOLUTIONTIME={time}\n')
            elif index == 0:
                file.write(f'ZONE T="{attrs["thermopiv_kind"]}", {size}, F=POINT\n')
            missing = np.zeros(sheet.shape[-2:], int)
            for name, bit in bits.items():
                known = np.isfinite(fields[name])
                missing[~known] |= bit
                fields[name] = np.where(known, fields[name], 0)
            write_rows(file, [*fields.values(), missing], " ")
