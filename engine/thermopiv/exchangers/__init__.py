"""Exchanger and rig calculations, in SI with kelvin. Each gives a Dataset of named figures."""

from importlib.util import find_spec

from thermopiv.errors import ThermopivError

if not (find_spec("ht") and find_spec("fluids")):
    raise ThermopivError(
        "Exchanger and orifice calculations need ht and fluids. "
        'In the thermopiv folder, run pip install ".[exchangers]".'
    )

from thermopiv.exchangers.counterflow import double_pipe
from thermopiv.exchangers.metering import orifice
from thermopiv.exchangers.radiator import ducted_radiator
from thermopiv.exchangers.radiator_core import Core
from thermopiv.exchangers.streams import Stream

__all__ = ["Core", "Stream", "double_pipe", "ducted_radiator", "orifice"]
