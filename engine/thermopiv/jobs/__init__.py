"""The one registry of the kinds of job. A kind's modules are loaded when they are first needed."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from thermopiv.jobs.protocol import Calculation, Plan
    from thermopiv.jobs.settings import Job


@dataclass(frozen=True)
class Kind:
    """A folder here, with these modules:

    - `settings` has the class `Settings`;
    - `plan` has `plan(settings)`;
    - `report` has `summary(dataset)`, and for a stored result `TITLE` and `sections(dataset)`.
      It may add `ROLES` for the exports, and `series(dataset, observer)` for `converge`.
    """

    name: str
    about: str  # one line, for the list of commands
    command: bool = True  # or else it runs only from a job file
    stored_as: str = ""  # its result's thermopiv_kind, if that is not the name
    folder: str = ""  # likewise, if it shares one
    class_name: str = "Settings"
    holds: str = ""  # the thermopiv_kind of further results that it writes inside its own

    @property
    def result_kind(self) -> str:
        return self.stored_as or self.name

    @property
    def Settings(self) -> type["Job"]:
        return getattr(self._module("settings"), self.class_name)

    @property
    def report(self) -> Any:
        return self._module("report")

    def plan(self, settings: "Job") -> "Plan | Calculation":
        return self._module("plan").plan(settings)

    def load(self) -> None:
        """Import now what a run would import as it goes."""
        self._module("plan")

    def _module(self, name: str) -> Any:
        return import_module(f"{__name__}.{self.folder or self.name}.{name}")


_KINDS = (
    Kind("piv", "Measure velocity fields in pairs of particle images."),
    Kind("campaign", "Measure many parallel planes, and stack them.", False, holds="sections"),
    Kind("calibrate", "Calibrate an infrared camera against a black body.", True, "calibration"),
    Kind("temperature", "Turn an infrared recording into temperatures, in kelvin."),
    Kind("heat", "Turn a heated wall's temperatures into maps of h and Nu."),
    Kind("fringes", "Turn interferograms into air temperature, h and Nu."),
    Kind("strain", "Measure strain in images of a speckled specimen."),
    Kind("double_pipe", "Rate and size a double pipe.", False, "", "exchangers", "DoublePipe"),
    Kind("ducted_radiator", "Size a radiator and its duct.", False, "", "exchangers", "Radiator"),
)
KINDS = {kind.name: kind for kind in _KINDS}


def maker_of(result_kind: str) -> Kind | None:
    """The kind whose results have this thermopiv_kind."""
    makers = {name: kind for kind in KINDS.values() for name in (kind.result_kind, kind.holds)}
    return makers.get(result_kind) if result_kind else None
