"""A result as one HTML file."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.report import (
    calibration,
    campaign,
    common,
    files,
    fringes,
    heat,
    markup,
    piv,
    strain,
    temperature,
)
from thermopiv.results.opening import open_result

# thermopiv_kind: what to call it, and what makes its sections.
KINDS: dict[str, tuple[str, Callable[[Path, xr.Dataset], list[markup.Section]]]] = {
    "piv": ("Particle image velocimetry", piv.sections),
    "campaign": ("A campaign of PIV planes", campaign.sections),
    "calibration": ("The calibration of an infrared camera", calibration.sections),
    "temperature": ("Infrared thermography", temperature.sections),
    "heat": ("Heat transfer from a heated wall", heat.sections),
    "fringes": ("Interferometry of natural convection", fringes.sections),
    "strain": ("Strain by digital image correlation", strain.sections),
}


def write_report(
    result: Path,
    output: Path | None = None,
    overwrite: bool = False,
    more: Sequence[markup.Section] = (),
) -> Path:
    """`more` are sections that draw on other results too. They follow the summary."""
    with open_result(result) as data:
        kind = data.attrs["thermopiv_kind"]
        if kind not in KINDS:
            raise InputError(
                f"{result} holds a thermopiv {kind}, which has no report. "
                f"Give a result of one of these kinds: {', '.join(KINDS)}."
            )
        output = output or files.beside(result, "-report.html")
        files.check_file(output, markup.MARK, overwrite)
        subtitle, sections = KINDS[kind]
        first, *rest = sections(result, data)
        text = markup.page(
            result.resolve().name, subtitle, common.unfinished(data), [first, *more, *rest]
        )
    files.write_file(output, text.encode(errors="replace"))
    if not data.attrs.get("complete"):
        warnings.warn(
            f"{result} is unfinished, as its report says.", ThermopivWarning, stacklevel=2
        )
    return output
