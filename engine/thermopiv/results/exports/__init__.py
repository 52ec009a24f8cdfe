"""Results in the formats of other programs. Writers go by dimensions and roles, not names."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from thermopiv.errors import InputError, SettingError
from thermopiv.results.exports.selection import Roles, select
from thermopiv.results.exports.target import Target
from thermopiv.results.opening import open_result

# Each format's module, and its suffixes.
FORMATS = {
    "netcdf": ("netcdf", ".nc", ".nc4"),
    "matlab": ("matlab", ".mat"),
    "tecplot": ("tecplot", ".dat", ".tec"),
    "vtk": ("vtk", ".pvd", ".vtr"),
    "csv": ("csv_table", ".csv"),
    "openpiv": ("openpiv", ".txt"),
}


def export(
    result: Path,
    output: Path,
    roles: Roles,
    format_name: str | None = None,
    *,
    variables: Sequence[str] = (),
    span: str | None = None,
    statistics: bool = False,
    y_up: bool | None = None,
    overwrite: bool = False,
) -> tuple[list[Path], str]:
    """What was written, and the direction of y in it."""
    known = (name for name, entry in FORMATS.items() if output.suffix.lower() in entry[1:])
    if (format_name := format_name or next(known, None)) not in FORMATS:
        listed = ", ".join(f"{' or '.join(entry[1:])} ({name})" for name, entry in FORMATS.items())
        raise SettingError(f"{output} names no format. End it in {listed}; or give --format.")
    writer = import_module(f"{__name__}.{FORMATS[str(format_name)][0]}")
    with open_result(result) as data:
        if output.resolve().is_relative_to(result.resolve()):
            raise InputError(f"{output} lies inside {result}. Choose another place with -o.")
        chosen = select(result, data, roles, variables, span, statistics, y_up)
        with Target(output, overwrite) as target:
            writer.write(chosen, target)
    return target.paths, chosen.attrs["y_direction"]
