"""What `converge` is asked. Quantities stay as typed, since only the result knows their units."""

from typing import Annotated, Any

from thermopiv.settings.forms import Form, Texts, Typed, items
from thermopiv.settings.model import Settings


class ConvergeSettings(Settings):
    variables: Annotated[
        tuple[str, ...],
        Texts(
            "What to look at.",
            unset="u and v, or the result's main variable",
            repeated="variable",
            metavar="NAME",
        ),
    ] = ()
    probes: Annotated[
        tuple[Any, ...],
        Texts(
            'A point in the result\'s units, or like "30 mm,12 mm".',
            unset="a calm, a typical and a demanding one",
            repeated="probe",
            metavar="X,Y",
            convert=lambda point, _: ",".join(map(str, items(point))),
        ),
    ] = ()
    tolerance: Annotated[Any, Typed('Of the means: in per cent, or absolute, like "2 mm/s".')] = (
        "1%"
    )
    relative_to: Annotated[
        Any,
        Typed(
            "What the tolerance is per cent of.",
            unset="Ub, the span of the temperatures, or else the RMS value",
        ),
    ] = None
    variance_tolerance: Annotated[
        Any, Typed("Of the variances, relative to each point's own.", metavar="PERCENT")
    ] = "10%"
    plane: Annotated[str | None, Form("One plane of a campaign.", unset="all", metavar="NAME")] = (
        None
    )
