"""Velocity and heat-transfer maps from a laboratory's image stacks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from thermopiv.errors import ThermopivError, ThermopivWarning

if TYPE_CHECKING:
    from thermopiv.api.convergence import converge
    from thermopiv.api.heat import heat_transfer
    from thermopiv.api.interferograms import fringes
    from thermopiv.api.jobs import run, strain, temperature
    from thermopiv.api.velocity import piv
    from thermopiv.stacks import open_stack

__version__ = "0.1.0"
__all__ = [
    "ThermopivError",
    "ThermopivWarning",
    "converge",
    "fringes",
    "heat_transfer",
    "open_stack",
    "piv",
    "run",
    "strain",
    "temperature",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "converge": "thermopiv.api.convergence",
    "fringes": "thermopiv.api.interferograms",
    "heat_transfer": "thermopiv.api.heat",
    "open_stack": "thermopiv.stacks",
    "piv": "thermopiv.api.velocity",
    **dict.fromkeys(("run", "strain", "temperature"), "thermopiv.api.jobs"),
}


def __getattr__(name: str) -> Any:
    if name == "exchangers":  # an extra, so not in __all__
        return import_module("thermopiv.exchangers")
    if name not in _HOMES:
        raise AttributeError(f"module 'thermopiv' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
