"""OpenPIV's text: x, y, u, v and flags, in one file for each field.

The mask column is left out: OpenPIV drops the vectors where it is 1, and pivpy where it is 0.
"""

import numpy as np

from thermopiv.errors import SettingError
from thermopiv.results.exports.selection import Selection
from thermopiv.results.exports.sheets import Sheet, write_rows
from thermopiv.results.exports.target import Target


def write(chosen: Selection, target: Target) -> None:
    sheet = Sheet.on_grid(chosen, "OpenPIV")
    parts, flag = next(iter(sheet.vectors.values()), ()), sheet.flags[:1]
    if not parts or sheet.is_volume or (chosen.named and set(sheet.names) - {*parts, *flag}):
        raise SettingError(
            "OpenPIV text holds just the two components of one plane's vectors, or of their mean. "
            f"For anything else in {chosen.source}, export to CSV."
        )
    numbers, attrs = sheet.numbers, chosen.attrs
    files = target.series(numbers, target.path.suffix or ".txt") if numbers[1:] else [target.file()]
    names = ["x", "y", *parts, *flag]
    for path, fields in zip(files, sheet.maps(names), strict=True):
        flags = fields.pop(flag[0]) if flag else np.isnan(fields[parts[0]]).astype(np.uint8)
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.write("# x\ty\tu\tv\tflags\n")
            write_rows(file, [*fields.values(), flags], "\t")
            # Last, since readers skip one line of header, and comments anywhere.
            file.write(
                f"# x and y in {chosen.units('x')}, u and v in {chosen.units(parts[0])}, "
                f"y {attrs['y_direction']}; {attrs['source']}, "
                f"format_version {attrs['format_version']}\n"
            )
