"""Velocity and heat-transfer maps from a laboratory's image stacks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from thermopiv.errors import ThermopivError, ThermopivWarning

if TYPE_CHECKING:
    from thermopiv.interferometry.api import fringes
    from thermopiv.stacks import open_stack
    from thermopiv.thermography.api import heat_transfer
    from thermopiv.velocimetry.api import piv

__version__ = "0.1.0"
__all__ = ["ThermopivError", "ThermopivWarning", "fringes", "heat_transfer", "open_stack", "piv"]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "fringes": "thermopiv.interferometry.api",
    "heat_transfer": "thermopiv.thermography.api",
    "open_stack": "thermopiv.stacks",
    "piv": "thermopiv.velocimetry.api",
}


def __getattr__(name: str) -> Any:
    if name == "exchangers":  # an extra, so not in __all__
        return import_module("thermopiv.exchangers")
    if name not in _HOMES:
        raise AttributeError(f"module 'thermopiv' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
