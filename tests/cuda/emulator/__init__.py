"""Runs unedited CUDA sources on the host, behind a stand-in for CuPy. See docs/gpu.md."""

from emulator.machine import ORDERS, EmulatorError, Gpu, Machine
from emulator.standin import installed

__all__ = ["ORDERS", "EmulatorError", "Gpu", "Machine", "installed"]
